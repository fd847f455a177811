// synface's client for browsers. It is one file and needs no build step; synface.d.ts documents its API.
//
// `connect` sends speech to `synface serve websocket`, and plays it in step with the lips that come back.
// `follow` shows the lips that a Pipecat or LiveKit agent sends beside its own sound.
// A frame is `{ time, weights }`. All times are in seconds.

const START_DELAY_SECONDS = 0.08; // from lips arriving until their sound starts, when none is playing
const STALE_SECONDS = 0.25; // after its last frame, a mouth falls to rest
const CONTACT_GRACE_SECONDS = 0.05; // for which a contact that is due still waits for a paint
const IDLE_BUFFER_SECONDS = 0.15; // from idle frames arriving until they are shown
const EASE_SECONDS = 0.12; // the time constant of the head's move between speech, idling and rest
const EASE_DURATION_SECONDS = 5 * EASE_SECONDS;
const FLUSH_POLL_MS = 20;
const ANSWER_TIMEOUT_SECONDS = 4; // after which a server that owes an answer counts as lost
const MAX_HELD_SECONDS = 1; // of audio without lips, before the server owes an answer
const WATCHDOG_MS = 500;
const MAX_MESSAGE_SAMPLES = 1 << 20;
const HEAD_CONTROLS = ["headYaw", "headPitch", "headRoll"];

// A contact is the closure of a p, b or m, or the lip on the teeth of an f or v.
// These controls of the bundled rigs show one when they reach these weights.
const CONTACT_WEIGHTS = {
  PP: 0.99,
  FF: 0.99,
  closure: 0.99,
  lip_to_teeth: 0.99,
  viseme_PP: 0.89,
  viseme_FF: 0.89,
  mouthPressLeft: 0.44,
  mouthRollLower: 0.69,
};

function nowSeconds() {
  return performance.now() / 1000;
}

function isContact({ weights }) {
  return Object.entries(CONTACT_WEIGHTS).some(([name, threshold]) => weights[name] >= threshold);
}

// A queue of frames that wait for their times.
class Timeline {
  frames = [];
  #current = null;

  // Advance to `time`, and return the newest frame that is due, or null for rest.
  // It stops early at the start of a contact, so that a slow screen does not skip it.
  frameAt(time) {
    while (this.frames.length && this.frames[0].time <= time) {
      const previous = this.#current;
      const frame = this.frames.shift();
      this.#current = frame;
      const isRecent = time - frame.time < CONTACT_GRACE_SECONDS;
      if (isRecent && isContact(frame) && !(previous && isContact(previous))) break;
    }
    const isFresh = this.#current && time - this.#current.time < STALE_SECONDS;
    return isFresh ? this.#current : null;
  }
}

// The frames of a living face between utterances, on the page's clock.
// They arrive in real time, with times of their own, and leave out the weights that are 0.
class IdleTimeline extends Timeline {
  #offset = NaN; // from their own times to the page's clock; NaN while it is unknown

