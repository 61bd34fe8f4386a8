// Each sensor's health, last reading, noise and age.

import { KeyedList, byId, html, setAttributes, setText } from "./dom.js";
import { UNKNOWN, age, brief, known, reading } from "./numbers.js";

const MOST_VALUES = 3;

/** A word for a sensor's health, the status whose colour it takes, and what is wrong as a sentence. */
export function healthOf({ id, status, device }, { tick, stopped }) {
  const trouble = (word, tone, text) => ({ word, tone, text });
  if (device.fault) return trouble(device.fault, "down", `Sensor ${id} ${{ offset: "has an offset", drift: "is drifting" }[device.fault] ?? `is ${device.fault}`}.`);
  if (device.trouble) return trouble("unreadable", "degraded", `No reading in the last message on ${device.subject}: ${device.trouble}`);
  if (device.age === null) return trouble("waiting", "converging", `No reading yet from ${id}, on ${device.subject}`);
  if (device.overdue) return trouble("silent", "degraded", `Sensor ${id} has sent nothing for ${age(device.age)}.`);
  if (status === "down" && tick > 0 && !stopped) return trouble("node down", "down", "");
  return { word: "ok", tone: "ok" };
}

const rows = new KeyedList(byId("sensor-rows"), ({ node }) => node.id, ({ node: { id } }) => {
  const [dot, word] = [html("i", {}), html("span", {})];
  const [last, noise, since] = ["reading", "noise", "age"].map((name) => html("td", { class: `number ${name}` }));
  const element = html("tr", { "data-sensor": id }, html("th", { scope: "row" }, id), html("td", { class: "health" }, dot, word), last, noise, since);
  const update = ({ node: { device }, health }) => {
    setAttributes(element, { "data-status": health.tone });
    setAttributes(dot, { class: "dot" });
    setText(word, health.word);
    setText(last, device.last ? `${some(device.last.map(reading))} ${device.unit}`.trim() : UNKNOWN);
    setText(noise, device.noise ? some(device.noise.map((sd) => (known(sd) ? `± ${brief(sd)}` : "auto"))) : UNKNOWN);
    setAttributes(noise, { "data-learned": device.learned?.includes(true) ?? false, title: describeNoise(device) });
    setText(since, age(device.age));
    setAttributes(since, { "data-overdue": device.overdue });
  };
  return { element, update };
});

function describeNoise({ noise, learned, wander, bias }) {
  const describe = (sd, row) => [
    `${brief(sd)} ${learned?.[row] ? "learned" : "given"}`,
    wander?.[row] && `wanders by ${brief(wander[row])}`,
    bias?.[row] && `bias ${brief(bias[row])}`,
  ].filter(Boolean).join(", ");
  return noise?.map(describe).join("\n") ?? "";
}

const some = (texts) => texts.slice(0, MOST_VALUES).join(", ") + (texts.length > MOST_VALUES ? ", …" : "");

/** Those in trouble come first. */
export function showSensors(frame) {
  const sensors = frame.nodes.filter((node) => node.device).map((node) => ({ node, health: healthOf(node, frame) }));
  const isWell = ({ health }) => health.tone === "ok";
  rows.update(sensors.toSorted((a, b) => isWell(a) - isWell(b)));
  setText(byId("sensor-count"), `${sensors.filter(isWell).length} of ${sensors.length} ok`);
}
