// The operator's view: what is wrong, a chart for each output, the sensors and the past events.

import { fetchPast } from "./connection.js";
import { KeyedList, byId, html, setAttributes, setText } from "./dom.js";
import { showFindings } from "./findings.js";
import { clamp } from "./numbers.js";
import { RangePicker } from "./range.js";
import { showSensors } from "./sensors.js";
import { Timeline } from "./timeline.js";
import { Trend } from "./trend.js";

const [SHORTEST_WAIT, LONGEST_WAIT] = [1000, 30e3]; // milliseconds between two requests
const FEW_PANELS = 6; // which need no search

export class Overview {
  #trends = new KeyedList(byId("trends"), ({ panel }) => JSON.stringify([panel.name, panel.estimate !== null]), () => new Trend());
  #timeline = new Timeline(byId("past-events"));
  #range = new RangePicker(() => this.#askAgain());
  #past = null;
  #request = null; // the AbortController of the one under way
  #dueAt = 0;
  #newestEvent;
  #target = "";
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    byId("find").addEventListener("input", () => this.#askAgain());
  }

  update(frame) {
    if ((frame.fleet?.followed ?? "") !== this.#target) {
      [this.#target, this.#past] = [frame.fleet?.followed ?? "", null];
      this.#askAgain();
    }
    showFindings(frame);
    showSensors(frame);
    // An event may have begun or ended a mark. The history has it within a second.
    const newestEvent = frame.events.at(-1)?.time;
    if (newestEvent !== this.#newestEvent) this.#dueAt = Math.min(this.#dueAt, performance.now() + SHORTEST_WAIT);
    this.#newestEvent = newestEvent;
    if (!this.#request && performance.now() >= this.#dueAt) this.#load(frame.period);

    const past = this.#past;
    this.#trends.update(past?.panels.map((panel) => ({ panel, past, frame })) ?? []);
  }

  #askAgain() {
    this.#request?.abort();
    [this.#request, this.#dueAt] = [null, 0];
    this.#onChange();
  }

  async #load(period) {
    const [request, began] = [new AbortController(), performance.now()];
    const query = { ...this.#range.query(period), find: byId("find").value.trim(), target: this.#target };
    this.#request = request;
    let wait = SHORTEST_WAIT;
    try {
      const past = await fetchPast(query, request.signal);
      this.#take(past, query);
      // A chart gains a bucket only so often, and a slow server should mostly be left to its work.
      if (past.oldest) wait = Math.max(clamp(past.width, SHORTEST_WAIT, LONGEST_WAIT), 5 * (performance.now() - began));
      if (this.#range.query(period).seconds !== query.seconds) wait = 0;
    } catch (error) {
      if (request.signal.aborted) return;
      setText(byId("past-note"), `The history cannot be shown: ${error.message}`);
    }
    [this.#request, this.#dueAt] = [null, performance.now() + wait];
    this.#onChange();
  }

  #take(past, { seconds }) {
    this.#past = past;
    this.#range.follow(past);
    this.#timeline.update(past.events, true);
    setAttributes(byId("trends"), { "data-seconds": seconds });
    byId("find").hidden = past.total <= FEW_PANELS;
    byId("past-note").replaceChildren(...notes(past).map((note) => html("span", {}, note)));
  }
}

function notes({ panels, found, onDisk }) {
  return [
    found === 0 && "No output or sensor has that in its name. ",
    found > panels.length && `These are the first ${panels.length} of ${found} charts; search for the others. `,
    !onDisk && "Without --data, the history is at most a day long and ends with the program.",
  ].filter(Boolean);
}
