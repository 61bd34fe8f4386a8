// A list of events, the newest first.

import { moment, timeOfDay } from "./clock.js";
import { KeyedList, html } from "./dom.js";
import { whole } from "./numbers.js";

export class Timeline {
  #entries;

  constructor(list) {
    this.#entries = new KeyedList(list, (event) => JSON.stringify(event), ({ tick, time, kind, text, dated }) => {
      const when = html("time", { datetime: new Date(time).toISOString() }, dated ? moment(time) : `tick ${whole(tick)} · ${timeOfDay(time)}`);
      return { element: html("li", { "data-event-kind": kind, "data-tick": tick }, html("span", {}, text), when) };
    });
  }

  /** Events that are dated show their day in place of their tick. */
  update(events, dated) {
    this.#entries.update(events.map((event) => ({ ...event, dated })).reverse());
  }
}
