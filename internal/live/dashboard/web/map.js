// The target among the anchors, and a close-up of where each filter has it.

import { byId, setAttributes, svg } from "./dom.js";
import { isLive } from "./history.js";
import { clamp, quantile } from "./numbers.js";
import { ELLIPSE_SIGMAS, PADDING, anchorsOf, clippedTo, drawAnchors, ellipse, grid, isPoint, pathThrough, viewOf } from "./plane.js";

const ZOOM_IN_RATE = 0.05; // per frame, so that the close-up does not pump

export class TargetMap {
  #reach = 0;

  update(frame, samples, selected) {
    const anchors = anchorsOf(frame);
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
  setAttributes(figure, { "data-scale": view.scale });
  figure.replaceChildren(
    ...grid(view),
    clippedTo(view,
      ...Object.entries(trails).map(([kind, points]) => trail(kind, points, view)),
      ...drawAnchors(anchors, view),
      ...beliefs.map((belief) => ellipse(belief, view)),
      ...(isPoint(truth) ? [svg("path", { class: "target", transform: view.move(truth), d: "M-5 -5l10 10m0 -10l-10 10" })] : [])),
  );
}

function trail(kind, points, view) {
  return svg("path", { class: `trace series-${kind}`, "data-trail": kind, d: pathThrough(points, view) });
}
