// The choice of the stretch of time that the operator's charts show.

import { moment } from "./clock.js";
import { byId, html, setAttributes, setText } from "./dom.js";

const [MINUTE, HOUR, DAY] = [60, 3600, 86400]; // seconds
const RANGES = [
  ["1 min", MINUTE], ["10 min", 10 * MINUTE], ["1 h", HOUR], ["6 h", 6 * HOUR], ["1 d", DAY],
  ["7 d", 7 * DAY], ["30 d", 30 * DAY], ["90 d", 90 * DAY], ["1 y", 365 * DAY],
];
const FEWEST_TICKS = 20; // in the range that is shown at first

export class RangePicker {
  #buttons = new Map();
  #chosen = null; // in seconds; until there is one, the range grows with the history
  #end = null; // in Unix milliseconds, or null to follow the present
  #past = null;
  #present = 0; // by the server's clock

  constructor(onChange) {
    const press = (button, change) => button.addEventListener("click", () => {
      if (button.getAttribute("aria-disabled") === "true") return;
      change();
      onChange();
    });
    for (const [label, seconds] of RANGES) {
      const button = html("button", { type: "button", "data-range": label }, label);
      press(button, () => (this.#chosen = seconds));
      this.#buttons.set(seconds, button);
    }
    byId("ranges").append(...this.#buttons.values());
    press(byId("earlier"), () => this.#move(-1));
    press(byId("later"), () => this.#move(1));
    press(byId("present"), () => (this.#end = null));
  }

  /** What to ask the server for. */
  query(period) {
    const kept = this.#past?.oldest ? (this.#present - this.#past.oldest) / 1000 : 0;
    const wanted = Math.max(Math.min(kept, DAY), FEWEST_TICKS * period);
    const seconds = this.#chosen ?? (RANGES.find(([, length]) => length >= wanted) ?? RANGES.at(-1))[1];
    for (const [length, button] of this.#buttons) {
      setAttributes(button, { "aria-pressed": length === seconds });
      button.hidden = length > 90 * DAY && kept <= 91 * DAY && length !== seconds;
    }
    return this.#end === null ? { seconds } : { seconds, to: this.#end };
  }

  /** Takes the server's answer. */
  follow(past) {
    this.#past = past;
    if (this.#end === null) this.#present = past.to;
    setAttributes(byId("earlier"), { "aria-disabled": !past.oldest || past.oldest >= past.from });
    setAttributes(byId("later"), { "aria-disabled": this.#end === null });
    byId("present").hidden = this.#end === null;
    setText(byId("stretch"), this.#end === null ? "" : `${moment(past.from)} to ${moment(past.to)}`);
  }

  #move(direction) {
    this.#chosen ??= (this.#past.to - this.#past.from) / 1000;
    const end = (this.#end ?? this.#present) + direction * this.#chosen * 1000;
    this.#end = end < this.#present ? end : null;
  }
}
