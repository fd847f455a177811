// synface's client for browsers. It needs no build step; synface.d.ts explains each part.

const LEAD = 0.08; // seconds from a piece's lips arriving until its sound starts, when none is playing
const STALE = 0.25; // seconds after its last frame at which a mouth falls to rest
const LATE = 0.05; // seconds for which shut lips wait for a paint
const IDLE_LEAD = 0.15, EASE = 0.12; // seconds: before idle faces show, and for the head to change over
const CONTACT = { PP: 0.99, FF: 0.99, closure: 0.99, lip_to_teeth: 0.99, viseme_PP: 0.89, viseme_FF: 0.89,
  mouthPressLeft: 0.44, mouthRollLower: 0.69 };

const seconds = () => performance.now() / 1000;
const isContact = ({ weights }) => Object.entries(CONTACT).some(([name, least]) => weights[name] >= least);

// Frames waiting for their time.
class Timeline {
  frames = [];
  #shown = null;

  // The newest frame that is due at `time`, or null for rest. A slow screen does not skip shut lips.
  at(time) {
    while (this.frames.length && this.frames[0].time <= time) {
      const before = this.#shown, frame = (this.#shown = this.frames.shift());
      if (time - frame.time < LATE && isContact(frame) && !(before && isContact(before))) break;
    }
    return this.#shown && time - this.#shown.time < STALE ? this.#shown : null;
  }
}

// A living face between utterances. Its frames come in real time, and leave out what is at 0.
class Idling extends Timeline {
  #offset = NaN;

