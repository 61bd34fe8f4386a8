// All targets on one map, with labels and trails. It zooms in on the one that is picked, and follows it.

import { byId, setAttributes, svg } from "./dom.js";
import { clamp } from "./numbers.js";
import { PADDING, anchorsOf, clippedTo, drawAnchors, ellipse, grid, isPoint, pathThrough, viewOf } from "./plane.js";

const [TRAIL, LONG_TRAIL] = [30, 240]; // frames; the picked target has the long one
const MOST_TRAILS = 200; // more would hide the map
const FADES = 3; // the pieces of a trail, each fainter than the last
const TONES = 6; // the colours in overview.css
const NARROW = 500; // pixels
const ZOOM = 2.5;
const SHRINK_RATE = 0.01; // per frame, so that the map does not pump
const REACH = 24; // pixels from a target, within which a click picks it
const [LETTER_WIDTH, LABEL_HEIGHT, LABEL_GAP, LONGEST_LABEL] = [6.3, 12, 7, 16];

/** A class that gives each id a colour of its own, the same on every page. */
export const toneOf = (id) => `tone-${[...id].reduce((hash, letter) => (31 * hash + letter.codePointAt(0)) % 65521, 0) % TONES}`;

const isIdle = ({ status }) => status === "idle";

export class FleetMap {
  #figure = byId("fleet-map");
  #trails = new Map(); // by id, oldest first: {tick, at}
  #sides = new Map(); // by id, where its label was
  #bounds = null;
  #spots = [];

  constructor(onPick) {
    const nearest = ({ clientX, clientY }) => {
      const { left, top } = this.#figure.getBoundingClientRect();
      const distance = ({ x, y }) => Math.hypot(left + x - clientX, top + y - clientY);
      return this.#spots.filter((spot) => distance(spot) < REACH).sort((a, b) => distance(a) - distance(b))[0]?.id;
    };
    this.#figure.addEventListener("click", (event) => onPick(nearest(event) ?? ""));
    this.#figure.addEventListener("pointermove", (event) => this.#figure.classList.toggle("near", Boolean(nearest(event))));
  }

