// The target among the anchors, and a close-up of where each filter has it.

import { byId, setAttributes, svg } from "./dom.js";
import { isLive } from "./history.js";
import { clamp, known, quantile, resolved, roundSteps } from "./numbers.js";

// The ellipse of this many deviations holds 95% of a Gaussian in the plane.
const ELLIPSE_SIGMAS = Math.sqrt(-2 * Math.log(0.05));
const MARGIN = { top: 4, right: 4, bottom: 18, left: 38 };
const PADDING = 26; // pixels, which leave room for an anchor's label
const FARTHEST = 1e5; // pixels; beyond it, browsers draw paths wrongly
const LABEL_ROOM = 30; // pixels
const ZOOM_IN_RATE = 0.05; // per frame, so that the close-up does not pump

const isPoint = (point) => point?.every(known) ?? false;

export class TargetMap {
  #reach = 0;

  update(frame, samples, selected) {
    const anchors = frame.nodes.filter((node) => node.position?.length >= 2 && isPoint(node.position));
    const shown = frame.plane !== null && anchors.length > 0;
    byId("map").hidden = !shown;
    byId("workings").classList.toggle("mapped", shown);
    if (!shown) return;

    const place = (state) => state && frame.plane.map((i) => state[i]);
    const belief = (kind, id, estimate) => ({ kind, id, at: place(estimate.x), variances: place(estimate.var), covXY: estimate.covXY ?? 0 });
    const nodes = frame.nodes.filter((node) => isLive(node) && node.tick === frame.tick)
      .toSorted((a, b) => (a.id === selected) - (b.id === selected))
      .map((node) => belief(node.id === selected ? "node" : "others", node.id, node));
    const scene = {
      anchors,
      truth: place(frame.truth),
      beliefs: [...nodes, belief("central", "central", frame.central)].filter(({ at, variances }) => isPoint(at) && isPoint(variances)),
      trails: {
        truth: samples.map((sample) => place(sample.truth)).filter(isPoint),
        central: samples.map((sample) => place(sample.central.x)).filter(isPoint),
      },
    };
    byId("map-truth").hidden = !frame.truth;
    draw(byId("map-whole"), scene, [...anchors.map((node) => node.position), ...scene.trails.truth, ...scene.trails.central], PADDING);
    draw(byId("map-close"), { ...scene, anchors: [] }, this.#closeUp(scene), 0);
  }

  // The corners of a square about the central estimate. A few nodes that are far
  // less sure than the rest may leave it.
  #closeUp({ beliefs, truth }) {
    const centre = beliefs.at(-1)?.at;
    if (!centre) return [];
    const distance = (point) => Math.hypot(point[0] - centre[0], point[1] - centre[1]);
    const reaches = beliefs.map(({ at, variances }) => distance(at) + ELLIPSE_SIGMAS * Math.sqrt(Math.max(...variances)));
    const needed = 1.2 * Math.max(quantile(reaches, 0.75), isPoint(truth) ? distance(truth) : 0);
    this.#reach = clamp(this.#reach + ZOOM_IN_RATE * (needed - this.#reach), needed, 2 * needed);
    return [-1, 1].map((side) => centre.map((value) => value + side * this.#reach));
  }
}

function draw(figure, { anchors, truth, beliefs, trails }, mustShow, padding) {
  const view = viewOf(figure.getBoundingClientRect(), mustShow, padding);
  if (!view) {
    figure.replaceChildren(svg("text", { x: "50%", y: "50%", "text-anchor": "middle" }, "Waiting for estimates"));
    return;
  }
  const { box } = view;
  setAttributes(figure, { "data-scale": view.scale });
  figure.replaceChildren(
    ...grid(view),
    svg("svg", { ...box, viewBox: Object.values(box).join(" ") },
      ...Object.entries(trails).map(([kind, points]) => trail(kind, points, view)),
      ...anchors.map((node) => anchor(node, view, isClear(node, anchors, view))),
      ...beliefs.map((belief) => ellipse(belief, view)),
      ...(isPoint(truth) ? [svg("path", { class: "target", transform: view.move(truth), d: "M-5 -5l10 10m0 -10l-10 10" })] : [])),
  );
}

// Both axes have one scale, so that a circle stays one.
function viewOf({ width, height }, points, padding) {
  const box = { x: MARGIN.left, y: MARGIN.top, width: width - MARGIN.left - MARGIN.right, height: height - MARGIN.top - MARGIN.bottom };
  if (points.length === 0 || Math.min(box.width, box.height) <= 2 * padding) return null;
  const ranges = [0, 1].map((axis) => [Math.min, Math.max].map((extreme) => extreme(...points.map((point) => point[axis]))));
  const centre = ranges.map(([low, high]) => (low + high) / 2);
  const least = 1e-12 * Math.hypot(...centre);
  const perPixel = Math.max(...[box.width, box.height].map((size, axis) => Math.max(ranges[axis][1] - ranges[axis][0], least) / (size - 2 * padding)));
  const scale = perPixel > 0 ? 1 / perPixel : box.width / 2;
  const x = (value) => clamp(box.x + box.width / 2 + scale * (value - centre[0]), -FARTHEST, FARTHEST);
  const y = (value) => clamp(box.y + box.height / 2 - scale * (value - centre[1]), -FARTHEST, FARTHEST);
  const pixels = (point) => `${x(point[0]).toFixed(1)} ${y(point[1]).toFixed(1)}`;
  return { box, centre, scale, x, y, pixels, move: (point) => `translate(${pixels(point)})` };
}

function grid({ box, centre, scale, x, y }) {
  const [right, bottom] = [box.x + box.width, box.y + box.height];
  const widest = resolved(centre[0], 10 / scale).length;
  const spacing = Math.max(48, 9 * widest); // pixels
  const steps = (axis, size) => roundSteps(centre[axis] - size / 2 / scale, centre[axis] + size / 2 / scale, size / spacing);
  const [columns, rows] = [steps(0, box.width), steps(1, box.height)];
  // Map coordinates are too long for the margin, and go along the axis.
  const rowLabel = (text, at) => (text.length > 5
    ? svg("text", { transform: `translate(${box.x - 8} ${at}) rotate(-90)`, "text-anchor": "middle" }, text)
    : svg("text", { x: box.x - 6, y: at + 4, "text-anchor": "end" }, text));
  return [
    svg("rect", { class: "edge", ...box }),
    ...columns.values.flatMap((value) => [
      svg("line", { class: "grid", x1: x(value), x2: x(value), y1: box.y, y2: bottom }),
      svg("text", { x: x(value), y: bottom + 14, "text-anchor": "middle" }, x(value) < right - 12 ? resolved(value, columns.step) : ""),
    ]),
    ...rows.values.flatMap((value) => [
      svg("line", { class: "grid", x1: box.x, x2: right, y1: y(value), y2: y(value) }),
      rowLabel(y(value) > box.y + 4 ? resolved(value, rows.step) : "", y(value)),
    ]),
  ];
}

function trail(kind, points, view) {
  return svg("path", { class: `trace series-${kind}`, "data-trail": kind, d: points.length ? `M${points.map(view.pixels).join("L")}` : "" });
}

function isClear(node, anchors, { scale }) {
  const apart = ({ position: [x, y] }) => scale * Math.hypot(x - node.position[0], y - node.position[1]) > LABEL_ROOM;
  return anchors.every((other) => other === node || apart(other));
}

function anchor({ id, position, status }, view, labelled) {
  return svg("g", { class: "anchor", "data-anchor": id, "data-status": status, transform: view.move(position) },
    svg("title", {}, `${id}, ${status}`),
    svg("path", { d: "M0 -7L6 4H-6Z" }),
    svg("text", { y: 16, "text-anchor": "middle" }, labelled ? id : ""));
}

// The axes are the eigenvectors of the covariance. The page's y points down.
function ellipse({ kind, id, at, variances: [xx, yy], covXY }, view) {
  const [middle, split] = [(xx + yy) / 2, Math.hypot((xx - yy) / 2, covXY)];
  const radius = (variance) => Math.min(view.scale * ELLIPSE_SIGMAS * Math.sqrt(Math.max(variance, 0)), FARTHEST);
  const degrees = (-90 / Math.PI) * Math.atan2(2 * covXY, xx - yy);
  return svg("g", { class: `belief series-${kind}`, "data-belief": id, transform: view.move(at) },
    svg("title", {}, id),
    svg("ellipse", { rx: radius(middle + split), ry: radius(middle - split), transform: `rotate(${degrees})` }),
    svg("circle", { r: 2.5 }));
}
