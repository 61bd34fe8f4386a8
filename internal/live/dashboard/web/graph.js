// The picture of the network: each node's status and each link's health.

import { KeyedList, byId, setAttributes, setText, svg } from "./dom.js";
import { distanceOf } from "./history.js";
import { arrowKeyGroup } from "./keyboard.js";
import { labelsFor } from "./labels.js";
import { arrange, fit } from "./layout.js";
import { brief, clamp, known, percent, sigmas, whole } from "./numbers.js";
import { Tooltip } from "./tooltip.js";

const GOOD_DELIVERY = 0.95;
const POOR_DELIVERY = 0.5;
const SMALLEST_LABELLED = 7; // radius in pixels

const linkKey = ({ a, b }) => `${a},${b}`;

export class Graph {
  #svg = byId("graph");
  #tooltip = new Tooltip(byId("tooltip"));
  #nodes = new KeyedList(byId("graph-nodes"), (node) => node.id, (node) => this.#createNode(node));
  #links = new KeyedList(byId("graph-links"), linkKey, (link) => this.#createLink(link));
  #tabStops = [byId("graph-nodes"), byId("graph-links")].map((group) => arrowKeyGroup(group, "[tabindex]"));
  #arranged = {};
  #fitted = {};
  #controls;
  #onSelect;
  #selected;
  #hasTruth;

  constructor(controls, onSelect) {
    this.#controls = controls;
    this.#onSelect = onSelect;
  }

  update(frame, selected) {
    const ids = new Set(frame.nodes.map((node) => node.id));
    const links = frame.links.filter(({ a, b }) => ids.has(a) && ids.has(b));
    [this.#selected, this.#hasTruth] = [selected, frame.truth !== null];
    // First, since it may take two lines and leave the graph less room.
    setText(byId("graph-hint"), this.#controls.available
      ? "Click a node to stop or start it, a link to cut it"
      : "Click a node to chart it");
    this.#place(frame.nodes, links);
    this.#nodes.update(frame.nodes);
    this.#links.update(links);
    this.#tabStops.forEach((ensure) => ensure());
    this.#tooltip.update();
  }

  // Nodes stay where they are while links come and go.
  #place(nodes, links) {
    const linked = new Set(links.flatMap(({ a, b }) => [a, b]));
    const shape = JSON.stringify(nodes.map((node) => [node.id, node.position]));
    if (shape !== this.#arranged.shape || links.length > this.#arranged.links || linked.size > this.#arranged.linked) {
      this.#arranged = { shape, links: links.length, linked: linked.size, points: arrange(nodes, links) };
      this.#fitted = {};
    }
    const { width, height } = this.#svg.getBoundingClientRect();
    if (width === this.#fitted.width && height === this.#fitted.height) return;

    const labels = labelsFor(nodes.map((node) => node.id));
    const spacing = Math.sqrt((width * height) / nodes.length);
    const largest = nodes.length > 12 ? 16 : 21;
    const radius = clamp(0.23 * spacing - 1, 3, labels.inside ? largest : 10);
    const [margin, gap] = labels.inside ? [radius + 10, 2.9 * radius] : [radius + 24, Math.min(56, 0.7 * spacing)];
    const points = fit(this.#arranged.points, { width, height, margin, gap });
    this.#fitted = { width, height, radius, labels, at: new Map(nodes.map((node, i) => [node.id, points[i]])) };
    this.#svg.style.setProperty("--label-size", `${clamp(0.68 * radius, 9, 13)}px`);
    this.#svg.style.setProperty("--link-width", links.length > 30 ? 1.5 : 2);
  }

  #createNode({ id }) {
    const [ring, body, label] = [svg("rect", { class: "ring" }), svg("rect", { class: "body" }), svg("text", {})];
    const badge = svg("circle", { class: "badge" });
    const element = svg("g", { class: "node", "data-node": id, "aria-label": `Node ${id}` }, ring, body, label, badge);
    this.#makeButton(element, () => (this.#controls.available ? this.#controls.toggleNode(id) : this.#onSelect(id)));

    const update = (node) => {
      const { radius, at } = this.#fitted;
      const stopped = this.#controls.isStopped(id);
      setAttributes(element, {
        transform: `translate(${at.get(id).x} ${at.get(id).y})`,
        "data-status": node.status,
        "data-epoch": node.epoch,
        "data-faulty": Boolean(node.device?.fault),
        "data-stopped": stopped,
        "data-selected": id === this.#selected,
        "aria-description": describeNode(node, this.#hasTruth, this.#controls.available && (stopped ? "start" : "stop")),
      });
      setAttributes(body, outline(radius, node.relay));
      setAttributes(ring, outline(radius + 4, node.relay));
      setAttributes(badge, { cx: 0.75 * radius, cy: -0.75 * radius, r: clamp(0.35 * radius, 4, 7) });
      drawLabel(label, id, this.#fitted);
    };
    return { element, update };
  }

  #createLink(ends) {
    const [target, line] = [svg("rect", { class: "target", y: -6, height: 12, rx: 6 }), svg("line", {})];
    const cross = svg("path", { class: "cross", d: "M-4 -4l8 8m0 -8l-8 8" });
    const name = `Link ${ends.a} to ${ends.b}`;
    const element = svg("g", { class: "link", "data-link": linkKey(ends), "aria-label": name }, target, line, cross);
    this.#makeButton(element, () => this.#controls.available && this.#controls.toggleLink(ends));

    const update = (link) => {
      const { radius, at } = this.#fitted;
      const [p, q] = [at.get(link.a), at.get(link.b)];
      const half = Math.hypot(q.x - p.x, q.y - p.y) / 2;
      const degrees = (Math.atan2(q.y - p.y, q.x - p.x) * 180) / Math.PI;
      const cut = this.#controls.isCut(link);
      setAttributes(element, {
        role: this.#controls.available ? "button" : "img",
        transform: `translate(${(p.x + q.x) / 2} ${(p.y + q.y) / 2}) rotate(${degrees})`,
        "data-health": health(link, cut),
        "data-cut": cut,
        "aria-description": describeLink(link, this.#controls.available && (cut ? "mend" : "cut")),
      });
      const free = Math.max(half - radius, 2);
      setAttributes(target, { x: -free, width: 2 * free });
      setAttributes(line, { x1: -half, x2: half });
      // The gaps grow with the loss, while the dashes stay in place.
      const gap = clamp(Math.round(10 * (1 - link.delivery)), 2, 8);
      line.style.setProperty("--dashes", `${10 - gap} ${gap}`);
    };
    return { element, update };
  }

  #makeButton(element, press) {
    setAttributes(element, { role: "button", tabindex: -1 });
    element.addEventListener("click", press);
    element.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      if (!event.repeat) press();
    });
    this.#tooltip.attach(element);
  }
}