  // `controls` names all the weights, if they are known, so that those which were left out can be put back.
  add(faces, controls = []) {
    const zeros = Object.fromEntries(controls.map((name) => [name, 0]));
    const firstTime = faces[0]?.time;
    const drift = firstTime + this.#offset - nowSeconds() - IDLE_BUFFER_SECONDS;
    const isInStep = Math.abs(drift) < 2 * IDLE_BUFFER_SECONDS;
    if (!isInStep) this.#offset = nowSeconds() + IDLE_BUFFER_SECONDS - firstTime;
    this.frames = this.frames.filter(({ time }) => time > nowSeconds() - STALE_SECONDS);
    for (const { time, weights } of faces) {
      this.frames.push({ time: time + this.#offset, weights: { ...zeros, ...weights }, isIdle: true });
    }
  }
}

// Call `onWeights` at each paint in which the weights change, and return a function that stops this.
// `speechFrame()` returns the frame of the speech that is being heard, or null.
function animate(speechFrame, idleTimeline, onWeights) {
  let lastFrame = null;
  let lastWeights = {};
  let lastPaintAt = nowSeconds();
  let easingEndsAt = -Infinity;
  let requestId;

  function paint() {
    requestId = requestAnimationFrame(paint);
    const now = nowSeconds();
    const elapsed = now - lastPaintAt;
    lastPaintAt = now;
    const frame = speechFrame() ?? idleTimeline.frameAt(now);
    const activity = activityOf(frame);
    if (activity !== activityOf(lastFrame)) easingEndsAt = now + EASE_DURATION_SECONDS;
    const isEasing = now < easingEndsAt && "headYaw" in lastWeights;
    if (frame === lastFrame && !isEasing) return;
    const weights = { ...restWeights(lastWeights), ...frame?.weights };
    // The last paints of the easing go without it, so that the head ends exactly in place.
    if (isEasing && now + 2 * elapsed < easingEndsAt) easeHead(weights, lastWeights, elapsed);
    lastFrame = frame;
    lastWeights = weights;
    onWeights(weights, activity === "speech" ? frame.time : null);
  }

  paint();
  return () => cancelAnimationFrame(requestId);
}

function activityOf(frame) {
  if (!frame) return "rest";
  return frame.isIdle ? "idle" : "speech";
}

/** Return the same controls at rest, where the viseme of silence is 1 and all else is 0. */
export function restWeights(weights) {
  return Object.fromEntries(Object.keys(weights).map((name) => [name, /(^|_)sil$/i.test(name) ? 1 : 0]));
}

// Change `weights` so that the head has moved only part of the way from `lastWeights`.
function easeHead(weights, lastWeights, elapsedSeconds) {
  const remaining = Math.exp(-elapsedSeconds / EASE_SECONDS);
  for (const name of HEAD_CONTROLS) {
    weights[name] += ((lastWeights[name] ?? 0) - weights[name]) * remaining;
  }
}

/** Return the moment on an AudioContext's clock that is coming out of the speakers now. */
export function heardTime(context) {
  const { contextTime, performanceTime } = context.getOutputTimestamp?.() ?? {};
  const sinceTimestamp = context.state === "running" ? (performance.now() - performanceTime) / 1000 : 0;
  const reported = contextTime + sinceTimestamp;
  const latency = context.currentTime - reported;
  const isPlausible = performanceTime && latency > -0.05 && latency < 0.5; // Safari's can be far out
  if (isPlausible) return reported;
  return context.currentTime - (context.outputLatency ?? context.baseLatency ?? 0);
}

/**
 * Connect to `synface serve websocket`. The options that are not named here become its query.
 *
 * @returns {Promise<Speaker>} Rejects if the server does not answer, or refuses the options.
 */
export async function connect(url, { onWeights, onError, context, output, ...query } = {}) {
  const connection = await openConnection(url, query);
  const speaker = new Speaker(connection.ready.rate, { onWeights, onError, context, output });
  speaker.attach(connection);
  return speaker;
}

/**
 * Open the WebSocket, for `Speaker.attach`. This is for <synface-face>, and not part of the public API.
 *
 * @param {string | URL} url A ws: or an http: address, or just HOST:PORT.
 * @returns {Promise<object>} The `socket`, and the server's message `ready`. Rejects with the cause.
 */
export async function openConnection(url, query) {
  const address = socketAddress(url, query);
  const socket = new WebSocket(address);
  let timer;
  const answer = await new Promise((resolve) => {
    const silence = { message: `synface at ${address.host} does not answer.` };
    timer = setTimeout(resolve, 1000 * ANSWER_TIMEOUT_SECONDS, silence);
    socket.onmessage = ({ data }) => resolve(parseOrNull(data));
    socket.onclose = () => resolve(null);
  });
  clearTimeout(timer);
  if (answer?.type === "ready") return { socket, ready: answer };
  socket.close();
  throw new Error(answer?.message ?? (await explainRefusal(address)));
}

function parseOrNull(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

function socketAddress(url, query) {
  const text = String(url).trim().replace(/^http(?=s?:\/\/)/i, "ws");
  let address;
  try {
    address = new URL(text.includes("://") ? text : `ws://${text}`);
  } catch {
    address = null;
  }
  const isValid = /^wss?:$/.test(address?.protocol) && !address.host.includes("%");
  if (!isValid) throw new Error(`"${url}" is not an address like ws://HOST:PORT.`);
  if (address.pathname === "/") address.pathname = "/lips";
  for (const [key, value] of Object.entries(query)) {
    if (value === undefined) continue;
    address.searchParams.set(key, typeof value === "boolean" ? Number(value) : value);
  }
  address.searchParams.set("format", "s16le");
  return address;
}

// A browser does not tell a page why its WebSocket was refused, so ask the server over HTTP.
async function explainRefusal(address) {
  const url = new URL(address.href.replace(/^ws/, "http"));
  url.pathname = url.pathname.replace(/\/*$/, "/check");
  const signal = AbortSignal.timeout(1000 * ANSWER_TIMEOUT_SECONDS);
  const { refusal } = await fetch(url, { signal }).then((response) => response.json()).catch(() => ({}));
  const server = `synface at ${address.host}`;
  const originAdvice =
    location.protocol === "file:"
      ? "it was opened from a file. Serve its folder, as `python -m http.server` does, and name that " +
        "address with --allow-origin"
      : `start it with --allow-origin ${location.origin}`;
  const explanations = {
    origin: `${server} refuses this page: ${originAdvice}.`,
    token: `${server} needs its token, and this one is missing or wrong.`,
    proxy: `${server} needs SYNFACE_TOKEN to be reached through a proxy.`,
    host: `${server} needs SYNFACE_TOKEN to be reached under that name.`,
    full: `${server} is full, and takes no more clients (--max-calls).`,
    busy: `${server} is overloaded.`,
  };
  return explanations[refusal] ?? `${server} cannot be reached. Is \`synface serve websocket\` running?`;
}

/**
 * Plays audio. While it has a connection, it holds the audio back until the lips for it have arrived.
 *
 * Without one, the audio plays at once and has no lips. Below, `time` counts seconds of all the audio that
 * was given, and `when` is on the context's clock. Only `connect` and <synface-face> make one.
 */
export class Speaker {
  controls = [];

  #context;
  #output;
  #ownsContext;
  #onError;
  #stopAnimating;
  #timeline = new Timeline();
  #idleTimeline = new IdleTimeline();
  #heldPieces = []; // audio whose lips have not arrived yet: { time, samples }
  #scheduledPieces = []; // audio that is playing or about to: { source, time, when, duration }
  #playbackEndsAt = 0; // on the context's clock
  #resetCount = 0;
  #samplesGiven = 0;
  #leftoverByte = new Uint8Array(0); // the first half of a sample, if the last piece ended with one

  // Null, or the `socket` with these:
  // - `start`, the time of the first audio that it was sent, from which the server counts;
  // - `commands`, the `resolve` of each flush and reset that has not been answered, in order;
  // - `resets`, how many of those are resets, until which the lips are of audio that was dropped;
  // - `maxHeldSeconds`, `silentSince` and `watchdog`, by which a server that has hung is noticed.
  #connection = null;

  constructor(rate, { onWeights = () => {}, onError = console.error, context, output }) {
    this.rate = rate;
    this.#onError = onError;
    this.#ownsContext = !context && !output;
    // At the audio's own rate, pieces join without a click.
    this.#context = context ?? output?.context ?? new AudioContext({ sampleRate: rate });
    this.#output = output ?? this.#context.destination;
    this.#stopAnimating = animate(() => this.#currentFrame(), this.#idleTimeline, onWeights);
  }

  /** The AudioContext that it plays in. */
  get context() {
    return this.#context;
  }

  /** Take lips from the result of `openConnection`, for the audio that is given from now on. */
  attach({ socket, ready }) {
    this.detach();
    this.controls = ready.controls;
    this.#connection = {
      socket,
      start: this.#samplesGiven / this.rate,
      commands: [],
      resets: 0,
      maxHeldSeconds: ready.latency === null ? Infinity : MAX_HELD_SECONDS,
      silentSince: nowSeconds(),
      watchdog: setInterval(() => this.#checkForAnswer(), WATCHDOG_MS),
    };
    socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    socket.onclose = () => this.#lose("The connection to synface closed.");
  }

  /** Close the connection, if there is one. The sound goes on, with the lips that have arrived. */
  detach() {
    if (!this.#connection) return;
    const { socket, commands, watchdog } = this.#connection;
    this.#connection = null;
    clearInterval(watchdog);
    socket.onmessage = null;
    socket.onclose = null;
    socket.close();
    this.#playUpTo(Infinity);
    for (const resolve of commands) resolve(this.#playbackEndsAt);
  }

  /** The moment of the audio that is being heard, or null. */
  get time() {
    const now = heardTime(this.#context);
    const piece = this.#scheduledPieces.findLast(({ when }) => when <= now);
    if (!piece) return null;
    this.#scheduledPieces.splice(0, this.#scheduledPieces.indexOf(piece)); // forget those that are over
    const isCurrent = now < piece.when + piece.duration + STALE_SECONDS;
    return isCurrent ? piece.time + now - piece.when : null;
  }

  /** Play mono audio after what came before. */
  speak(audio) {
    const pcm = this.#toInt16(audio);
    if (!pcm.length) return;
    this.#context.resume().catch(() => {}); // it rejects if the context is closed before it may start
    const samples = Float32Array.from(pcm, (sample) => sample / 32768);
    this.#heldPieces.push({ time: this.#samplesGiven / this.rate, samples });
    this.#samplesGiven += pcm.length;
    if (!this.#connection) {
      this.#playUpTo(Infinity);
      return;
    }
    for (let start = 0; start < pcm.length; start += MAX_MESSAGE_SAMPLES) {
      this.#connection.socket.send(pcm.subarray(start, start + MAX_MESSAGE_SAMPLES));
    }
  }

  /** End an utterance. Resolves when it has been played, or dropped. */
  async flush() {
    const resetCount = this.#resetCount;
    const endsAt = await this.#sendCommand("flush");
    const context = this.#context;
    while (resetCount === this.#resetCount && context.state !== "closed" && context.currentTime < endsAt) {
      await new Promise((resolve) => setTimeout(resolve, FLUSH_POLL_MS));
    }
  }

  /** Fall silent at once, and drop the audio that is waiting. */
  async reset() {
    for (const { source } of this.#scheduledPieces.splice(0)) source.stop();
    this.#heldPieces = [];
    this.#timeline = new Timeline();
    this.#playbackEndsAt = 0;
    this.#resetCount += 1;
    if (this.#connection) this.#connection.resets += 1;
    await this.#sendCommand("reset");
  }

  /** Fall silent, and disconnect without calling `onError`. */
  close() {
    this.reset();
    this.detach();
    this.#idleTimeline.frames = [];
    requestAnimationFrame(() => this.#stopAnimating()); // after one more paint, to come to rest
    if (this.#ownsContext && this.#context.state !== "closed") this.#context.close();
  }

  // Send "flush" or "reset". Once the server has answered or gone, resolves to when the audio so far ends.
  #sendCommand(type) {
    this.#leftoverByte = new Uint8Array(0);
    if (!this.#connection) return Promise.resolve(this.#playbackEndsAt);
    this.#connection.socket.send(JSON.stringify({ type }));
    return new Promise((resolve) => this.#connection.commands.push(resolve));
  }

  #lose(message) {
    this.detach();
    this.#onError(new Error(message));
  }

  #checkForAnswer() {
    const connection = this.#connection;
    const heldSeconds = this.#samplesGiven / this.rate - (this.#heldPieces[0]?.time ?? Infinity);
    const owesAnswer = connection.commands.length > 0 || heldSeconds > connection.maxHeldSeconds;
    if (!owesAnswer) connection.silentSince = nowSeconds();
    const hasHung = nowSeconds() - connection.silentSince > ANSWER_TIMEOUT_SECONDS;
    if (hasHung) this.#lose("synface has stopped answering.");
  }

  #receive(message) {
    const connection = this.#connection;
    connection.silentSince = nowSeconds();
    switch (message.type) {
      case "error":
        this.#lose(message.message);
        break;
      case "warning":
        console.warn(`synface: ${message.message}`);
        break;
      case "idle":
        this.#idleTimeline.add(message.faces, this.controls);
        break;
      case "reset":
        connection.resets -= 1;
        connection.commands.shift()?.();
        break;
      case "flushed":
        if (!connection.resets) this.#playUpTo(connection.start + message.time);
        connection.commands.shift()?.(this.#playbackEndsAt);
        break;
      default:
        if (!connection.resets && message.frames?.length) this.#addFrames(message.frames, connection.start);
    }
  }

  #addFrames(frames, start) {
    this.#timeline.frames.push(...frames.map(({ time, weights }) => ({ time: start + time, weights })));
    this.#playUpTo(start + frames.at(-1).time);
    // A hidden tab does not paint, so advance the timeline here, or it would grow for ever.
    if (document.hidden) this.#currentFrame();
  }

  // Schedule the held audio up to `time`, which its lips have reached.
  #playUpTo(time) {
    while (this.#heldPieces.length) {
      const piece = this.#heldPieces[0];
      const count = Math.min(Math.round((time - piece.time) * this.rate), piece.samples.length);
      if (count <= 0) return;
      const duration = this.#schedule(piece.samples.subarray(0, count), piece.time);
      piece.time += duration;
      piece.samples = piece.samples.subarray(count);
      if (!piece.samples.length) this.#heldPieces.shift();
    }
  }

  // Play samples straight after those before them, or soon if those are over. Returns their duration.
  #schedule(samples, time) {
    const buffer = new AudioBuffer({ length: samples.length, sampleRate: this.rate });
    buffer.copyToChannel(samples, 0);
    const source = new AudioBufferSourceNode(this.#context, { buffer });
    const now = this.#context.currentTime;
    const soon = Math.round((now + START_DELAY_SECONDS) * this.rate) / this.rate; // on a whole sample
    const when = this.#playbackEndsAt > now ? this.#playbackEndsAt : soon;
    source.connect(this.#output);
    source.start(when);
    this.#scheduledPieces.push({ source, time, when, duration: buffer.duration });
    this.#playbackEndsAt = when + buffer.duration;
    return buffer.duration;
  }

  #currentFrame() {
    const time = this.time;
    return time === null ? null : this.#timeline.frameAt(time);
  }

  // Convert what `speak` was given. Bytes may end in the middle of a sample, which the next ones complete.
  #toInt16(audio) {
    if (audio instanceof Float32Array) {
      return Int16Array.from(audio, (x) => Math.max(-32768, Math.min(Math.round(x * 32768), 32767)));
    }
    if (!(audio instanceof ArrayBuffer || ArrayBuffer.isView(audio))) {
      throw new TypeError("speak takes a Float32Array, an Int16Array, or the bytes of one");
    }
    const newBytes = new Uint8Array(audio.buffer ?? audio, audio.byteOffset ?? 0, audio.byteLength);
    const bytes = new Uint8Array(this.#leftoverByte.length + newBytes.length);
    bytes.set(this.#leftoverByte);
    bytes.set(newBytes, this.#leftoverByte.length);
    const sampleCount = Math.floor(bytes.length / 2);
    this.#leftoverByte = bytes.slice(2 * sampleCount);
    return new Int16Array(bytes.buffer, 0, sampleCount);
  }
}

/**
 * Show the lips that a Pipecat or LiveKit agent sends. docs/agents.md describes its messages.
 *
 * @param onWeights Called at each paint in which the weights change.
 * @param {number} [options.delay] How much later than a message its sound is heard, in seconds.
 * @returns `receive(message)`, to be given each of the agent's messages, and `close()`.
 */
export function follow(onWeights, { delay = 0.06 } = {}) {
  const timelines = new Map(); // by their utterances' numbers
  const idleTimeline = new IdleTimeline();
  // A cue says that the sound at time `start` of an `utterance` left with a message that `arrivedAt` a time
  // on the page's clock. It takes effect `delay` later. The cue of a pause has no utterance.
  let pendingCues = [];
  let cue = null;

  function currentFrame() {
    const delayedNow = nowSeconds() - delay;
    while (pendingCues.length && pendingCues[0].arrivedAt <= delayedNow) cue = pendingCues.shift();
    if (!cue) return null;
    for (const utterance of timelines.keys()) {
      if (utterance < cue.utterance) timelines.delete(utterance);
    }
    const time = cue.start + delayedNow - cue.arrivedAt;
    return timelines.get(cue.utterance)?.frameAt(time) ?? null;
  }

  function addCue({ utterance, start }) {
    pendingCues.push({ utterance, start, arrivedAt: nowSeconds() });
  }

  function addLips({ utterance, controls, rows, frames }) {
    if (!timelines.has(utterance)) timelines.set(utterance, new Timeline());
    const timeline = timelines.get(utterance);
    timeline.controls ??= controls; // only an utterance's first message names them
    const newFrames = rows ? rows.map((row) => frameFromRow(row, timeline.controls ?? [])) : frames;
    timeline.frames.push(...newFrames);
  }

  function receive(message) {
    switch (message?.type) {
      case "idle":
        idleTimeline.add(message.faces ?? []);
        break;
      case "reset":
        timelines.clear();
        pendingCues = [];
        cue = null;
        break;
      case "lips":
        addLips(message);
        if ("start" in message) addCue(message);
        break;
      case "playing":
        if ("start" in message) addCue(message);
        break;
      case "paused":
        addCue(message);
        break;
    }
    // A hidden tab does not paint, so advance the timelines here, or they would grow for ever.
    if (document.hidden) currentFrame();
  }

  const close = animate(currentFrame, idleTimeline, onWeights);
  return { receive, close };
}

// A row of a compact message is a time, and then the weight of each control in percent.
function frameFromRow([time, ...percents], controls) {
  const weights = Object.fromEntries(controls.map((name, index) => [name, percents[index] / 100]));
  return { time, weights };
}
