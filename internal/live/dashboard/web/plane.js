// What the maps share: the view of the plane, its grid, the anchors and the error ellipses.

import { svg } from "./dom.js";
import { clamp, known, resolved, roundSteps } from "./numbers.js";

// The ellipse of this many deviations holds 95% of a Gaussian in the plane.
export const ELLIPSE_SIGMAS = Math.sqrt(-2 * Math.log(0.05));
export const PADDING = 26; // pixels, which leave room for an anchor's label
const MARGIN = { top: 4, right: 4, bottom: 18, left: 38 };
const FARTHEST = 1e5; // pixels; beyond it, browsers draw paths wrongly
const LABEL_ROOM = 30; // pixels

export const isPoint = (point) => point?.every(known) ?? false;

export const pathThrough = (points, view) => (points.length ? `M${points.map(view.pixels).join("L")}` : "");

/** Its children are drawn only within the view's box. */
export const clippedTo = ({ box }, ...children) => svg("svg", { ...box, viewBox: Object.values(box).join(" ") }, ...children);

// Both axes have one scale, so that a circle stays one.
export function viewOf({ width, height }, points, padding) {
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

export function grid({ box, centre, scale, x, y }) {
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

function isClear(node, anchors, { scale }) {
  const apart = ({ position: [x, y] }) => scale * Math.hypot(x - node.position[0], y - node.position[1]) > LABEL_ROOM;
  return anchors.every((other) => other === node || apart(other));
}

export const anchorsOf = ({ nodes }) => nodes.filter((node) => node.position?.length >= 2 && isPoint(node.position));

export const drawAnchors = (anchors, view) => anchors.map((node) => anchor(node, view, isClear(node, anchors, view)));

function anchor({ id, position, status, device }, view, labelled) {
  return svg("g", { class: "anchor", "data-anchor": id, "data-status": status, "data-faulty": Boolean(device?.fault), transform: view.move(position) },
    svg("title", {}, `${id}, ${status}`),
    svg("path", { d: "M0 -7L6 4H-6Z" }),
    svg("text", { y: 16, "text-anchor": "middle" }, device?.fault ? `${id} ${device.fault}` : labelled ? id : ""));
}

// The axes are the eigenvectors of the covariance. The page's y points down.
export function ellipse({ kind, id, at, variances: [xx, yy], covXY }, view) {
  const [middle, split] = [(xx + yy) / 2, Math.hypot((xx - yy) / 2, covXY)];
  const radius = (variance) => Math.min(view.scale * ELLIPSE_SIGMAS * Math.sqrt(Math.max(variance, 0)), FARTHEST);
  const degrees = (-90 / Math.PI) * Math.atan2(2 * covXY, xx - yy);
  return svg("g", { class: `belief series-${kind}`, "data-belief": id, transform: view.move(at) },
    svg("title", {}, id),
    svg("ellipse", { rx: radius(middle + split), ry: radius(middle - split), transform: `rotate(${degrees})` }),
    svg("circle", { r: 2.5 }));
}
