// The recent past, kept from the frames. Its size is bounded.

import { clamp, mean } from "./numbers.js";

const MOST_SAMPLES = 240;
const FEWEST_SAMPLES = 30;
const MOST_NUMBERS = 4e6;
const NUMBERS_PER_NODE = 40; // besides its vectors

export const isLive = (node) => node.status !== "down";

/** From the central estimate, with each state in that estimate's standard deviations. */
export const distanceOf = (node) => node.distance ?? 0;

/** Without a truth a node is judged by its distance, which adds no states of different units. */
export const errorOf = (node, hasTruth) => (hasTruth ? node.mse : distanceOf(node));

/** The mean over the nodes that are ok, if any is: one that has just started would swamp it. */
export function meanError({ nodes, truth }) {
  const ok = nodes.filter((node) => node.status === "ok");
  return mean((ok.length ? ok : nodes.filter(isLive)).map((node) => errorOf(node, truth !== null)));
}

function sampleOf(frame) {
  const { tick, truth, truthOutputs, central } = frame;
  const live = frame.nodes.filter(isLive);
  return {
    tick, truth, truthOutputs, central,
    // An estimate can only be compared with the truth of its own tick.
    nodes: new Map(live.filter((node) => node.tick === tick).map((node) => [node.id, node])),
    publishing: new Set(live.filter((node) => node.x).map((node) => node.id)),
    meanError: meanError(frame),
  };
}

export class History {
  /** Oldest first: {tick, truth, truthOutputs, central, nodes, publishing, meanError}. */
  samples = [];
  #run = "";
  #began = -Infinity;

  add(frame) {
    const last = this.samples.at(-1);
    if (this.#beginsRun(frame) || frame.tick < last?.tick) this.samples = [];
    if (frame.tick === 0 || frame.stopped) return;
    if (frame.tick === this.samples.at(-1)?.tick) this.samples.pop();
    this.samples.push(sampleOf(frame));
    this.#trim(frame);
  }

  /** Takes the frames from before the page was opened. */
  prepend(frames) {
    const first = this.samples[0]?.tick ?? Infinity;
    this.samples.unshift(...frames.filter((frame) => frame.tick < first).map(sampleOf));
    if (frames.length) this.#trim(frames.at(-1));
  }

  #trim({ states, outputs, nodes }) {
    const numbers = (NUMBERS_PER_NODE + 2 * (states.length + outputs.length)) * (nodes.length + 2);
    this.samples = this.samples.slice(-clamp(Math.floor(MOST_NUMBERS / numbers), FEWEST_SAMPLES, MOST_SAMPLES));
  }

  /** The frame's events since its run began, whose ticks are on our axis. Routine ones would crowd a chart. */
  eventsOfRun(frame) {
    return frame.events.filter((event) => event.time >= this.#began && !["run", "ok", "converging"].includes(event.kind));
  }

  #beginsRun(frame) {
    const run = JSON.stringify([frame.scenario, frame.states, frame.fleet?.followed]);
    const began = frame.events.findLast((event) => event.kind === "run")?.time ?? this.#began;
    const changed = run !== this.#run || began !== this.#began;
    [this.#run, this.#began] = [run, began];
    return changed;
  }
}
