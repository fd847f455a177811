// The <synface-face> element. synface-face.d.ts explains each part.

import { createFace } from "./face.js";
import { applyRig, channelsOf, findRig } from "./fit.js";
import { listen, loadNetwork } from "./listener.js";
import { connect, follow } from "./synface.js";

const USUAL_SERVER = "ws://127.0.0.1:8765", RETRY_MS = 1500;
const STYLE = `
  :host { display: inline-block; position: relative; width: 300px; aspect-ratio: 15 / 17; }
  :host([hidden]), p:empty { display: none; }
  svg, canvas { position: absolute; inset: 0; width: 100%; height: 100%; }
  p { position: absolute; inset: auto 0 0; margin: 0; padding: 8px; overflow-wrap: anywhere;
      font: 13px system-ui, sans-serif; color: #f0c36d; background: #10161de0; }`;

async function bytesOf(source) {
  if (source instanceof Blob) return source.arrayBuffer();
  if (source instanceof ArrayBuffer) return source.slice(0);
  const reply = await fetch(source);
  if (!reply.ok) throw new Error(`its server answered ${reply.status}`);
  return reply.arrayBuffer();
}

const nameOf = (source) => source.name ?? (source instanceof Blob || source instanceof ArrayBuffer ? "the file" : source);
const blaming = (source, work) => work.catch((error) => {
  throw new Error(`Cannot use ${nameOf(source)}: ${error.message}`);
});

// Where there is no page, as in a framework's server, importing this does nothing.
export class SynfaceFace extends (globalThis.HTMLElement ?? Object) {
  static observedAttributes = ["avatar", "server", "rate", "token", "alive"];
  ready = Promise.resolve();
  #stage = document.createElement("div");
  #message = document.createElement("p");
  #problems = new Map(); // by what has each
  #drawn = createFace(this.#stage);
  #portrait = this.#stage.firstChild;
  #source = null; #avatar; #rig; #loads = 0;
  #speaker; #retry; #follower; #stopListening; #listens = 0;

