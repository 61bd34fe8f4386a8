// The top of the page: the summary, the connection and the theme.

import { clockOf } from "./clock.js";
import { byId, setAttributes, setText } from "./dom.js";
import { isLive, meanError } from "./history.js";
import { UNKNOWN, age, brief, duration, known, mean, percent, sigmas } from "./numbers.js";

const CONNECTION_NAMES = { live: "Live", waiting: "Waiting for the first tick", stopped: "Stopped", lost: "Connection lost" };

export function showConnection(state) {
  setAttributes(document.body, { "data-connection": state });
  setText(byId("connection"), CONNECTION_NAMES[state]);
  byId("lost").hidden = state !== "lost";
  byId("stopped").hidden = state !== "stopped";
  byId("controls").inert = state === "lost";
}

export function showSummary(frame) {
  const live = frame.nodes.filter(isLive);
  const pace = frame.period ? `every ${duration(frame.period)}` : "lock-step";
  const title = `${frame.scenario} · kalmesh`;
  if (document.title !== title) document.title = title;
  setText(byId("scenario"), frame.scenario);
  setText(byId("followed"), frame.fleet?.followed ?? "");
  setText(byId("clock"), frame.tick ? `${clockOf(frame).label(frame.tick)} · ${pace}` : pace);
  setText(byId("stopped-since"), `No tick has come for ${age(frame.silence)}; these are the last values.`);
  setAttributes(byId("clock"), { "data-tick": frame.tick });
  setText(byId("summary-nodes"), `${live.filter((node) => node.status === "ok").length} of ${frame.nodes.length}`);
  setText(byId("summary-method"), [...new Set(live.map((node) => node.method).filter(Boolean))].sort().join(", ") || UNKNOWN);
  setText(byId("summary-epoch"), live.length ? String(Math.max(...live.map((node) => node.epoch))) : UNKNOWN);
  setText(byId("summary-delivery"), percent(mean(frame.links.filter((link) => link.inFormation && !frame.stopped).map((link) => link.delivery))));

  const error = meanError(frame);
  const ratio = error / frame.central.mse;
  setText(byId("summary-error-name"), frame.truth ? "Error over central" : "From central");
  setText(byId("summary-error"), frame.truth ? brief(ratio) + (known(ratio) ? "×" : "") : sigmas(error));
}

export function offerThemes() {
  const select = byId("theme");
  const apply = () => (document.documentElement.dataset.theme = select.value);
  select.addEventListener("change", apply);
  try {
    select.value = localStorage.getItem("theme") ?? "auto";
    select.addEventListener("change", () => localStorage.setItem("theme", select.value));
  } catch {
    // Where storage is blocked, the choice lasts until the page is closed.
  }
  apply();
}
