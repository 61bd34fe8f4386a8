// Ticks as people know them: by number or, where they count periods since 1970, by time.

import { roundSteps, whole } from "./numbers.js";

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60e3, 3600e3, 86400e3];
const TIME_STEPS = [
  ...[1, 2, 5, 10, 15, 30].map((n) => n * SECOND),
  ...[1, 2, 5, 10, 15, 30].map((n) => n * MINUTE),
  ...[1, 2, 3, 6, 12].map((n) => n * HOUR),
];

export const timeOfDay = (ms) => new Date(ms).toLocaleTimeString("en-GB");

const day = (ms) => new Date(ms).toLocaleDateString("en-GB", { day: "numeric", month: "short" });

export const moment = (ms) => `${day(ms)} ${timeOfDay(ms)}`;

/** A clock whose ticks are Unix milliseconds, in the time zone that holds at the given one. */
export const timeClock = (ms) => ({ ...wallClock({ tick: ms, time: ms, period: 1 / SECOND }), name: "" });

/** A clock names a tick, and marks an axis with at most about `count` of them. */
export function clockOf(frame) {
  return frame.wall ? wallClock(frame) : counter;
}

const counter = {
  name: "tick",
  label: (tick) => `tick ${whole(tick)}`,
  marks: (first, last, count) => roundSteps(first, last, count, 1).values.map((tick) => ({ tick, text: whole(tick) })),
};

function wallClock({ tick: now, time, period }) {
  const timeOf = (tick) => time + (tick - now) * period * SECOND;
  const tickOf = (ms) => now + (ms - time) / (period * SECOND);
  const offset = new Date(time).getTimezoneOffset() * MINUTE;
  return {
    name: "time",
    label: (tick) => moment(timeOf(tick)),
    marks(first, last, count) {
      const [from, to] = [timeOf(first) - offset, timeOf(last) - offset];
      const rough = (to - from) / count;
      const step = TIME_STEPS.find((candidate) => candidate >= rough) ?? DAY * Math.ceil(rough / DAY);
      // The hour keeps the day right on the other side of a change to summer time.
      const spell = (ms) => (step >= DAY || (ms - offset) % DAY === 0 ? day(ms + HOUR) : timeOfDay(ms).slice(0, step >= MINUTE ? 5 : 8));
      const marks = [];
      for (let local = Math.ceil(from / step) * step; local <= to; local += step) {
        marks.push({ tick: tickOf(local + offset), text: spell(local + offset) });
      }
      return marks;
    },
  };
}
