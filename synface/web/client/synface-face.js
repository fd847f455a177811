// Defines the <synface-face> element, a talking face for any page. synface-face.d.ts documents its API.

import { channelsOf } from "./channels.js";
import { createFace } from "./face.js";
import { applyRig, findRig } from "./fit.js";
import { SAMPLE_RATE, listen, loadNetwork } from "./listener.js";
import { connect, follow } from "./synface.js";

const DEFAULT_SERVER = "ws://127.0.0.1:8765";
const RETRY_MS = 1500;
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
  static observedAttributes = ["avatar", "server", "rate", "token", "alive"];

  ready = Promise.resolve();

  #stage = document.createElement("div");
  #drawnFace = createFace(this.#stage);
  #drawnElement = this.#stage.firstChild;
  #messageBox = document.createElement("p");
  #problems = new Map(); // a message or undefined, for each of "avatar", "rig", "server" and "sound"

  #avatarSource = null;
  #avatar; // from `createAvatar`; undefined while the drawn face is shown
  #rig; // from `findRig`, for that avatar
  #loadNumber = 0; // of the newest `load`, so that an older one that finishes later is discarded

  #connection; // a promise of the Speaker, or undefined
  #reconnectTimer;
  #follower; // of an agent's messages
  #stopListening;
  #stopCount = 0; // so that a `listen` that was still starting at a `stop` is discarded

  constructor() {
    super();
    const style = document.createElement("style");
    style.textContent = STYLE;
    this.#messageBox.part = "message";
    this.#messageBox.role = "alert";
    this.attachShadow({ mode: "open" }).append(style, this.#stage, this.#messageBox);
  }

  /** The avatar's three.js object, or null. */
  get model() {
    return this.#avatar?.model.scene ?? null;
  }

  connectedCallback() {
    this.load(this.#avatarSource);
    this.#resetConnection();
  }

  disconnectedCallback() {
    this.stop();
    this.#follower?.close();
    this.#follower = undefined;
    this.#resetConnection();
    this.load(this.#avatarSource); // outside a document, this frees the avatar
  }

  attributeChangedCallback(name, oldValue, newValue) {
    if (newValue === oldValue) return;
    if (name === "avatar") this.load(newValue);
    else this.#resetConnection();
  }

  /** Show a VRM or a GLB, or the drawn face if `source` is null. */
  load(source) {
    this.#avatarSource = source;
    this.#loadNumber += 1;
    const loadNumber = this.#loadNumber;
    const isNewest = () => loadNumber === this.#loadNumber;
    // Start in a microtask, so that of several calls in a row only the last one fetches anything.
    this.ready = Promise.resolve().then(() => this.#loadAvatar(source, isNewest));
    this.ready.catch((error) => {
      if (!isNewest()) return;
      this.#setAvatar(undefined);
      this.#setProblem("avatar", error);
    });
    return this.ready;
  }

  /** Show the weights of a bundled rig, or of the avatar's own shapes. It can be passed as a callback. */
  show = (weights) => {
    const channels = channelsOf(weights);
    if (Object.keys(weights).length) {
      if (channels || this.#hasShapeAmong(weights)) this.#clearProblem("rig");
      else this.#setProblem("rig", new Error('This face cannot follow that rig. Send the rig "channels".'));
    }
    if (this.#avatar) this.#avatar.model.show(avatarWeights(this.#rig, weights, channels));
    else this.#drawnFace.draw(channels ?? {});
  };

  /** Take an agent's message: an object, or its JSON as text or bytes. It can be passed as a callback. */
  receive = (message) => {
    let parsed = message;
    try {
      if (typeof message === "string") parsed = JSON.parse(message);
      else if (message instanceof Uint8Array) parsed = JSON.parse(new TextDecoder().decode(message));
    } catch {
      return; // it is not synface's
    }
    if (!this.isConnected) return;
    this.#follower ??= follow(this.show);
    this.#follower.receive(parsed);
  };

  /** Play mono audio after what came before, with its lips from the server. */
  async speak(audio) {
    const copy = audio.slice(0); // the caller may fill its buffer again while the connection opens
    const speaker = await this.#connect();
    speaker.speak(copy);
  }

  /** End an utterance. Resolves when it has been played. */
  async flush() {
    const speaker = await this.#connection;
    await speaker?.flush();
  }

  /** Speak a whole recording. Resolves when it has been played. */
  async play(source) {
    const { rate } = await this.#connect();
    const buffer = await this.#reportOutcome("sound", decodeMono(source, rate));
    this.speak(buffer.getChannelData(0));
    await this.flush();
  }

  /** Run the file of `synface onnx` here, on a stream, on a recording, or by default on the microphone. */
  async listen(model, sound) {
    this.stop();
    await this.#reportOutcome("sound", this.#startListening(model, sound));
  }

  /** Fall silent, and stop listening. */
  stop() {
    this.#stopCount += 1;
    this.#stopListening?.();
    this.#stopListening = undefined;
    this.#withSpeaker((speaker) => speaker.reset());
  }

  async #loadAvatar(source, isNewest) {
    let opened;
    if (isNewest() && source && this.isConnected) opened = await withSourceName(source, openAvatar(source));
    if (!isNewest()) {
      opened?.avatar.dispose();
      return;
    }
    this.#setAvatar(opened?.avatar, opened?.rig);
    this.#clearProblem("avatar");
    this.dispatchEvent(new Event("load"));
  }

  // Replace the avatar. With none, the drawn face is shown.
  #setAvatar(avatar, rig) {
    this.#avatar?.dispose();
    this.#avatar = avatar;
    this.#rig = rig;
    this.#stage.replaceChildren(avatar?.canvas ?? this.#drawnElement);
  }

  #hasShapeAmong(weights) {
    if (!this.#avatar) return false;
    const { targets, expressions } = this.#avatar.model.shapes;
    return [...targets, ...expressions].some((name) => name in weights);
  }

  async #startListening(model, sound) {
    const stopCount = this.#stopCount;
    let lastWeights = {};
    const onWeights = (weights) => {
      lastWeights = weights;
      this.show(weights);
    };
    const onEnd = (error) => {
      this.stop();
      if (error) this.#setProblem("sound", error);
      else this.dispatchEvent(new Event("ended"));
    };

    const network = await withSourceName(model, readBytes(model).then(loadNetwork));
    const isRecording = sound && !(sound instanceof MediaStream);
    const input = isRecording ? await decodeMono(sound, SAMPLE_RATE) : sound;
    const stopInput = await listen(network, input, onWeights, onEnd);
    if (stopCount !== this.#stopCount) {
      stopInput();
      return;
    }
    this.#stopListening = () => {
      stopInput();
      this.show(Object.fromEntries(Object.keys(lastWeights).map((name) => [name, 0])));
    };
  }

  // Return a promise of the Speaker, opening a connection if there is none.
  #connect() {
    if (this.#connection) return this.#connection;
    const connection = connect(this.getAttribute("server") || DEFAULT_SERVER, {
      rig: "channels",
      rate: this.getAttribute("rate") ?? undefined,
      token: this.getAttribute("token") ?? undefined,
      alive: this.hasAttribute("alive"),
      onWeights: this.show,
      onError: (error) => {
        connection.then(closeWhenPlayed);
        this.#onConnectionLost(connection, error);
      },
    });
    this.#connection = connection;
    connection.then(
      () => this.#clearProblem("server"),
      (error) => this.#onConnectionLost(connection, error),
    );
    return connection;
  }

  #onConnectionLost(connection, error) {
    if (this.#connection !== connection) return;
    this.#connection = undefined;
    const wasOnlyIdle = /--idle-timeout/.test(error.message);
    if (wasOnlyIdle) {
      this.#resetConnection();
      return;
    }
    this.#setProblem("server", error);
    if (this.hasAttribute("server")) {
      this.#reconnectTimer = setTimeout(() => this.#resetConnection(), RETRY_MS);
    }
  }

  // Close the connection. Open another if the element is in a document and names a server.
  #resetConnection() {
    clearTimeout(this.#reconnectTimer);
    this.#withSpeaker((speaker) => speaker.close());
    this.#connection = undefined;
    if (!this.hasAttribute("server")) this.#clearProblem("server");
    else if (this.isConnected) this.#reconnectTimer = setTimeout(() => this.#connect());
  }

  // Call `action` once the present connection is open. A failure to open is reported by `#connect`.
  #withSpeaker(action) {
    this.#connection?.then(action, () => {});
  }

  // Set or clear a topic's problem when a promise settles, and return that promise.
  #reportOutcome(topic, promise) {
    promise.then(
      () => this.#clearProblem(topic),
      (error) => this.#setProblem(topic, error),
    );
    return promise;
  }

  // Show an error and fire an "error" event, unless the topic has the same one already.
  #setProblem(topic, error) {
    const { message } = error;
    if (this.#problems.get(topic) === message) return;
    this.#problems.set(topic, message);
    this.#renderProblems();
    this.dispatchEvent(new ErrorEvent("error", { message, error }));
  }

  #clearProblem(topic) {
    if (this.#problems.get(topic) === undefined) return;
    this.#problems.set(topic, undefined);
    this.#renderProblems();
  }

  #renderProblems() {
    this.#messageBox.textContent = [...this.#problems.values()].filter(Boolean).join(" ");
  }
}

