// A chart of series over ticks, with bands, event marks and a cursor.

import { html, setAttributes, setText, svg } from "./dom.js";
import { brief, clamp, known, quantile, resolved, roundSteps } from "./numbers.js";

const MARGIN = { top: 10, right: 6, bottom: 20, left: 46 };
const SMALLEST = 40; // pixels
const FEW_SAMPLES = 20; // that each get a dot, as with a period of minutes
const DIGIT_WIDTH = 6.5;

export class Chart {
  #title = html("span", {});
  #legend = html("ul", { class: "legend" });
  #svg = svg("svg", { role: "img" });
  #pointer = null;
  #plot;

  constructor(figure) {
    figure.append(html("figcaption", {}, this.#title, this.#legend), html("div", { class: "canvas" }, this.#svg));
    this.#svg.addEventListener("pointermove", (event) => this.#point(event.clientX - this.#svg.getBoundingClientRect().left));
    this.#svg.addEventListener("pointerleave", () => this.#point(null));
  }

  #point(x) {
    this.#pointer = x;
    if (this.#plot) this.draw(this.#plot);
  }

  /**
   * A plot is {title, ticks, clock, series, events, fromZero}. A series is {kind, name,
   * values}, and may have a band of `spreads` on both sides of `centres`.
   */
  draw(plot) {
    this.#plot = plot;
    const { width, height } = this.#svg.getBoundingClientRect();
    if (width < 2 * SMALLEST || height < SMALLEST) return;
    const series = plot.series.filter(({ values }) => values.some(known));
    setText(this.#title, plot.title);
    setAttributes(this.#svg, { "aria-label": plot.title, "data-samples": plot.ticks.length });
    if (series.length === 0) {
      this.#legend.replaceChildren();
      this.#svg.replaceChildren(svg("text", { x: "50%", y: "50%", "text-anchor": "middle" }, "Waiting for estimates"));
      return;
    }

    const axes = makeAxes(plot, valueRange(series, plot.fromZero), width, height);
    const xs = plot.ticks.map(axes.x);
    const at = this.#pointer === null ? xs.length - 1 : nearestIndex(xs, this.#pointer);
    this.#legend.replaceChildren(...series.map((one) => legendEntry(one, at, plot.fromZero ? null : axes.rows.step / 100)));
    this.#svg.replaceChildren(
      ...grid(axes),
      clipped(axes, [
        ...series.filter((one) => one.spreads).map((one) => band(one, xs, axes.y)),
        ...series.map((one) => trace(one, xs, axes.y)),
      ]),
      ...(xs.length <= FEW_SAMPLES ? series.flatMap((one) => dots(one, xs, axes.y)) : []),
      ...plot.events.filter(({ tick }) => tick >= plot.ticks[0] && tick <= plot.ticks.at(-1)).map((event) => eventMark(event, axes)),
      ...(this.#pointer === null ? [] : [cursor(plot.ticks[at], axes)]),
    );
  }
}

// The widest tenth of a band may leave the chart, so that the variance of a
// node's first ticks does not flatten everything else.
function valueRange(series, fromZero) {
  const reach = series.flatMap(({ values, centres, spreads }) => {
    const usual = spreads && quantile(spreads, 0.9);
    return known(usual) ? [...values, ...centres.flatMap((centre) => [centre - usual, centre + usual])] : values;
  }).filter(known);
  const [low, high] = [fromZero ? 0 : Math.min(...reach), Math.max(...reach)];
  const padding = Math.max(0.08 * (high - low), 1e-12 * Math.abs(high)) || 1;
  return [fromZero ? 0 : low - padding, high + padding];
}

export function makeAxes({ ticks, clock }, [low, high], width, height) {
  const [top, bottom] = [MARGIN.top, height - MARGIN.bottom];
  const rows = roundSteps(low, high, Math.max(3, (bottom - top) / 28));
  const longest = Math.max(...rows.values.map((value) => resolved(value, rows.step).length));
  const [left, right] = [clamp(12 + DIGIT_WIDTH * longest, MARGIN.left, width / 2), width - MARGIN.right];
  const [first, last] = [Math.min(ticks[0], ticks.at(-1) - 1), ticks.at(-1)];
  const spacing = Math.max(80, 24 + DIGIT_WIDTH * (clock.marks(first, last, 2).at(-1)?.text.length ?? 0));
  return {
    top, bottom, left, right, rows, clock,
    columns: clock.marks(first, last, Math.max(2, (right - left) / spacing)),
    x: (tick) => left + ((right - left) * (tick - first)) / (last - first),
    y: (value) => clamp(bottom - ((bottom - top) * (value - low)) / (high - low), -1e4, 1e4),
  };
}

export function grid({ left, right, bottom, rows, columns, clock, x, y }) {
  const clearOfEdges = ({ tick, text }) => Math.min(x(tick) - left, right - x(tick)) > (DIGIT_WIDTH * text.length) / 2;
  return [
    ...rows.values.flatMap((value) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) }),
      svg("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, resolved(value, rows.step)),
    ]),
    svg("text", { x: left - 8, y: bottom + 16, "text-anchor": "end" }, clock.name),
    ...columns.filter(clearOfEdges).map(({ tick, text }) => svg("text", { x: x(tick), y: bottom + 16, "text-anchor": "middle" }, text)),
  ];
}

export function clipped({ left, right, top, bottom }, children) {
  const box = { x: left, y: top, width: right - left, height: bottom - top };
  return svg("svg", { ...box, viewBox: Object.values(box).join(" ") }, ...children);
}

// The indices of each unbroken stretch of known values: a gap stays a gap.
function stretches(values) {
  const all = [];
  values.forEach((value, i) => {
    if (!known(value)) return;
    if (!known(values[i - 1])) all.push([]);
    all.at(-1).push(i);
  });
  return all;
}

export const point = (x, y) => `${x.toFixed(1)} ${y.toFixed(1)}`;

function trace({ kind, values }, xs, y) {
  const d = stretches(values).map((stretch) => `M${stretch.map((i) => point(xs[i], y(values[i]))).join("L")}h0`);
  return svg("path", { class: `trace series-${kind}`, "data-series": kind, "stroke-linecap": "round", d: d.join("") });
}

function dots({ kind, values }, xs, y) {
  return stretches(values).flat().map((i) => svg("circle", { class: `sample series-${kind}`, cx: xs[i], cy: y(values[i]), r: 2.5 }));
}

function band({ kind, centres, spreads }, xs, y) {
  const edge = (stretch, side) => stretch.map((i) => point(xs[i], y(centres[i] + side * spreads[i])));
  // Two fills would mix to grey, so the central filter's band is its two edges.
  const sides = kind === "central" ? "M" : "L";
  const d = stretches(centres.map((centre, i) => centre + spreads[i]))
    .map((stretch) => `M${edge(stretch, 1).join("L")}${sides}${edge(stretch, -1).reverse().join("L")}`);
  return svg("path", { class: `band series-${kind}`, "data-band": kind, d: d.join("") });
}

function eventMark({ tick, kind }, { x, top, bottom }) {
  return svg("g", { class: `event event-${kind}` },
    svg("line", { x1: x(tick), x2: x(tick), y1: top, y2: bottom }),
    svg("circle", { cx: x(tick), cy: top - 2, r: 4 }));
}

export function cursor(tick, { x, left, right, top, bottom, clock }) {
  const side = x(tick) > (left + right) / 2 ? -1 : 1;
  return svg("g", {},
    svg("line", { class: "cursor", x1: x(tick), x2: x(tick), y1: top, y2: bottom }),
    svg("text", { x: x(tick) + 6 * side, y: top + 10, "text-anchor": side < 0 ? "end" : "start" }, clock.label(tick)));
}

function nearestIndex(xs, x) {
  return xs.reduce((best, candidate, i) => (Math.abs(candidate - x) < Math.abs(xs[best] - x) ? i : best), 0);
}

function legendEntry({ kind, name, values, spreads, isReference }, at, step) {
  const format = (value) => (step ? resolved(value, step) : brief(value));
  const reading = format(values[at]) + (known(spreads?.[at]) ? ` ± ${format(spreads[at])}` : "");
  return html("li", { class: `series-${kind}` }, html("i", { class: "stroke" }), name, isReference ? "" : html("b", {}, reading));
}
