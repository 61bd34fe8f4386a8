// The two charts over time, and the choice of what they show.

import { Answers } from "./answers.js";
import { Chart } from "./chart.js";
import { clockOf } from "./clock.js";
import { KeyedList, byId, html, setAttributes, setText } from "./dom.js";
import { errorOf } from "./history.js";
import { quantitiesOf } from "./quantities.js";

const BAND_SIGMAS = 2;

export class Estimates {
  #estimateChart = new Chart(byId("estimate-chart"));
  #errorChart = new Chart(byId("error-chart"));
  #answers;
  #quantities = options(byId("state"));
  #nodes = options(byId("node"));
  #chosenView = null;
  #paused = false;
  #shown;

  constructor(onChange) {
    this.#answers = new Answers((key) => {
      byId("state").value = key;
      onChange();
    });
    byId("view").addEventListener("change", (event) => (this.#chosenView = event.target.value));
    for (const id of ["state", "node", "view"]) byId(id).addEventListener("change", onChange);
    byId("pause").addEventListener("click", () => {
      this.#paused = !this.#paused;
      setAttributes(byId("pause"), { "aria-pressed": this.#paused });
      onChange();
    });
  }

  get node() {
    return byId("node").value;
  }

  set node(id) {
    byId("node").value = id;
  }

  update(frame, history) {
    const quantities = quantitiesOf(frame);
    this.#quantities.update(quantities);
    this.#nodes.update(frame.nodes.map(({ id }) => ({ key: id, label: id })));
    this.#answers.update(frame, quantities, byId("state").value);
    if (!this.#paused || !this.#shown) this.#shown = { samples: [...history.samples], events: history.eventsOfRun(frame) };

    const { events } = this.#shown;
    const samples = inStepWith(this.node, this.#shown.samples);
    const hasTruth = samples.some((sample) => sample.truth);
    const choice = { quantity: quantities[byId("state").selectedIndex], node: this.node, view: this.#view(hasTruth, frame.outputs.length > 0) };
    const axis = { ticks: samples.map((sample) => sample.tick), clock: clockOf(frame), events };
    this.#estimateChart.draw({ ...axis, ...estimatePlot(samples, choice) });
    this.#errorChart.draw({ ...axis, ...errorPlot(samples, this.node, hasTruth) });
  }

  #view(hasTruth, hasOutputs) {
    const select = byId("view");
    const wanted = this.#chosenView ?? (hasOutputs ? "absolute" : "truth");
    const view = wanted === "truth" && !hasTruth ? "absolute" : wanted;
    select.options[0].toggleAttribute("disabled", !hasTruth);
    if (select.value !== view) select.value = view;
    return view;
  }
}

// A frame may catch a node a tick ahead or behind. Such samples are left out,
// so that a gap in its line means that it published nothing.
function inStepWith(id, samples) {
  const inStep = samples.filter((sample) => sample.nodes.has(id) || !sample.publishing.has(id));
  return inStep.length > samples.length / 4 ? inStep : samples;
}

function options(select) {
  return new KeyedList(select, ({ key }) => key, ({ key }) => {
    const element = html("option", { value: key });
    return { element, update: ({ label }) => setText(element, label) };
  });
}

// In a relative view the bands lie around zero: an honest filter's error stays
// inside its band about 95% of the time.
function estimatePlot(samples, { quantity, node, view }) {
  const truth = samples.map(quantity.truth);
  const reference = { truth, central: samples.map((sample) => quantity.value(sample.central)) }[view];
  const relative = (values) => values.map((value, i) => value - (reference?.[i] ?? 0));

  const filter = (kind, label, estimateOf) => {
    const values = relative(samples.map(estimateOf).map(quantity.value));
    const spreads = samples.map(estimateOf).map((estimate) => BAND_SIGMAS * quantity.deviation(estimate));
    return { kind, name: label, values, spreads, centres: reference ? values.map(() => 0) : values, isReference: view === kind };
  };
  const against = { truth: " minus the truth", central: " minus the central estimate", absolute: "" }[view];
  return {
    title: `${quantity.label}${against}, with ±${BAND_SIGMAS}σ bands`,
    series: [
      { kind: "truth", name: "truth", values: relative(truth), isReference: view === "truth" },
      filter("central", "central", (sample) => sample.central),
      filter("node", node, (sample) => sample.nodes.get(node)),
    ],
  };
}

function errorPlot(samples, node, hasTruth) {
  const series = (kind, name, errorIn) => ({ kind, name, values: samples.map((sample) => errorIn(sample) ?? NaN) });
  return {
    title: hasTruth ? "Mean squared error, all states" : "Distance from the central estimate, in its standard deviations",
    fromZero: true,
    series: [
      series("mean", "mean of nodes", (sample) => sample.meanError),
      series("central", "central", (sample) => (hasTruth ? sample.central.mse : NaN)),
      series("node", node, (sample) => (sample.nodes.has(node) ? errorOf(sample.nodes.get(node), hasTruth) : NaN)),
    ],
  };
}
