// Defines the <synface-face> element, a talking face for any page. synface-face.d.ts documents its API.
//
// Its state has three parts:
// - The source says whose weights move the face: "server", "agent" or "listener". The others' are ignored.
// - The turn is all that has been asked for since the last `stop`, with a queue that keeps speech in order.
//   `stop` aborts it, which settles each of its promises at once.
// - The connection to the server is kept by a `Voice`, in speech.js.

import { startSound } from "./autoplay.js";
import { Display, openAvatar } from "./display.js";
import { RuntimeError, SAMPLE_RATE, listen, loadNetwork, loadRuntime } from "./listener.js";
import { blaming, decodeMono, readBytes } from "./sources.js";
import { Voice } from "./speech.js";
import { follow, restWeights } from "./synface.js";

// The attribute that each of these properties reflects.
const ATTRIBUTES = { server: "server", rate: "rate", token: "token", mouthShapes: "mouth-shapes" };
const BLOCKED = "This browser plays no sound until you click the page or press a key.";
const STYLE = `
  :host {
    display: inline-block;
    position: relative;
    width: 300px;
    aspect-ratio: 15 / 17;
  }
  :host([hidden]), p:empty {
    display: none;
  }
  svg, canvas {
    position: absolute;
    inset: 0;
    width: 100%;
    height: 100%;
  }
  p {
    position: absolute;
    inset: auto 0 0;
    margin: 0;
    padding: 8px;
    overflow-wrap: anywhere;
    font: 13px system-ui, sans-serif;
    color: #f0c36d;
    background: #10161de0;
  }`;

// Where there is no DOM, as in a framework's server-side rendering, importing this module does nothing.
const BaseElement = globalThis.HTMLElement ?? Object;

/** Shows the drawn face or a 3D avatar, with lips from a server, an agent or an ONNX file. */
export class SynfaceFace extends BaseElement {
  static observedAttributes = ["avatar", "alive", ...Object.values(ATTRIBUTES)];

  static {
    for (const [property, attribute] of Object.entries(ATTRIBUTES)) {
      Object.defineProperty(this.prototype, property, {
        get() {
          return this.getAttribute(attribute);
        },
        set(value) {
          if (value === null || value === undefined) this.removeAttribute(attribute);
          else this.setAttribute(attribute, value);
        },
      });
    }
  }

  ready = Promise.resolve();

  #display = new Display();
  #messageBox = document.createElement("p");
  #problems = new Map(); // a message for any of "avatar", "rig", "server", "sound" and "autoplay"
  #isInDocument = false; // it stays true while the element is only being moved
  #avatarSource = null;
  #loadNumber = 0; // of the newest `load`, so that an older one that finishes later is discarded

