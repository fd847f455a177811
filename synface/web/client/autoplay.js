// Deals with a browser's rule that a page may make no sound until the user has clicked it or pressed a key.

const START_MS = 400; // for which an AudioContext may take to start on a page that has had no click
const SLOW_START_MS = 3000; // and on one that has, where only a slow device can hold it up
const GESTURES = ["click", "keydown", "touchend"];

/**
 * Start an AudioContext now, or else at the user's next click or key.
 *
 * @returns Two promises: `isBlocked`, which soon resolves to whether it has to wait for that; and
 *   `started`, which resolves when it is running or has been closed.
 */
export function startSound(context) {
  if (context.state !== "suspended") return { isBlocked: Promise.resolve(false), started: Promise.resolve() };
  const waiting = new AbortController();
  const { signal } = waiting;
  const resume = () => context.resume().catch(() => {}); // it rejects if the context is closed first
  for (const type of GESTURES) addEventListener(type, resume, { capture: true, signal });
  const started = new Promise((resolve) => context.addEventListener("statechange", resolve, { signal }));
  started.then(() => waiting.abort());
  resume();
  const patienceMs = navigator.userActivation?.hasBeenActive ? SLOW_START_MS : START_MS;
  const timeout = new Promise((resolve) => setTimeout(resolve, patienceMs));
  return { isBlocked: Promise.race([started, timeout]).then(() => context.state === "suspended"), started };
}
