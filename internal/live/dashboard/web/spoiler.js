// Makes a simulated sensor go bad, and repairs it.

import { KeyedList, byId, html, setText } from "./dom.js";

// Each fault's command, and its size for a sensor whose noise has the standard deviation sd.
const COMMANDS = {
  healthy: () => ({ action: "repair" }),
  stuck: () => ({ action: "stick" }),
  offset: (sd) => ({ action: "offset", by: 6 * sd }),
  drift: (sd) => ({ action: "drift", by: 0.05 * sd }),
  noisy: () => ({ action: "noisy", by: 5 }),
};
const SETTLE_MS = 1000;

export class Spoiler {
  #sensor = byId("spoiled-sensor");
  #fault = byId("spoiled-fault");
  #options = new KeyedList(this.#sensor, ({ id }) => id, ({ id }) => {
    const element = html("option", { value: id });
    return { element, update: ({ fault }) => setText(element, fault ? `${id} (${fault})` : id) };
  });
  #sensors = [];
  #changedAt = -Infinity;

  constructor(send) {
    this.#sensor.addEventListener("change", () => this.#showFault());
    this.#fault.addEventListener("change", () => {
      const { id, sd } = this.#chosen();
      this.#changedAt = performance.now();
      send({ id, ...COMMANDS[this.#fault.value](sd) });
    });
  }

  update(nodes, { faulty = {}, devices }) {
    const faults = new Map(Object.entries(faulty));
    this.#sensors = nodes.filter((node) => node.device?.noise).map(({ id, device }) => ({ id, sd: device.noise[0] || 1, fault: faults.get(id) }));
    byId("spoiler").hidden = devices || this.#sensors.length === 0;
    this.#options.update(this.#sensors);
    // A frame that was already on its way must not take the choice back.
    if (performance.now() - this.#changedAt > SETTLE_MS) this.#showFault();
  }

  #chosen() {
    return this.#sensors.find(({ id }) => id === this.#sensor.value);
  }

  #showFault() {
    const fault = this.#chosen()?.fault ?? "healthy";
    if (this.#fault.value !== fault) this.#fault.value = fault;
  }
}
