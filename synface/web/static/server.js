// The way to synface. The page's own query holds the token, and the call to follow.

export const RETRY_MS = 700;

export function address(path, more = {}) {
  const url = new URL(path + location.search, location.href);
  for (const [key, value] of Object.entries(more)) url.searchParams.set(key, value);
  return url;
}

export const openSocket = (path, more) => new WebSocket(address(path, more).href.replace(/^http/, "ws"));

// A refusal is thrown as a RangeError, in the server's words.
export async function request(path, options) {
  const reply = await fetch(address(path), options).catch(() => {
    throw new Error("synface is not running.");
  });
  if (!reply.ok) throw new RangeError(await reply.text());
  return reply;
}

export const change = (settings) => request("settings", { method: "POST", body: JSON.stringify(settings) });

// Tells of each new setup, and of the error when there is none. synface may be started again, with other options.
export async function watchSetup(onSetup, onLoss) {
  const again = (error) => {
    onLoss(error);
    setTimeout(watchSetup, RETRY_MS, onSetup, onLoss);
  };
  try {
    await request("setup"); // a WebSocket would not say why it is refused
  } catch (error) {
    return again(error);
  }
  const socket = openSocket("status");
  socket.onmessage = ({ data }) => onSetup(JSON.parse(data));
  socket.onclose = () => again(new Error());
}
