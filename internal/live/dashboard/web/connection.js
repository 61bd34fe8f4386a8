// The stream of frames from the server, and the commands to it.

const SILENCE_MS = 5000;
const RETRY_MS = 1000;

const about = (target) => (target ? `?${new URLSearchParams({ target })}` : "");

/** Calls onFrame for each frame, and onLost when the stream breaks or falls silent, until the function that it returns is called. */
export function follow(target, onFrame, onLost) {
  let source, timer;
  const stop = () => {
    clearTimeout(timer);
    source.close();
  };
  // EventSource gives up after an error status and never notices silence.
  const reconnect = () => {
    stop();
    onLost();
    timer = setTimeout(connect, RETRY_MS);
  };
  function connect() {
    source = new EventSource(`api/stream${about(target)}`);
    timer = setTimeout(reconnect, SILENCE_MS);
    source.onerror = reconnect;
    source.onmessage = (message) => {
      clearTimeout(timer);
      timer = setTimeout(reconnect, SILENCE_MS);
      onFrame(JSON.parse(message.data));
    };
  }
  connect();
  return stop;
}

/** The frames that the server has kept. Without them, the charts begin now. */
export function fetchHistory(target) {
  return fetch(`api/history${about(target)}`).then((response) => response.json()).catch(() => []);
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