// Translate a rig's `weights`, and the `channels` that were recovered from them, for an avatar's own rig.
function avatarWeights({ mouth, alive, exclusive }, weights, channels) {
  if (!channels) return weights; // they may be named after the avatar's own shapes
  const translated = applyRig(channels.isAlive ? { ...alive, ...mouth } : mouth, channels, exclusive);
  if (channels.isAlive) {
    translated.headYaw = weights.headYaw ?? 0;
    translated.headPitch = weights.headPitch;
    translated.headRoll = weights.headRoll;
  }
  const areBothArkit = "jawOpen" in weights && "mouthClose" in mouth; // and then the originals are exact
  return areBothArkit ? { ...translated, ...weights } : translated;
}

// Load a 3D model and find its rig. three.js is imported only now, since the drawn face does not need it.
async function openAvatar(source) {
  const avatarModule = import("./avatar.js").catch(() => {
    throw new Error("three.js and three-vrm did not load; run `synface warm-up` once online, or bundle them");
  });
  const [{ createAvatar }, bytes] = await Promise.all([avatarModule, readBytes(source)]);
  const avatar = await createAvatar(bytes);
  const rig = findRig(avatar.model.shapes);
  if (!rig.mouth) {
    avatar.dispose();
    throw new Error("found no mouth in it; `synface rig` lists its shapes");
  }
  return { avatar, rig };
}

