// Each node's measured error beside the predicted, and what its device has sent.

import { KeyedList, byId, html, setAttributes, setText } from "./dom.js";
import { distanceOf, errorOf, isLive } from "./history.js";
import { arrowKeyGroup } from "./keyboard.js";
import { UNKNOWN, age, brief, known, quantile, rate, reading, sigmas, whole } from "./numbers.js";

const SEVERITY = ["ok", "converging", "degraded", "down"];

// Larger keys come first.
const SORT_KEYS = {
  file: () => 0,
  status: (node) => SEVERITY.indexOf(node.status),
  mse: (node, hasTruth) => errorOf(node, hasTruth) ?? -1,
  predicted: (node) => node.predicted ?? -1,
  outliers: (node) => node.outliers,
  age: ({ device }) => (device ? (device.age ?? Number.MAX_VALUE) : -1),
};

const MOST_VALUES = 2; // of a reading; its tooltip has all

export class NodeTable {
  #rows = new KeyedList(byId("node-rows"), (node) => node.id, (node) => this.#createRow(node));
  #ensureTabStop = arrowKeyGroup(byId("node-rows"), "button");
  #central = errorCells();
  #ranks = new Map();
  #nodes = [];
  #fullScale;
  #selected;
  #begun;
  #hasTruth;
  #centralStatus = html("td", { class: "status" });
  #onSelect;

  constructor(onSelect) {
    this.#onSelect = onSelect;
    byId("central-row").append(html("tr", {},
      html("th", { scope: "row" }, "central"), this.#centralStatus, html("td", { class: "method" }),
      ...this.#central.cells, html("td", {}), ...deviceCells().cells));
    for (const button of document.querySelectorAll("[data-sort]")) button.addEventListener("click", () => this.#sort(button));
  }

  update(frame, selected) {
    [this.#nodes, this.#selected, this.#begun, this.#hasTruth] = [frame.nodes, selected, frame.tick > 0, frame.truth !== null];
    const status = [frame.status, frame.reason].filter(Boolean).join(": ");
    setText(this.#centralStatus, status);
    setAttributes(this.#centralStatus, { title: status });
    this.#fullScale = fullScale([frame.central, ...frame.nodes.filter(isLive)]);
    this.#central.update(frame.central, this.#fullScale);
    const rank = (node) => this.#ranks.get(node.id) ?? this.#ranks.size;
    this.#rows.update(frame.nodes.toSorted((a, b) => rank(a) - rank(b)));
    this.#ensureTabStop();
    // Without a truth, the measured error cannot be compared with the predicted.
    setAttributes(byId("nodes").closest(".card"), { "data-truth": frame.truth !== null });
    setText(byId("measured-name"), frame.truth ? "Measured" : "From central");
  }

  // The order is fixed at the click, since rows that jump cannot be read.
  #sort(button) {
    const key = SORT_KEYS[button.dataset.sort];
    this.#ranks = new Map(this.#nodes.toSorted((a, b) => key(b, this.#hasTruth) - key(a, this.#hasTruth)).map((node, rank) => [node.id, rank]));
    document.querySelector("[aria-sort]").removeAttribute("aria-sort");
    button.parentElement.setAttribute("aria-sort", button.dataset.sort === "file" ? "ascending" : "descending");
  }

  #createRow({ id }) {
    const button = html("button", { type: "button", tabindex: -1, "aria-label": `Chart ${id}` }, id);
    const [dot, words, outliers] = [html("i", {}), html("span", {}), html("td", { class: "number" })];
    const status = html("td", { class: "status" }, dot, words);
    const [method, errors, device] = [html("td", { class: "method" }), errorCells(), deviceCells()];
    const element = html("tr", { "data-row": id }, html("th", { scope: "row" }, button), status, method, ...errors.cells, outliers, ...device.cells);
    element.addEventListener("click", () => this.#onSelect(id));

    const update = (node) => {
      const description = (this.#begun ? node.status : "waiting") + (node.relay ? ", relay" : "") + (remark(node) ? `: ${remark(node)}` : "");
      setAttributes(element, { "data-selected": id === this.#selected, "data-faulty": Boolean(node.device?.fault) });
      setAttributes(button, { "aria-current": id === this.#selected });
      setAttributes(dot, { class: `dot ${node.status}` });
      setAttributes(status, { title: description });
      setText(words, description);
      setText(method, isLive(node) ? node.method : "");
      device.update(node.device);
      setText(outliers, whole(node.outliers));
      errors.update(isLive(node) ? node : {}, this.#fullScale, !this.#hasTruth && isLive(node) && sigmas(distanceOf(node)));
    };
    return { element, update };
  }
}

// What is wrong with the device comes first, since the rest follows from it.
function remark({ device, reason, unseen }) {
  if (device?.fault) return `sensor ${device.fault}`;
  if (device?.trouble) return `no reading in the last message on ${device.subject}: ${device.trouble}`;
  if (device?.subject && device.age === null) return `no reading yet on ${device.subject}`;
  return reason || (unseen && `no reading shows ${unseen.join(", ")}`);
}

function deviceCells() {
  const [last, since, often] = ["reading", "age", "rate"].map((name) => html("td", { class: `number ${name}` }));
  const update = (device) => {
    const values = device?.last?.map(reading) ?? [device ? UNKNOWN : ""];
    setText(last, values.slice(0, MOST_VALUES).join(", ") + (values.length > MOST_VALUES ? ", …" : ""));
    setAttributes(last, { title: device ? `${values.join(", ")} on ${device.subject}; ${whole(device.unreadable)} unreadable` : "" });
    setText(since, device ? age(device.age) : "");
    setAttributes(since, { "data-overdue": device?.overdue ?? false });
    setText(often, device ? rate(device.rate) : "");
  };
  return { cells: [last, since, often], update };
}

// The bar of a node that has run away is cut off, so that the others stay readable.
function fullScale(estimates) {
  const errors = estimates.flatMap(({ mse, predicted }) => [mse, predicted]);
  return 1.05 * Math.min(quantile(errors, 1), 2 * quantile(errors, 0.75)) || 1;
}

function errorCells() {
  const [fill, mark] = [html("i", { class: "swatch" }), html("i", { class: "mark" })];
  const [measured, expected] = [html("td", { class: "number" }), html("td", { class: "number predicted" })];
  const update = ({ mse, predicted }, scale, distance) => {
    const share = (value) => `${known(value) ? Math.min(100, (100 * value) / scale).toFixed(1) : 0}%`;
    fill.style.width = share(mse);
    mark.style.left = share(predicted);
    mark.hidden = !known(predicted);
    setText(measured, distance || brief(mse));
    setText(expected, brief(predicted));
  };
  return { cells: [html("td", { class: "bar-cell" }, html("div", { class: "bar" }, fill, mark)), measured, expected], update };
}
