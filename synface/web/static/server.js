// Requests and WebSockets to the synface server that served this page.
//
// The "setup" that several modules take is the JSON of `PageSetup.describe`, in synface/web/setup.py.

/** How long to wait before connecting again. */
export const RETRY_MS = 700;

/** The server answered with an error status. The message is the text that it sent. */
export class RefusalError extends Error {}

/**
 * Return the URL of one of the server's routes.
 *
 * It keeps the page's own query, which holds the token and the call to follow, and adds `parameters`.
 */
export function serverUrl(path, parameters = {}) {
  const url = new URL(path + location.search, location.href);
  for (const [key, value] of Object.entries(parameters)) url.searchParams.set(key, value);
  return url;
}

/** Open a WebSocket to one of the server's routes. */
export function openSocket(path, parameters) {
  return new WebSocket(serverUrl(path, parameters).href.replace(/^http/, "ws"));
}

/**
 * Fetch one of the server's routes, with the `options` of `fetch`, and `parameters` in its query.
 *
 * @returns {Promise<Response>} Rejects with a RefusalError, or with an Error if no server answers.
 */
export async function request(path, options, parameters) {
  const response = await fetch(serverUrl(path, parameters), options).catch(() => {
    throw new Error("synface is not running.");
  });
  if (!response.ok) throw new RefusalError(await response.text());
  return response;
}

/** Change some settings, such as `{ intensity: 1.2 }`. The response holds the new setup. */
export function postSettings(settings) {
  return sendJson("POST", "settings", settings);
}

/** Send a value to one of the server's routes as JSON. The result is that of `request`. */
export function sendJson(method, path, value) {
  return request(path, { method, body: JSON.stringify(value) });
}

/**
 * Follow the server's setup for as long as the page is open.
 *
 * It keeps reconnecting, since synface may be started again, perhaps with other options.
 *
 * @param {(setup: object) => void} onSetup Called on connecting, and whenever the setup changes.
 * @param {(error: Error) => void} onDisconnect Called when the connection ends, and after each failed try.
 */
export async function watchSetup(onSetup, onDisconnect) {
  function retry(error) {
    onDisconnect(error);
    setTimeout(() => watchSetup(onSetup, onDisconnect), RETRY_MS);
  }

  try {
    await request("setup"); // a WebSocket would not say why it is refused
  } catch (error) {
    retry(error);
    return;
  }
  const socket = openSocket("status");
  socket.onmessage = ({ data }) => onSetup(JSON.parse(data));
  socket.onclose = () => retry(new Error());
}
