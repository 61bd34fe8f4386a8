// Stopping nodes, cutting links, setting the loss and spoiling sensors.

import { post } from "./connection.js";
import { byId, setAttributes, setText } from "./dom.js";
import { percent } from "./numbers.js";
import { Spoiler } from "./spoiler.js";

const REFUSAL_MS = 6000;
const SETTLE_MS = 1000;

export class Controls {
  #state = null;
  #queue = Promise.resolve();
  #slider = byId("loss");
  #movedAt = -Infinity;
  #refusalTimer;
  #spoiler = new Spoiler((command) => this.#send("sensor", command));
  #devices = false; // they are the user's own, so a slip of the finger would do harm

  constructor() {
    this.#slider.addEventListener("input", () => {
      this.#movedAt = performance.now();
      const loss = this.#slider.valueAsNumber / 100;
      this.#showLoss(loss);
      if (!this.#devices) this.#send("loss", { loss });
    });
    this.#slider.addEventListener("change", () => {
      const loss = this.#slider.valueAsNumber / 100;
      if (!this.#devices) return;
      const question = loss > this.#state.loss && [`Drop ${percent(loss)} of the messages between nodes?`, "Their estimates will be worse until you undo it.", "Drop them"];
      this.#sendIfSure(question, "loss", { loss });
    });
    byId("confirm-no").addEventListener("click", () => byId("confirm").close());
    byId("restore").addEventListener("click", () => this.#restore());
  }

  get available() {
    return this.#state !== null;
  }

  update({ nodes, control: state }) {
    [this.#state, this.#devices] = [state, state?.devices ?? false];
    byId("controls").hidden = !state;
    if (!state) return;
    this.#spoiler.update(nodes, state);
    const untouched = !state.stopped.length && !state.cut.length && !state.loss && !state.faulty;
    setAttributes(byId("restore"), { "aria-disabled": untouched });
    // A frame that was already on its way must not pull the slider back.
    if (performance.now() - this.#movedAt > SETTLE_MS) this.#showLoss(state.loss);
  }

  isStopped(id) {
    return this.#state?.stopped.includes(id) ?? false;
  }

  isCut({ a, b }) {
    return this.#state?.cut.some((ends) => ends.includes(a) && ends.includes(b)) ?? false;
  }

  toggleNode(id) {
    const running = this.isStopped(id);
    const question = !running && [`Stop the node ${id}?`, "It will publish no estimates, and its device's readings will go unused until you start it again.", "Stop it"];
    this.#sendIfSure(question, "node", { id, running });
  }

  toggleLink(link) {
    const [{ a, b }, cut] = [link, !this.isCut(link)];
    const question = cut && [`Cut the link between ${a} and ${b}?`, "No message will pass between them until you mend it.", "Cut it"];
    this.#sendIfSure(question, "link", { a, b, cut });
  }

  // A question is its heading, the effect, and the word on the button. Undoing needs none.
  #sendIfSure(question, path, command) {
    if (!question || !this.#devices) return this.#send(path, command);
    ["confirm-question", "confirm-effect", "confirm-yes"].forEach((id, i) => setText(byId(id), question[i]));
    byId("confirm-yes").onclick = () => {
      byId("confirm").close();
      this.#send(path, command);
    };
    byId("confirm").showModal();
  }

  #restore() {
    const { stopped, cut, loss, faulty = {} } = this.#state;
    for (const id of Object.keys(faulty)) this.#send("sensor", { id, action: "repair" });
    if (loss) this.#send("loss", { loss: 0 });
    for (const [a, b] of cut) this.#send("link", { a, b, cut: false });
    for (const id of stopped) this.#send("node", { id, running: true });
  }

  #showLoss(loss) {
    this.#slider.value = 100 * loss;
    this.#slider.style.setProperty("--loss", percent(loss));
    setAttributes(this.#slider, { "aria-valuetext": percent(loss) });
    setText(byId("loss-value"), percent(loss));
  }

  // One at a time, so that the last command given is the last one applied.
  #send(path, command) {
    this.#queue = this.#queue.then(() => post(path, command)).catch((error) => this.#showRefusal(error));
  }

  #showRefusal(error) {
    const banner = byId("refusal");
    banner.hidden = false;
    setText(banner, `The change was not made: ${error.message}`);
    clearTimeout(this.#refusalTimer);
    this.#refusalTimer = setTimeout(() => (banner.hidden = true), REFUSAL_MS);
  }
}
