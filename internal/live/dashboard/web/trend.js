// One output over time: the estimate and its band, the raw readings, and what was wrong.

import { clipped, cursor, grid, makeAxes, point } from "./chart.js";
import { timeClock } from "./clock.js";
import { html, setAttributes, setText, svg } from "./dom.js";
import { UNKNOWN, clamp, known, quantile, reading, resolved, withDeviation } from "./numbers.js";
import { quantitiesOf } from "./quantities.js";

const BAND_SIGMAS = 2;
const TONES = 6; // the sensors' colours in figures.css
const LABEL_HEIGHT = 13; // pixels
const LETTER_WIDTH = 6.2;

export class Trend {
  #name = html("h3", {});
  #value = html("b", {});
  #deviation = html("span", {});
  #legend = html("ul", { class: "legend" });
  #svg = svg("svg", { role: "img" });
  #canvas = html("div", { class: "canvas" }, this.#svg);
  #size = {};
  #pointer = null;
  #shown = {};

  element = html("figure", { class: "card chart trend" },
    html("figcaption", {}, this.#name, html("p", { class: "value" }, this.#value, " ", this.#deviation)),
    this.#canvas,
    this.#legend);

  constructor() {
    new ResizeObserver(([{ contentRect }]) => {
      this.#size = contentRect;
      this.#draw();
    }).observe(this.#canvas);
    const follow = (event) => this.#point(event.clientX - this.#svg.getBoundingClientRect().left);
    for (const type of ["pointermove", "pointerdown"]) this.#svg.addEventListener(type, follow);
    for (const type of ["pointerleave", "pointercancel"]) this.#svg.addEventListener(type, () => this.#point(null));
  }

  #point(x) {
    this.#pointer = x;
    this.#draw();
  }

  // The value follows every frame. The chart changes only with the history or its own size.
  update({ panel, past, frame }) {
    const quantity = panel.estimate && quantitiesOf(frame).find(({ name }) => name === panel.name);
    const [value, deviation] = quantity ? withDeviation(quantity.value(frame.central), quantity.deviation(frame.central)) : [];
    const unseen = Boolean(quantity && frame.central.unseen?.includes(panel.name));
    setAttributes(this.element, { "data-trend": panel.name, "data-unseen": unseen });
    setText(this.#name, panel.name);
    const remark = (!quantity && "raw readings") || (value === UNKNOWN && "no estimate");
    setText(this.#value, remark ? "" : value);
    setText(this.#deviation, remark || `± ${deviation} ${panel.unit}${unseen ? " · no reading shows it" : ""}`);

    if (panel === this.#shown.panel) return;
    this.#shown = { panel, past, step: Math.max(past.width, 1000 * frame.period) };
    this.#draw();
  }

  #draw() {
    const [{ panel, past, step }, { width, height }] = [this.#shown, this.#size];
    if (!width) return;
    setAttributes(this.#svg, { "aria-label": `${panel.name} over time` });
    const range = valueRange(panel);
    if (!range) {
      this.#legend.replaceChildren();
      this.#svg.replaceChildren(svg("text", { x: "50%", y: "50%", "text-anchor": "middle" }, "Nothing in this range"));
      return;
    }
    const axes = makeAxes({ ticks: [past.from, past.to], clock: timeClock(past.to) }, range, width, height);
    const share = clamp((this.#pointer - axes.left) / (axes.right - axes.left), 0, 1);
    const at = this.#pointer === null ? null : past.from + share * (past.to - past.from);
    const faults = panel.readings.flatMap(({ sensor, faults }) => faults.map(({ kind, time }) => ({ label: `${sensor} ${kind}`, time })));
    const doubts = panel.estimate ? past.doubts : [];
    this.#svg.replaceChildren(
      ...grid(axes),
      clipped(axes, [
        marks("shade unseen", panel.unseen, step, axes, axes.top),
        ...faults.map(({ time }) => marks("shade fault", time, step, axes, axes.top)),
        ...doubts.map(({ kind, time }) => marks(`doubt ${kind}`, time, step, axes, axes.bottom - 3)),
        ...(panel.estimate ? [band(panel.estimate, step, axes)] : []),
        ...panel.readings.map((one, i) => dots(one, i, axes)),
        ...(panel.estimate ? [line(panel.estimate, step, axes)] : []),
      ]),
      ...panel.readings.map(({ outliers }) => crosses(outliers, axes)),
      ...faults.map((fault, i) => faultLabel(fault, i, axes)),
      ...(at === null ? [] : [cursor(at, axes)]),
    );
    this.#legend.replaceChildren(...legend(panel, doubts, at, Math.max(step, (past.to - past.from) / 20)));
  }
}

// Outliers may leave the chart, and so may an estimate while it is far less sure than at
// its best, as at the start. They would flatten the rest.
function valueRange({ estimate, readings }) {
  const widest = estimate && 4 * quantile(estimate.sd, 0.1);
  const reach = [
    ...(estimate?.sd.flatMap((sd, i) => (sd <= widest ? [-1, 1].map((side) => estimate.mean[i] + side * BAND_SIGMAS * sd) : [])) ?? []),
    ...readings.flatMap(({ mean, low, high, outliers }) => {
      const wild = new Set([...outliers.low, ...outliers.high]);
      const tame = mean.filter((_, i) => !wild.has(low[i]) && !wild.has(high[i]));
      return [quantile(tame, 0.005), quantile(tame, 0.995)];
    }),
  ].filter(known);
  if (reach.length === 0) return null;
  const [low, high] = [Math.min(...reach), Math.max(...reach)];
  const padding = Math.max(0.1 * (high - low), 1e-12 * Math.abs(high)) || 1;
  return [low - padding, high + padding];
}

// The indices of each run of times without a gap, so that a time when nothing ran stays empty.
function runs(times, step) {
  const all = [];
  times.forEach((time, i) => {
    if (!(time - times[i - 1] < 2.5 * step)) all.push([]);
    all.at(-1).push(i);
  });
  return all;
}

function line({ time, mean }, step, { x, y }) {
  const d = runs(time, step).map((run) => `M${run.map((i) => point(x(time[i]), y(mean[i]))).join("L")}h0`);
  return svg("path", { class: "trace series-estimate", "data-series": "estimate", "stroke-linecap": "round", d: d.join("") });
}

// The band of a bucket encloses all its estimates.
function band({ time, low, high, sd }, step, { x, y }) {
  const edge = (run, values, side) => run.map((i) => point(x(time[i]), y(values[i] + side * BAND_SIGMAS * (sd[i] ?? Infinity))));
  const d = runs(time, step).map((run) => `M${[...edge(run, high, 1), ...edge(run, low, -1).reverse()].join("L")}Z`);
  return svg("path", { class: "band series-estimate", "data-band": "estimate", d: d.join("") });
}

// A dot is a reading. Where a bucket has several it is their mean, on a line from the least to the greatest.
function dots({ label, time, mean, low, high }, tone, { x, y }) {
  const spreads = time.map((t, i) => (low[i] < high[i] ? `M${point(x(t), y(low[i]))}V${y(high[i]).toFixed(1)}` : ""));
  return svg("g", { class: `readings tone-${tone % TONES}`, "data-readings": label, "data-count": time.length },
    svg("path", { class: "spread", d: spreads.join("") }),
    svg("path", { "stroke-width": time.length > 100 ? 2.5 : 4.5, d: time.map((t, i) => `M${point(x(t), y(mean[i]))}h0`).join("") }));
}

function crosses({ time, low, high }, { x, y, left, top, bottom }) {
  const cross = (t, value) => `M${point(x(t) - 3.5, clamp(y(value), top, bottom) - 3.5)}l7 7m0 -7l-7 7`;
  const d = time.flatMap((t, i) => (x(t) < left ? [] : [...new Set([low[i], high[i]])].map((value) => cross(t, value))));
  return svg("path", { class: "outliers", "data-count": d.length, d: d.join("") });
}

function marks(kind, times, step, { x, bottom }, top) {
  const box = (run) => {
    const [from, to] = [x(times[run[0]] - step / 2), x(times[run.at(-1)] + step / 2)];
    return `M${point(from, top)}h${Math.max(to - from, 2).toFixed(1)}V${bottom}H${from.toFixed(1)}Z`;
  };
  return svg("path", { class: kind, d: runs(times, step).map(box).join("") });
}

function faultLabel({ label, time }, row, { x, left, right, top }) {
  const at = Math.max(Math.min(x(time[0]) + 4, right - LETTER_WIDTH * label.length - 2), left + 4);
  return svg("text", { class: "label fault", x: at, y: top + LABEL_HEIGHT * (row % 4) }, label);
}

// Under the pointer, the legend has the values of that time.
function legend({ estimate, readings, unseen }, doubts, at, reach) {
  const nearest = ({ time }) => time.reduce((best, t, i) => (Math.abs(t - at) < Math.abs((time[best] ?? at + reach) - at) ? i : best), -1);
  const entry = (tone, symbol, name, value) => html("li", { class: tone }, html("i", { class: symbol }), name, at === null || !value ? "" : html("b", {}, value()));
  const estimated = () => {
    const i = nearest(estimate);
    return i < 0 ? UNKNOWN : [estimate.mean[i], BAND_SIGMAS * estimate.sd[i]].map((value) => resolved(value, estimate.sd[i] / 10 || 1e-3)).join(" ± ");
  };
  return [
    estimate && entry("series-estimate", "stroke", `estimate ± ${BAND_SIGMAS}σ`, estimated),
    ...readings.map((one, i) => entry(`tone-${i % TONES}`, "spot", one.label + (one.converted ? ", converted" : ""), () => reading(one.mean[nearest(one)]))),
    readings.some(({ outliers }) => outliers.time.length) && entry("down", "cross", "outlier"),
    unseen.length && entry("unseen", "patch", "unseen"),
    ...[...new Set(doubts.map(({ kind }) => kind))].map((kind) => entry(kind, "strip", kind)),
  ].filter(Boolean);
}