  /** Takes each frame, also while the map is not shown. */
  add({ tick, fleet }) {
    const trails = new Map();
    for (const target of fleet.targets) {
      const trail = (this.#trails.get(target.id) ?? []).filter((point) => point.tick < tick).slice(1 - LONG_TRAIL);
      if (!isIdle(target) && isPoint(target.at)) trail.push({ tick, at: target.at });
      trails.set(target.id, trail);
    }
    this.#trails = trails;
  }

  /** Takes the frames from before the page was opened. */
  prepend(frames) {
    for (const { tick, fleet } of frames.toReversed()) {
      for (const target of fleet?.targets ?? []) {
        const trail = this.#trails.get(target.id);
        if (trail && !isIdle(target) && isPoint(target.at) && !(trail[0]?.tick <= tick)) trail.unshift({ tick, at: target.at });
      }
    }
  }

  update(frame, pickedID) {
    const [anchors, targets] = [anchorsOf(frame), frame.fleet.targets.filter((target) => isPoint(target.at))];
    const picked = targets.find(({ id }) => id === pickedID);
    const corners = this.#corners(anchors, targets.filter((target) => !isIdle(target)));
    const size = this.#figure.getBoundingClientRect();
    const view = viewOf(size, picked ? around(picked.at, corners) : corners, size.width < NARROW ? PADDING / 2 : PADDING);
    if (!view) {
      this.#figure.replaceChildren(svg("text", { x: "50%", y: "50%", "text-anchor": "middle" }, "No target has been read yet"));
      return;
    }
    const { box } = view;
    const spots = targets.map((target) => ({ ...target, x: view.x(target.at[0]), y: view.y(target.at[1]), picked: target === picked }))
      .filter(({ x, y }) => x > box.x && x < box.x + box.width && y > box.y && y < box.y + box.height)
      .sort((a, b) => b.picked - a.picked || isIdle(a) - isIdle(b));
    this.#spots = spots;
    const labels = this.#placeLabels(spots, anchors, view);
    // A small map has room for shorter trails only.
    const length = Math.round(TRAIL * clamp(box.width / 800, 0.5, 1));
    const trailed = spots.filter((spot) => spot.picked || (!isIdle(spot) && spots.length <= MOST_TRAILS));
    setAttributes(this.#figure, { "data-scale": view.scale, "data-picked": Boolean(picked) });
    this.#figure.replaceChildren(...grid(view), clippedTo(view,
      ...trailed.toReversed().map((spot) => this.#trail(spot, spot.picked ? LONG_TRAIL : length, view)),
      ...drawAnchors(anchors, view),
      ...spots.toReversed().map((spot) => marker(spot, labels.get(spot.id), view))));
  }

  // The box holds the anchors and the targets, but for any that is absurdly far from the anchors.
  #corners(anchors, targets) {
    const box = (points) => [Math.min, Math.max].map((extreme) => [0, 1].map((axis) => extreme(...points.map((point) => point[axis]))));
    const fixed = anchors.map(({ position }) => position);
    const [low, high] = box(fixed);
    const reach = 2 * Math.hypot(high[0] - low[0], high[1] - low[1]);
    const near = (at) => fixed.length < 3 || Math.hypot(at[0] - low[0], at[1] - low[1]) <= reach;
    const points = [...fixed, ...targets.map(({ at }) => at).filter(near)];
    if (points.length === 0) return this.#bounds ?? [];
    this.#bounds = box(points).map((corner, side) => corner.map((needed, axis) => {
      const last = this.#bounds?.[side][axis] ?? needed;
      return [Math.min, Math.max][side](needed, last + SHRINK_RATE * (needed - last));
    }));
    return this.#bounds;
  }

  #trail({ id, picked }, length, view) {
    const points = (this.#trails.get(id) ?? []).slice(-length).map(({ at }) => at);
    const step = Math.ceil(points.length / FADES);
    const pieces = Array.from({ length: FADES }, (_, i) => points.slice(i * step, (i + 1) * step + 1));
    return svg("g", { class: `wake ${toneOf(id)}`, "data-wake": id, "data-picked": picked },
      ...pieces.map((piece, i) => svg("path", { d: pathThrough(piece, view), "stroke-opacity": ((picked ? 1 : 0.75) * (i + 1)) / FADES })));
  }

  // Each label takes the first side that is free, trying first where it was. One with no room is left out.
  #placeLabels(spots, anchors, { box, x, y }) {
    const taken = [
      ...spots.filter((spot) => !isIdle(spot)).map((spot) => ({ x: spot.x - 4, y: spot.y - 4, width: 8, height: 8 })),
      ...anchors.map(({ position }) => ({ x: x(position[0]) - 12, y: y(position[1]) - 8, width: 24, height: 28 })),
    ];
    const overlaps = (a) => taken.some((b) => a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height);
    const inside = (a) => a.x >= box.x && a.x + a.width <= box.x + box.width && a.y >= box.y && a.y + a.height <= box.y + box.height;
    const labels = new Map();
    for (const spot of spots.filter((spot) => spot.picked || !isIdle(spot))) {
      const letters = [...spot.id];
      const text = letters.length > LONGEST_LABEL ? `${letters.slice(0, 7).join("")}…${letters.slice(-8).join("")}` : spot.id;
      const [width, gap] = [LETTER_WIDTH * text.length * (spot.picked ? 1.2 : 1), spot.picked ? 2 * LABEL_GAP : LABEL_GAP];
      const centres = [[gap + width / 2, 0], [-gap - width / 2, 0], [0, -gap - LABEL_HEIGHT / 2], [0, gap + LABEL_HEIGHT / 2]];
      const rectangle = (side) => ({ x: spot.x + centres[side][0] - width / 2, y: spot.y + centres[side][1] - LABEL_HEIGHT / 2, width, height: LABEL_HEIGHT });
      const side = [this.#sides.get(spot.id) ?? 0, 0, 1, 2, 3].find((side) => inside(rectangle(side)) && !overlaps(rectangle(side))) ?? (spot.picked ? 0 : null);
      if (side === null) continue;
      taken.push(rectangle(side));
      labels.set(spot.id, { text, side, centre: centres[side] });
    }
    this.#sides = new Map([...labels].map(([id, { side }]) => [id, side]));
    return labels;
  }
}

const around = (centre, [low, high] = []) => [-1, 1].map((side) => centre.map((value, axis) => value + (side * (low ? high[axis] - low[axis] : 0)) / (2 * ZOOM)));

function marker({ id, status, at, var: variances, covXY = 0, truth, picked }, label, view) {
  const here = { transform: view.move(at) };
  return svg("g", { class: `spotted ${toneOf(id)}`, "data-target": id, "data-state": status, "data-picked": picked },
    ...(isPoint(variances) && (picked || status !== "idle") ? [ellipse({ kind: "target", id, at, variances, covXY }, view)] : []),
    ...(picked ? [svg("circle", { class: "halo", r: 10, ...here })] : []),
    svg("circle", { class: "body", r: status === "idle" ? 3 : 4, ...here }, svg("title", {}, `${id}, ${status}`)),
    ...(picked && isPoint(truth) ? [svg("path", { class: "truth", transform: view.move(truth), d: "M-4 -4l8 8m0 -8l-8 8" })] : []),
    ...(label ? [svg("text", { x: label.centre[0], y: label.centre[1] + 4, "text-anchor": "middle", ...here }, label.text)] : []));
}