  #source = "server";
  #sourceWeights = {}; // the last that it gave
  #turn = createTurn();
  #follower = null; // of an agent's messages
  #voice = new Voice(
    (weights) => this.#showFrom("server", weights),
    (error) => this.#setProblem("server", error),
  );

  constructor() {
    super();
    const style = document.createElement("style");
    style.textContent = STYLE;
    this.#messageBox.part = "message";
    this.#messageBox.role = "alert";
    this.attachShadow({ mode: "open" }).append(style, this.#display.element, this.#messageBox);
  }

  /** The avatar's three.js object, or null. */
  get model() {
    return this.#display.model;
  }

  /** The avatar that was last asked for, or null. Setting it is the same as calling `load`. */
  get avatar() {
    return this.#avatarSource;
  }

  set avatar(source) {
    if ((source ?? null) !== this.#avatarSource) this.load(source);
  }

  /** Whether the attribute `alive` is present. */
  get alive() {
    return this.hasAttribute("alive");
  }

  set alive(isAlive) {
    this.toggleAttribute("alive", Boolean(isAlive) || isAlive === "");
  }

  connectedCallback() {
    if (this.#isInDocument) return;
    this.#isInDocument = true;
    // A property that was set before this module had loaded hides the accessor, until it is set again.
    for (const name of ["avatar", "alive", ...Object.keys(ATTRIBUTES)]) {
      if (!Object.hasOwn(this, name)) continue;
      const value = this[name];
      delete this[name];
      this[name] = value;
    }
    this.load(this.#avatarSource);
    this.#configureVoice();
  }

  disconnectedCallback() {
    setTimeout(() => {
      if (this.isConnected || !this.#isInDocument) return;
      this.#isInDocument = false;
      this.stop();
      this.#follower?.close();
      this.#follower = null;
      this.#configureVoice();
      this.#voice.close();
      this.load(this.#avatarSource); // outside a document, this frees the avatar
    });
  }

  attributeChangedCallback(name, oldValue, newValue) {
    if (newValue === oldValue) return;
    if (name === "avatar") this.load(newValue);
    else if (name === "mouth-shapes") this.load(this.#avatarSource);
    else this.#configureVoice();
  }

  /** Show a VRM or a GLB, or the drawn face if `source` is null. */
  load(source) {
    this.#avatarSource = source ?? null;
    this.#loadNumber += 1;
    const loadNumber = this.#loadNumber;
    const isNewest = () => loadNumber === this.#loadNumber;
    // Start in a microtask, so that of several calls in a row only the last one fetches anything.
    this.ready = Promise.resolve().then(() => this.#loadAvatar(source, isNewest));
    this.ready.catch((error) => {
      if (!isNewest()) return;
      this.#display.set();
      this.#setProblem("avatar", error);
    });
    return this.ready;
  }

  /** Show the weights of a bundled rig, or of the avatar's own shapes. It can be passed as a callback. */
  show = (weights) => {
    const isUnderstood = this.#display.show(weights);
    if (isUnderstood) this.#setProblem("rig");
    else if (Object.keys(weights).length) {
      this.#setProblem("rig", new Error('This face cannot follow that rig. Send the rig "channels".'));
    }
  };

  /** Take an agent's message: an object, or its JSON as text or bytes. It can be passed as a callback. */
  receive = (message) => {
    const parsed = parseMessage(message);
    if (!parsed || !this.#isInDocument) return;
    const takesOver = parsed.type === "lips" || (parsed.type === "idle" && !this.#turn.hasSpeech);
    if (takesOver && this.#source === "server") this.#setSource("agent");
    this.#follower ??= follow((weights) => this.#showFrom("agent", weights));
    this.#follower.receive(parsed);
  };

  /** Play mono audio after what came before, with its lips from the server. */
  speak(audio) {
    const copy = audio?.slice?.(0); // the caller may fill its buffer again while this waits its turn
    return this.#speakInTurn(async () => copy, { flushes: false });
  }

  /** End an utterance. Resolves when it has been played. */
  flush() {
    if (!this.#turn.hasSpeech) return Promise.resolve();
    return this.#speakInTurn(async () => new Int16Array(0), { flushes: true });
  }

  /** Speak a whole recording after what came before. Resolves when it has been played. */
  play(recording) {
    const decode = async (signal) => {
      const buffer = await decodeMono(recording, this.#voice.rate, signal);
      return buffer.getChannelData(0);
    };
    return this.#speakInTurn(decode, { flushes: true });
  }

  /** Run the file of `synface onnx` here, on a stream, on a recording, or by default on the microphone. */
  listen(model, sound) {
    this.stop();
    this.#setSource("listener");
    return this.#runInTurn(async ({ signal }) => {
      const context = await this.#startListening(model, sound, signal);
      await this.#requireSound(context, signal);
    });
  }

  /** Fall silent, stop listening, and drop all that is waiting. */
  stop() {
    this.#turn.controller.abort();
    this.#turn = createTurn();
    this.#voice.reset();
    this.#follower?.receive({ type: "reset" });
    this.#setProblem("autoplay");
    if (this.#source === "listener") this.#setSource("server");
  }

  #configureVoice() {
    const { server, rate, token, alive } = this;
    const staysConnected = this.#isInDocument && server !== null;
    this.#voice.configure({ server, rate, token: token ?? undefined, alive, staysConnected });
  }

  async #loadAvatar(source, isNewest) {
    let opened;
    if (isNewest() && source && this.#isInDocument) opened = await openAvatar(source, this.mouthShapes);
    if (!isNewest()) {
      opened?.avatar.dispose();
      return;
    }
    this.#display.set(opened);
    this.#setProblem("avatar");
    this.dispatchEvent(new Event("load"));
  }

  // Give the face to another source, and put whatever the last one moved to rest.
  #setSource(source) {
    if (source === this.#source) return;
    this.#source = source;
    this.show(restWeights(this.#sourceWeights));
    this.#sourceWeights = {};
  }

  #showFrom(source, weights) {
    if (source !== this.#source) return;
    this.#sourceWeights = weights;
    this.show(weights);
  }

  // Run `work(turn)`. The promise resolves at once on `stop`. A failure is shown, so it counts as handled.
  #runInTurn(work) {
    const turn = this.#turn;
    const { signal } = turn;
    const outcome = new Promise((resolve, reject) => {
      const onStop = () => resolve();
      signal.addEventListener("abort", onStop);
      work(turn)
        .then(resolve, (error) => {
          if (signal.aborted) return;
          reject(error);
          if (error.message !== BLOCKED) this.#setProblem("sound", error);
        })
        .finally(() => signal.removeEventListener("abort", onStop));
    });
    outcome.catch(() => {});
    return outcome;
  }

  // Play the audio that `getAudio(signal)` resolves to, after all that was asked for before it.
  #speakInTurn(getAudio, { flushes }) {
    if (this.#source === "listener") this.stop();
    this.#setSource("server");
    this.#setProblem("sound");
    return this.#runInTurn(async (turn) => {
      const { signal } = turn;
      const loading = Promise.allSettled([getAudio(signal), turn.queue]);
      const started = loading.then(async ([{ value: audio, reason }]) => {
        signal.throwIfAborted();
        if (reason) throw reason;
        const speaker = await this.#voice.speaker(signal);
        signal.throwIfAborted();
        speaker.speak(audio);
        return { context: speaker.context, played: flushes ? speaker.flush() : null };
      });
      turn.queue = started;
      turn.hasSpeech = true;
      const { context, played } = await started;
      const starting = this.#requireSound(context, signal);
      if (played) await Promise.all([starting, played]);
      else starting.catch(() => {}); // a piece is queued all the same, and the message says what to do
    });
  }

  async #startListening(model, sound, signal) {
    const onEnd = (error) => {
      this.stop();
      if (error) this.#setProblem("sound", error);
      else this.dispatchEvent(new Event("ended"));
    };
    const onWeights = (weights) => this.#showFrom("listener", weights);
    try {
      const isRecording = sound && !(sound instanceof MediaStream);
      const [runtime, bytes, input] = await Promise.all([
        loadRuntime(),
        readBytes(model, signal).catch(blaming(model)),
        isRecording ? decodeMono(sound, SAMPLE_RATE, signal) : sound,
      ]);
      const network = await loadNetwork(runtime, bytes).catch((error) => {
        if (error instanceof RuntimeError) throw error;
        blaming(model)(error);
      });
      const context = await listen(network, input, { signal, onWeights, onEnd });
      this.#setProblem("sound");
      return context;
    } catch (error) {
      // After this call's promise has been rejected, release whatever had been opened.
      setTimeout(() => signal.aborted || this.stop());
      throw error;
    }
  }

  // Reject if the browser keeps a context silent. The message stays until the user's click starts it.
  async #requireSound(context, signal) {
    const { isBlocked, started } = startSound(context);
    if (!(await isBlocked) || signal.aborted) return;
    const error = new Error(BLOCKED);
    this.#setProblem("autoplay", error);
    started.then(() => this.#setProblem("autoplay"));
    throw error;
  }

  // Show a topic's error and fire an "error" event, unless it has that one already. With none, clear it.
  #setProblem(topic, error) {
    const message = error?.message;
    if (this.#problems.get(topic) === message) return;
    this.#problems.set(topic, message);
    this.#messageBox.textContent = [...this.#problems.values()].filter(Boolean).join(" ");
    if (error) this.dispatchEvent(new ErrorEvent("error", { message, error }));
  }
}

// `queue` settles when the last speech that was asked for has been given to the Speaker, or has failed.
function createTurn() {
  const controller = new AbortController();
  return { controller, signal: controller.signal, queue: Promise.resolve(), hasSpeech: false };
}

// Return an agent's message as an object, or null if it is not JSON, and so not synface's.
function parseMessage(message) {
  try {
    if (typeof message === "string") return JSON.parse(message);
    return message instanceof Uint8Array ? JSON.parse(new TextDecoder().decode(message)) : message;
  } catch {
    return null;
  }
}

if (globalThis.customElements && !customElements.get("synface-face")) {
  customElements.define("synface-face", SynfaceFace);
}