  constructor() {
    super();
    const style = Object.assign(document.createElement("style"), { textContent: STYLE });
    Object.assign(this.#message, { part: "message", role: "alert" });
    this.attachShadow({ mode: "open" }).append(style, this.#stage, this.#message);
  }

  get model() {
    return this.#avatar?.model.scene ?? null;
  }

  connectedCallback() {
    this.load(this.#source);
    this.#reconnect();
  }

  disconnectedCallback() {
    this.stop();
    this.#follower = void this.#follower?.close();
    this.#reconnect();
    this.load(this.#source);
  }

  attributeChangedCallback(name, before, value) {
    if (value !== before) name === "avatar" ? this.load(value) : this.#reconnect();
  }

  load(source) {
    const turn = ++this.#loads;
    this.#source = source;
    this.ready = Promise.resolve().then(async () => {
      const isWanted = () => turn === this.#loads;
      const [avatar, rig] = isWanted() && source && this.isConnected ? await blaming(source, this.#open(source)) : [];
      if (!isWanted()) return avatar?.dispose();
      this.#wear(avatar, rig);
      this.#report("avatar");
      this.dispatchEvent(new Event("load"));
    });
    this.ready.catch((error) => turn === this.#loads && (this.#wear(), this.#report("avatar", error)));
    return this.ready;
  }

  show = (weights) => {
    const channels = channelsOf(weights), { targets = [], expressions = [] } = this.#avatar?.model.shapes ?? {};
    const isKnown = channels || [...targets, ...expressions].some((name) => name in weights);
    if (Object.keys(weights).length) {
      this.#report("rig", !isKnown && new Error("This face cannot follow that rig. Send the rig \"channels\"."));
    }
    if (!this.#avatar) return this.#drawn.draw(channels ?? {});
    const { mouth, alive } = this.#rig, { headYaw = 0, headPitch, headRoll } = weights;
    const moved = channels && applyRig(channels.isAlive ? { ...alive, ...mouth } : mouth, channels);
    const isExact = !channels || ("jawOpen" in weights && "jawOpen" in mouth);
    this.#avatar.model.show({ ...moved, ...(channels?.isAlive && { headYaw, headPitch, headRoll }), ...(isExact && weights) });
  };

  receive = (message) => {
    const isText = typeof message === "string";
    const isBytes = message instanceof Uint8Array;
    try {
      message = isText || isBytes ? JSON.parse(isText ? message : new TextDecoder().decode(message)) : message;
    } catch {
      return; // it is not synface's
    }
    if (this.isConnected) (this.#follower ??= follow(this.show)).receive(message);
  };

  async speak(audio) {
    const own = audio.slice(0); // the caller may fill its buffer again while the connection opens
    (await this.#connect()).speak(own);
  }

  async flush() {
    await (await this.#speaker)?.flush();
  }

  async play(source) {
    const { rate } = await this.#connect();
    const sound = await this.#reporting("sound", decode(source, rate));
    this.speak(sound.getChannelData(0));
    await this.flush();
  }

  async listen(model, sound) {
    this.stop();
    const turn = this.#listens;
    let last = {};
    await this.#reporting("sound", (async () => {
      const network = await blaming(model, bytesOf(model).then(loadNetwork));
      const heard = !sound || sound instanceof MediaStream ? sound : await decode(sound, 16000);
      const stop = await listen(network, heard, (weights) => this.show((last = weights)), (error) => {
        this.stop();
        error ? this.#report("sound", error) : this.dispatchEvent(new Event("ended"));
      });
      if (turn !== this.#listens) return stop();
      this.#stopListening = () => (stop(), this.show(Object.fromEntries(Object.keys(last).map((name) => [name, 0]))));
    })());
  }

  stop() {
    this.#listens += 1;
    this.#stopListening = void this.#stopListening?.();
    this.#speaker?.then((speaker) => speaker.reset(), () => {});
  }

  async #open(source) {
    const renderer = import("./avatar.js").catch(() => {
      throw new Error("three.js and three-vrm did not load; run `synface warm-up` once online, or bundle them");
    });
    const [{ createAvatar }, bytes] = await Promise.all([renderer, bytesOf(source)]);
    const avatar = await createAvatar(bytes), rig = findRig(avatar.model.shapes);
    if (rig.mouth) return [avatar, rig];
    avatar.dispose();
    throw new Error("found no mouth in it; `synface rig` lists its shapes");
  }

  #wear(avatar, rig) {
    this.#avatar?.dispose();
    [this.#avatar, this.#rig] = [avatar, rig];
    this.#stage.replaceChildren(avatar?.canvas ?? this.#portrait);
  }

  #connect() {
    const setting = (name) => this.getAttribute(name) ?? undefined;
    const lost = (error) => {
      if (this.#speaker !== opening) return;
      this.#speaker = undefined;
      if (/--idle-timeout/.test(error.message)) return this.#reconnect();
      this.#report("server", error);
      if (this.hasAttribute("server")) this.#retry = setTimeout(() => this.#reconnect(), RETRY_MS);
    };
    if (this.#speaker) return this.#speaker;
    const opening = (this.#speaker = connect(setting("server") || USUAL_SERVER, {
      rig: "channels", rate: setting("rate"), token: setting("token"), alive: this.hasAttribute("alive"),
      onWeights: this.show,
      onError: (error) => (opening.then((old) => old.flush().then(() => old.close())), lost(error)),
    }));
    opening.then(() => this.#report("server"), lost);
    return opening;
  }

  #reconnect() {
    clearTimeout(this.#retry);
    this.#speaker?.then((speaker) => speaker.close(), () => {});
    this.#speaker = undefined;
    if (!this.hasAttribute("server")) this.#report("server");
    else if (this.isConnected) this.#retry = setTimeout(() => this.#connect());
  }

  #reporting(part, work) {
    work.then(() => this.#report(part), (error) => this.#report(part, error));
    return work;
  }

  #report(part, error) {
    const message = error ? error.message : undefined;
    if (this.#problems.get(part) === message) return;
    this.#problems.set(part, message);
    this.#message.textContent = [...this.#problems.values()].filter(Boolean).join(" ");
    if (error) this.dispatchEvent(new ErrorEvent("error", { message, error }));
  }
}

// As one channel at `rate`.
function decode(source, rate) {
  return blaming(source, bytesOf(source).then(async (bytes) => {
    const buffer = await new OfflineAudioContext(1, 1, rate).decodeAudioData(bytes).catch(() => {
      throw new Error("this browser cannot read it as sound");
    });
    const mixer = new OfflineAudioContext(1, buffer.length, rate), player = new AudioBufferSourceNode(mixer, { buffer });
    player.connect(mixer.destination);
    player.start();
    return mixer.startRendering();
  }));
}

if (globalThis.customElements && !customElements.get("synface-face")) customElements.define("synface-face", SynfaceFace);
