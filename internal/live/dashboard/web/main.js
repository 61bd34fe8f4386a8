// Follows the server's frames and hands each to the parts of the page.

import { fetchHistory, follow } from "./connection.js";
import { Controls } from "./controls.js";
import { byId, setAttributes } from "./dom.js";
import { Estimates } from "./estimates.js";
import { Graph } from "./graph.js";
import { offerThemes, showConnection, showSummary } from "./header.js";
import { History } from "./history.js";
import { TargetMap } from "./map.js";
import { Overview } from "./overview.js";
import { NodeTable } from "./table.js";
import { Timeline } from "./timeline.js";

const CROWD = 40; // nodes

const past = new History();
const controls = new Controls();
const estimates = new Estimates(redraw);
const graph = new Graph(controls, select);
const map = new TargetMap();
const table = new NodeTable(select);
const timeline = new Timeline(byId("events"));
const overview = new Overview(redraw);

let frame = null;
let connected = false;
let drawPending = false;

function receive(next) {
  frame = next;
  past.add(frame);
  if (!connected) fetchHistory().then((frames) => past.prepend(frames)).then(redraw);
  connected = true;
  showConnection(frame.stopped ? "stopped" : frame.tick ? "live" : "waiting");
  redraw();
}

function lose() {
  connected = false;
  showConnection("lost");
}

function select(id) {
  estimates.node = id;
  redraw();
}

// A hidden tab goes on keeping its history, and draws nothing.
function redraw() {
  if (drawPending || !frame) return;
  drawPending = true;
  requestAnimationFrame(draw);
}

// With real readings the page opens on the answers, and with simulated ones on the network.
function chooseView() {
  const links = [...byId("views").children];
  const view = links.find((link) => link.hash === location.hash)?.dataset.view ?? (frame.real ? "answers" : "network");
  for (const link of links) setAttributes(link, { "aria-current": link.dataset.view === view });
  setAttributes(document.body, { "data-view": view });
  byId("overview").hidden = view !== "answers";
  byId("workings").hidden = view !== "network";
  return view;
}

function draw() {
  drawPending = false;
  showSummary(frame);
  if (chooseView() === "answers") overview.update(frame);
  else drawNetwork();
}

function drawNetwork() {
  byId("workings").classList.toggle("crowded", frame.nodes.length > CROWD);
  controls.update(frame);
  map.update(frame, past.samples, estimates.node);
  estimates.update(frame, past);
  graph.update(frame, estimates.node);
  table.update(frame, estimates.node);
  timeline.update(frame.events, frame.wall);
}

offerThemes();
new ResizeObserver(redraw).observe(byId("workings"));
addEventListener("hashchange", redraw);
follow(receive, lose);