  add(faces) {
    if (!(Math.abs(faces[0]?.time + this.#offset - seconds() - IDLE_LEAD) < 2 * IDLE_LEAD)) {
      this.#offset = seconds() + IDLE_LEAD - faces[0]?.time;
    }
    this.frames = this.frames.filter(({ time }) => time > seconds() - STALE);
    this.frames.push(...faces.map(({ time, weights }) => ({ time: time + this.#offset, weights, isIdle: true })));
  }
}

// Calls back at each paint while the weights change. At rest every control is 0, but `sil`.
function animate(spoken, idling, onWeights) {
  let last = null, shown = {}, request, changedAt = -Infinity, paintedAt = seconds();
  const resting = (name) => [name, /(^|_)sil$/i.test(name) ? 1 : 0];
  const paint = () => {
    request = requestAnimationFrame(paint);
    const now = seconds(), frame = spoken() ?? idling.at(now), step = now - paintedAt;
    paintedAt = now;
    if (!frame !== !last || frame?.isIdle !== last?.isIdle) changedAt = now;
    const isEasing = now < changedAt + 5 * EASE && "headYaw" in shown;
    if (frame === last && !isEasing) return;
    const weights = { ...Object.fromEntries(Object.keys(shown).map(resting)), ...frame?.weights };
    for (const name of isEasing && now + 2 * step < changedAt + 5 * EASE ? ["headYaw", "headPitch", "headRoll"] : []) {
      weights[name] += ((shown[name] ?? 0) - weights[name]) * Math.exp(-step / EASE);
    }
    [last, shown] = [frame, weights];
    onWeights(weights, frame && !frame.isIdle ? frame.time : null);
  };
  paint();
  return () => cancelAnimationFrame(request);
}

// The moment on a context's clock that is being heard. Safari's own answer can be far out.
export function heardTime(context) {
  const { contextTime, performanceTime } = context.getOutputTimestamp?.() ?? {};
  const stated = contextTime + (context.state === "running" ? (performance.now() - performanceTime) / 1000 : 0);
  const behind = context.currentTime - stated;
  if (performanceTime && behind > -0.05 && behind < 0.5) return stated;
  return context.currentTime - (context.outputLatency ?? context.baseLatency ?? 0);
}

export async function connect(url, { onWeights, onError, context, output, ...query } = {}) {
  const address = new URL(url);
  if (address.pathname === "/") address.pathname = "/lips";
  for (const [key, value] of Object.entries(query)) {
    if (value !== undefined) address.searchParams.set(key, typeof value === "boolean" ? Number(value) : value);
  }
  address.searchParams.set("format", "s16le");
  const socket = new WebSocket(address);
  const ready = await new Promise((resolve, reject) => {
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      message.type === "ready" ? resolve(message) : reject(new Error(message.message));
    };
    socket.onclose = () => reject(new Error(
      `synface did not answer at ${address.host}: is it running, with --allow-origin ${location.origin} and this token?`,
    ));
  });
  return new Speaker(socket, ready, { onWeights, onError, context, output });
}

class Speaker {
  #socket; #context; #output; #ownsContext; #stop; #onError;
  #timeline = new Timeline();
  #idling = new Idling();
  #held = []; // sound whose lips have not come yet: { time, samples }
  #playing = []; // { source, time, when, length }
  #sent = 0; // samples
  #odd = new Uint8Array(0);
  #answers = []; // who waits for each flush and reset
  #resets = 0; // that have not been answered: lips until then are of sound that was dropped
  #endsAt = 0;

  constructor(socket, ready, { onWeights = () => {}, onError = console.error, context, output }) {
    this.rate = ready.rate;
    this.controls = ready.controls;
    this.#socket = socket;
    this.#onError = onError;
    this.#ownsContext = !context && !output;
    // At the sound's own rate, pieces join without a click.
    this.#context = context ?? output?.context ?? new AudioContext({ sampleRate: ready.rate });
    this.#output = output ?? this.#context.destination;
    this.#stop = animate(() => this.#frame(), this.#idling, onWeights);
    let cause = "the connection to synface closed";
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      message.type === "error" ? (cause = message.message) : this.#receive(message);
    };
    socket.onclose = () => {
      this.#release(Infinity); // the sound goes on without lips
      this.#answers.splice(0).forEach((answer) => answer());
      this.#onError(new Error(cause));
    };
  }

  get time() {
    const now = heardTime(this.#context);
    const piece = this.#playing.findLast(({ when }) => when <= now);
    this.#playing.splice(0, this.#playing.indexOf(piece));
    if (!piece) return null;
    return now < piece.when + piece.length + STALE ? piece.time + now - piece.when : null;
  }

  speak(audio) {
    const pcm = this.#toInt16(audio);
    if (!pcm.length) return;
    this.#context.resume();
    this.#held.push({ time: this.#sent / this.rate, samples: Float32Array.from(pcm, (x) => x / 32768) });
    this.#sent += pcm.length;
    if (!this.#isOpen) return this.#release(Infinity);
    for (let at = 0; at < pcm.length; at += 1 << 20) this.#socket.send(pcm.subarray(at, at + (1 << 20)));
  }

  async flush() {
    await this.#command("flush");
    while (this.#context.state !== "closed" && this.#context.currentTime < this.#endsAt) {
      await new Promise((resolve) => setTimeout(resolve, 20));
    }
  }

  reset() {
    this.#playing.splice(0).forEach(({ source }) => source.stop());
    this.#held = [];
    this.#timeline = new Timeline();
    this.#endsAt = 0;
    this.#resets += 1;
    return this.#command("reset");
  }

  close() {
    this.#onError = () => {};
    this.reset();
    this.#socket.close();
    this.#idling.frames = [];
    requestAnimationFrame(() => this.#stop()); // one more paint, to come to rest
    if (this.#ownsContext) this.#context.close();
  }

  get #isOpen() {
    return this.#socket.readyState === WebSocket.OPEN;
  }

  #command(type) {
    this.#odd = new Uint8Array(0);
    if (!this.#isOpen) return Promise.resolve();
    this.#socket.send(JSON.stringify({ type }));
    return new Promise((resolve) => this.#answers.push(resolve));
  }

  #receive(message) {
    if (message.type === "warning") console.warn(`synface: ${message.message}`);
    else if (message.type === "idle") this.#idling.add(message.faces);
    else if (message.type === "reset") this.#resets -= 1;
    else if (!this.#resets && message.type === "flushed") this.#release(message.time);
    else if (!this.#resets && message.frames?.length) {
      this.#timeline.frames.push(...message.frames);
      this.#release(message.frames.at(-1).time);
      if (document.hidden) this.#frame(); // a hidden tab does not paint, and must not gather frames for ever
    }
    if (message.type === "reset" || message.type === "flushed") this.#answers.shift()?.();
  }

  // Play the sound up to `time`, whose lips are here.
  #release(time) {
    while (this.#held.length) {
      const piece = this.#held[0];
      const count = Math.min(Math.round((time - piece.time) * this.rate), piece.samples.length);
      if (count <= 0) return;
      const buffer = new AudioBuffer({ length: count, sampleRate: this.rate });
      buffer.copyToChannel(piece.samples.subarray(0, count), 0);
      const source = new AudioBufferSourceNode(this.#context, { buffer });
      const now = this.#context.currentTime;
      const when = this.#endsAt > now ? this.#endsAt : Math.round((now + LEAD) * this.rate) / this.rate;
      source.connect(this.#output);
      source.start(when);
      this.#playing.push({ source, time: piece.time, when, length: buffer.duration });
      this.#endsAt = when + buffer.duration;
      piece.time += buffer.duration;
      piece.samples = piece.samples.subarray(count);
      if (!piece.samples.length) this.#held.shift();
    }
  }

  #frame() {
    const time = this.time;
    return time === null ? null : this.#timeline.at(time);
  }

  #toInt16(audio) {
    if (audio instanceof Float32Array) {
      return Int16Array.from(audio, (x) => Math.max(-32768, Math.min(Math.round(x * 32768), 32767)));
    }
    if (!(audio instanceof ArrayBuffer || ArrayBuffer.isView(audio))) {
      throw new TypeError("speak takes a Float32Array, an Int16Array, or the bytes of one");
    }
    const fresh = new Uint8Array(audio.buffer ?? audio, audio.byteOffset ?? 0, audio.byteLength);
    const bytes = new Uint8Array(this.#odd.length + fresh.length);
    bytes.set(this.#odd);
    bytes.set(fresh, this.#odd.length);
    this.#odd = bytes.slice(bytes.length & ~1);
    return new Int16Array(bytes.buffer, 0, bytes.length >> 1);
  }
}

export function follow(onWeights, { delay = 0.06 } = {}) {
  let timelines = new Map(), playing = null;
  const now = () => seconds() - delay, idling = new Idling();
  let next = []; // messages that tell the time, waiting for their sound to pass the audio's buffers
  const current = () => {
    while (next.length && next[0].arrival <= now()) playing = next.shift();
    for (const number of timelines.keys()) if (number < playing?.utterance) timelines.delete(number);
    return timelines.get(playing?.utterance)?.at(playing.start + now() - playing.arrival) ?? null;
  };
  const close = animate(current, idling, onWeights);
  function receive(message) {
    if (message?.type === "idle") idling.add(message.faces ?? []);
    if (message?.type === "reset") [timelines, playing, next] = [new Map(), null, []];
    if (message?.type === "lips") {
      if (!timelines.has(message.utterance)) timelines.set(message.utterance, new Timeline());
      const timeline = timelines.get(message.utterance);
      timeline.controls ??= message.controls;
      const named = (values) => Object.fromEntries((timeline.controls ?? []).map((name, n) => [name, values[n] / 100]));
      const rows = message.rows?.map(([time, ...values]) => ({ time, weights: named(values) }));
      timeline.frames.push(...(rows ?? message.frames));
    }
    if (message?.type === "paused" || (["lips", "playing"].includes(message?.type) && "start" in message)) {
      next.push({ utterance: message.utterance, start: message.start, arrival: now() + delay });
    }
    if (document.hidden) current();
  }
  return { receive, close };
}
