// Whether the answers can be relied on, and what needs a look, in sentences.

import { KeyedList, byId, html, setAttributes, setText } from "./dom.js";
import { healthOf } from "./sensors.js";

const MOST_FINDINGS = 5;

const list = new KeyedList(byId("findings"), ({ key }) => key, () => {
  const [dot, words] = [html("i", { class: "dot" }), html("span", {})];
  const element = html("li", {}, dot, words);
  const update = ({ tone, text }) => {
    setAttributes(element, { class: tone });
    setText(words, text);
  };
  return { element, update };
});

export function showFindings(frame) {
  const all = frame.stopped ? [] : findings(frame);
  const more = all.length - MOST_FINDINGS;
  list.update(more > 1 ? [...all.slice(0, MOST_FINDINGS), { key: "more", tone: "degraded", text: `And ${more} more.` }] : all);
  byId("verdict").hidden = frame.stopped; // a banner says that
  setAttributes(byId("verdict"), { "data-status": frame.status === "ok" && all.length ? "degraded" : (frame.status ?? "converging") });
  setText(byId("verdict-text"), verdict(frame, all.length > 0));
}

function verdict({ status, reason, central }, hasFindings) {
  if (!status) return "Waiting for the first tick.";
  if (status === "idle") return `This target is idle: ${reason}.`;
  if (["unseen", "prior"].includes(central.cause)) return "No reading shows some of the states. Any other estimates are ok.";
  if (status !== "ok") return `The estimates are ${status}${reason ? `: ${reason}` : ""}.`;
  return hasFindings ? "The estimates are ok, but something needs a look." : "The estimates are ok, and so is every sensor.";
}

export function findings(frame) {
  const sensors = frame.nodes.filter((node) => node.device).map((node) => ({ key: `sensor ${node.id}`, ...healthOf(node, frame) }));
  // A node that shares the central filter's trouble adds nothing to what is said of that.
  const shares = ({ cause, unseen }) => cause === frame.central.cause || (cause === "unseen" && String(unseen) === String(frame.central.unseen));
  const inTrouble = frame.nodes.filter((node) => frame.tick > 0 && (node.status === "down" || (node.status === "degraded" && !shares(node))));
  const nodes = [...Map.groupBy(inTrouble, ({ status, reason }) => (status === "down" ? status : `${status}: ${reason}`))].map(([trouble, alike]) => {
    const who = alike.length === 1 ? `Node ${alike[0].id} is` : `${alike.length} nodes are`;
    return { key: trouble, tone: alike[0].status, text: `${who} ${trouble}.` };
  });
  const unseen = frame.central.unseen ? [{ key: "unseen", tone: "degraded", text: `No reading shows ${frame.central.unseen.join(", ")}.` }] : [];
  const refused = frame.fleet?.refused ? [{ key: "refused", tone: "degraded", text: `${frame.fleet.refused} readings were refused: their targets are not listed, or there were too many.` }] : [];
  return [...sensors, ...refused, ...unseen, ...nodes].filter(({ text }) => text).toSorted((a, b) => (b.tone === "down") - (a.tone === "down"));
}