// A sensor is a circle and a relay a square.
function outline(radius, relay) {
  return { x: -radius, y: -radius, width: 2 * radius, height: 2 * radius, rx: relay ? radius / 4 : radius };
}

function drawLabel(label, id, { radius, labels }) {
  setAttributes(label, labels.inside ? { class: "", y: 0 } : { class: "outside", y: radius + 11 });
  setText(label, radius < SMALLEST_LABELLED ? "" : labels.text(id));
}

function health(link, cut) {
  if (cut) return "cut";
  if (!link.inFormation) return "unused";
  if (!known(link.delivery) || link.delivery >= GOOD_DELIVERY) return "good";
  return link.delivery >= POOR_DELIVERY ? "lossy" : "poor";
}

const lines = (...all) => all.filter(Boolean).join("\n");

function describeNode(node, hasTruth, action) {
  return lines(
    `${node.relay ? "Relay" : "Sensor"}, ${node.status}, formation ${node.epoch}`,
    node.status !== "down" && node.method && `Method: ${node.method}`,
    node.reason,
    node.device?.fault && `Its sensor is faulty: ${node.device.fault}`,
    node.unseen && `No reading shows ${node.unseen.join(", ")}`,
    node.status !== "down" && (hasTruth ? `Measured ${brief(node.mse)}, predicted ${brief(node.predicted)}` : `${sigmas(distanceOf(node))} from central`),
    node.outliers > 0 && `Outliers rejected: ${whole(node.outliers)}`,
    action && `Click or press Enter to ${action} it`,
  );
}

function describeLink(link, action) {
  return lines(
    known(link.delivery) && `${percent(link.delivery)} delivered`,
    link.inFormation ? "In the formation" : "Not in the formation",
    action && `Click or press Enter to ${action} it`,
  );
}
