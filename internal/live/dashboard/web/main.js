// Follows the server's frames and hands each to the parts of the page.

import { fetchHistory, follow } from "./connection.js";
import { Controls } from "./controls.js";
import { byId, setAttributes } from "./dom.js";
import { Estimates } from "./estimates.js";
import { Fleet } from "./fleet.js";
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
const fleet = new Fleet(pick, redraw);

let picked = new URLSearchParams(location.search).get("target") ?? "";
let stopFollowing = follow(picked, receive, lose);
let frame = null;
let connected = false;
let drawPending = false;

function receive(next) {
  const isNew = !connected || next.fleet?.followed !== frame.fleet?.followed;
  frame = next;
  past.add(frame);
  if (frame.fleet) fleet.map.add(frame);
  if (isNew) catchUp(frame.fleet?.followed);
  connected = true;
  showConnection(frame.stopped ? "stopped" : frame.tick ? "live" : "waiting");
  redraw();
}

async function catchUp(target) {
  const frames = await fetchHistory(target);
  if (target !== frame.fleet?.followed) return;
  past.prepend(frames);
  fleet.map.prepend(frames);
  redraw();
}

// The address keeps the choice, so that a target can be bookmarked.
function pick(id) {
  if (id === picked) return;
  const address = new URL(location);
  address.search = id ? new URLSearchParams({ target: id }) : "";
  history.replaceState(null, "", address);
  stopFollowing();
  [picked, stopFollowing] = [id, follow(id, receive, lose)];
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

// The page opens on the targets if there are any; else on the answers with real readings, and on the network with simulated ones.
function chooseView() {
  const links = [...byId("views").children];
  links[0].hidden = !frame.fleet;
  const usual = (frame.fleet && "targets") || (frame.real ? "answers" : "network");
  const view = links.find((link) => !link.hidden && link.hash === location.hash)?.dataset.view ?? usual;
  for (const link of links) setAttributes(link, { "aria-current": link.dataset.view === view });
  setAttributes(document.body, { "data-view": view });
  byId("fleet").hidden = view !== "targets";
  byId("overview").hidden = view !== "answers";
  byId("workings").hidden = view !== "network";
  return view;
}

function draw() {
  drawPending = false;
  showSummary(frame);
  const view = chooseView();
  if (view === "targets") fleet.update(frame, picked);
  else if (view === "answers") overview.update(frame);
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
for (const id of ["workings", "fleet"]) new ResizeObserver(redraw).observe(byId(id));
addEventListener("hashchange", redraw);