async function closeWhenPlayed(speaker) {
  await speaker.flush();
  speaker.close();
}

// Decode a recording into an AudioBuffer of one channel at `rate`.
function decodeMono(source, rate) {
  async function decode(bytes) {
    const buffer = await new OfflineAudioContext(1, 1, rate).decodeAudioData(bytes).catch(() => {
      throw new Error("this browser cannot read it as sound");
    });
    const mixer = new OfflineAudioContext(1, buffer.length, rate);
    const player = new AudioBufferSourceNode(mixer, { buffer });
    player.connect(mixer.destination);
    player.start();
    return mixer.startRendering();
  }

  return withSourceName(source, readBytes(source).then(decode));
}

// Read a URL, a Blob or an ArrayBuffer into a new ArrayBuffer.
async function readBytes(source) {
  if (source instanceof Blob) return source.arrayBuffer();
  if (source instanceof ArrayBuffer) return source.slice(0);
  const response = await fetch(source);
  if (!response.ok) throw new Error(`its server answered ${response.status}`);
  return response.arrayBuffer();
}

// If a promise rejects, put the name of the file that it was working on in the error.
function withSourceName(source, promise) {
  return promise.catch((error) => {
    const isContents = source instanceof Blob || source instanceof ArrayBuffer;
    const name = source.name ?? (isContents ? "the file" : source);
    throw new Error(`Cannot use ${name}: ${error.message}`);
  });
}

if (globalThis.customElements && !customElements.get("synface-face")) {
  customElements.define("synface-face", SynfaceFace);
}
