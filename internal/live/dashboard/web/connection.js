// The stream of frames from the server, and the commands to it.

const SILENCE_MS = 5000;
const RETRY_MS = 1000;

/** Calls onFrame for each frame, and onLost when the stream breaks or falls silent. */
export function follow(onFrame, onLost) {
  const source = new EventSource("api/stream");
  let watchdog = setTimeout(reconnect, SILENCE_MS);

  // EventSource gives up after an error status and never notices silence.
  function reconnect() {
    clearTimeout(watchdog);
    source.close();
    onLost();
    setTimeout(follow, RETRY_MS, onFrame, onLost);
  }
  source.onerror = reconnect;
  source.onmessage = (message) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(reconnect, SILENCE_MS);
    onFrame(JSON.parse(message.data));
  };
}

/** The frames that the server has kept. Without them, the charts begin now. */
export function fetchHistory() {
  return fetch("api/history").then((response) => response.json()).catch(() => []);
}

/** A stretch of the history. It throws the server's reason if there is none. */
export async function fetchPast(query, signal) {
  const response = await fetch(`api/past?${new URLSearchParams(query)}`, { signal });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** Sends one command, and throws the server's reason if it is refused. */
export async function post(path, command) {
  const response = await fetch(`api/${path}`, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(command),
    signal: AbortSignal.timeout(2 * SILENCE_MS),
  });
  const reason = await response.text();
  if (!response.ok) throw new Error(reason);
}
