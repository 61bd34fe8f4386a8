// The view of all targets: the map, the one that is picked, and a list to pick from.

import { KeyedList, byId, html, setAttributes, setText } from "./dom.js";
import { findings } from "./findings.js";
import { FleetMap, toneOf } from "./fleetmap.js";
import { arrowKeyGroup } from "./keyboard.js";
import { whole, withDeviation } from "./numbers.js";
import { quantitiesOf } from "./quantities.js";

const MOST_ROWS = 200;
const MOST_VALUES = 4; // as many as the server sends of each target
const MOST_FINDINGS = 3;

const inOrder = new Intl.Collator(undefined, { numeric: true }).compare; // tag2 before tag10

export class Fleet {
  #rows = new KeyedList(byId("target-rows"), ({ target }) => target.id, ({ target }) => this.#createRow(target.id));
  #headings = textList("target-columns", "th", (text, i) => ({ scope: "col", class: i > 1 ? "number" : "" }));
  #findings = textList("fleet-findings", "li", () => ({}));
  #ensureTabStop = arrowKeyGroup(byId("target-rows"), "button");
  #onPick;

  constructor(onPick, onChange) {
    this.#onPick = onPick;
    this.map = new FleetMap(onPick);
    byId("find-target").addEventListener("input", onChange);
    byId("show-all").addEventListener("click", () => onPick(""));
    byId("fleet").addEventListener("keydown", ({ key }) => key === "Escape" && onPick(""));
  }

  update(frame, picked) {
    const { targets } = frame.fleet;
    const idle = targets.filter(({ status }) => status === "idle").length;
    setText(byId("target-count"), `${whole(targets.length - idle)} being read${idle ? `, ${whole(idle)} idle` : ""}`);
    this.#findings((frame.stopped ? [] : findings(frame)).slice(0, MOST_FINDINGS).map(({ text }) => text));
    byId("fleet").classList.toggle("mapped", frame.plane !== null);
    byId("show-all").hidden = !picked;
    const known = targets.some(({ id }) => id === picked);
    setText(byId("fleet-hint"), (!picked && "Pick a target to follow it") || (known ? `Following ${picked}` : `${picked} has been forgotten, or was never read`));
    if (frame.plane !== null) this.map.update(frame, picked);

    const columns = quantitiesOf(frame).slice(0, Math.min(frame.outputs.length || frame.states.length, MOST_VALUES));
    this.#headings(["Target", "Status", ...columns.map(({ label }) => label)]);
    const wanted = byId("find-target").value.trim().toLowerCase();
    const found = targets.filter(({ id }) => id.toLowerCase().includes(wanted))
      .sort((a, b) => (a.status === "idle") - (b.status === "idle") || inOrder(a.id, b.id));
    this.#rows.update(found.slice(0, MOST_ROWS).map((target) => ({ target, picked, columns: columns.length })));
    this.#ensureTabStop();
    setText(byId("target-note"), (found.length > MOST_ROWS && `These are the first ${MOST_ROWS} of ${whole(found.length)}; search for the others.`)
      || (found.length === 0 && (wanted ? "No target has that in its id." : "A target appears with its first reading.")) || "");
  }

  #createRow(id) {
    const button = html("button", { type: "button", tabindex: -1, title: id }, html("i", { class: `spot ${toneOf(id)}` }), id);
    const status = html("td", { class: "state" });
    const cells = Array.from({ length: MOST_VALUES }, () => html("td", { class: "number" }));
    const element = html("tr", { "data-listed": id }, html("th", { scope: "row" }, button), status, ...cells);
    element.addEventListener("click", () => this.#onPick(element.dataset.selected === "true" ? "" : id));
    const update = ({ target, picked, columns }) => {
      setAttributes(element, { "data-selected": id === picked, "data-status": target.status });
      setAttributes(button, { "aria-current": id === picked });
      setText(status, target.status);
      cells.forEach((cell, i) => {
        const [value, deviation] = withDeviation(target.values?.[i], target.sd?.[i]);
        cell.hidden = i >= columns;
        setText(cell, value);
        setAttributes(cell, { title: `± ${deviation}` });
      });
    };
    return { element, update };
  }
}

function textList(parent, tag, attributes) {
  const list = new KeyedList(byId(parent), ([i, text]) => `${i} ${text}`, ([i, text]) => ({ element: html(tag, attributes(text, i), text) }));
  return (texts) => list.update([...texts.entries()]);
}
