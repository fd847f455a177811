// The voice of <synface-face>: one Speaker, whose connection to the server may come and go.
//
//   closed --> opening --> open
//                 ^  \      |
//                 |   v     v
//                 +--- lost
//
// The sound plays in each state, and has lips only in "open".

import { Speaker, openConnection } from "./synface.js";

const DEFAULT_SERVER = "ws://127.0.0.1:8765";
const DEFAULT_RATE = 16000;
const MIN_RATE = 8000;
const MAX_RATE = 192000;
const RETRY_MS = 1500;
const RETRY_PATIENCE_MS = 300; // for which speech waits for a server that has already failed

/** Keeps a Speaker connected, as far as it can. */
export class Voice {
  #onWeights;
  #onProblem;
  #settings = {};
  #speaker = null; // is made when it is first needed
  #state = "closed";
  #attemptNumber = 0; // so that an attempt which has been given up is discarded
  #attemptOver = Promise.resolve(); // resolves when speech need wait no longer for the present attempt
  #retryTimer = null;

  /**
   * @param {(weights: object) => void} onWeights Draws the face.
   * @param {(error?: Error) => void} onProblem Called with each failure, and with nothing when it is over.
   */
  constructor(onWeights, onProblem) {
    this.#onWeights = onWeights;
    this.#onProblem = onProblem;
  }

  /** The sample rate of the audio that it takes, in Hz. Throws if the setting is not a valid one. */
  get rate() {
    const rate = Number(this.#settings.rate ?? DEFAULT_RATE);
    if (Number.isInteger(rate) && rate >= MIN_RATE && rate <= MAX_RATE) return rate;
    throw new Error(`The rate must be a whole number of Hz, from ${MIN_RATE} to ${MAX_RATE}.`);
  }

  /**
   * Take new settings. Sound that is playing goes on, unless the rate has changed.
   *
   * @param settings The element's `server`, `rate`, `token` and `alive`, and whether to connect now and
   *   after each failure, `staysConnected`. Otherwise it connects when speech needs it.
   */
  configure(settings) {
    if (settings.rate !== this.#settings.rate) this.close();
    this.#settings = settings;
    this.#disconnect();
    this.#onProblem();
    // In a timer, so that several attributes in a row make one connection.
    if (settings.staysConnected) this.#retryTimer = setTimeout(() => this.#open());
  }

  /** Resolve to the Speaker, once it has a connection or cannot get one soon. Rejects if aborted. */
  async speaker(signal) {
    const isPausing = this.#state === "lost" && this.#retryTimer !== null;
    if (["closed", "lost"].includes(this.#state) && !isPausing) this.#open();
    const number = this.#attemptNumber;
    await this.#attemptOver;
    signal.throwIfAborted();
    const haveSettingsChanged = number !== this.#attemptNumber;
    return haveSettingsChanged ? this.speaker(signal) : this.#ownSpeaker();
  }

  /** Fall silent at once. */
  reset() {
    this.#speaker?.reset();
  }

  /** Fall silent, disconnect, and free the Speaker. It can be used again. */
  close() {
    this.#disconnect();
    this.#speaker?.close();
    this.#speaker = null;
  }

  #ownSpeaker() {
    const onError = (error) => this.#lose(error);
    this.#speaker ??= new Speaker(this.rate, { onWeights: this.#onWeights, onError });
    return this.#speaker;
  }

  #disconnect() {
    clearTimeout(this.#retryTimer);
    this.#retryTimer = null;
    this.#attemptNumber += 1;
    this.#speaker?.detach();
    this.#state = "closed";
  }

  #open() {
    const hasFailed = this.#state === "lost";
    this.#disconnect();
    this.#state = "opening";
    const attempt = this.#attempt(this.#attemptNumber);
    const impatience = new Promise((resolve) => setTimeout(resolve, RETRY_PATIENCE_MS));
    this.#attemptOver = hasFailed ? Promise.race([attempt, impatience]) : attempt;
  }

  async #attempt(number) {
    const { server, token, alive } = this.#settings;
    try {
      const query = { rig: "channels", rate: this.rate, token, alive };
      const connection = await openConnection(server || DEFAULT_SERVER, query);
      if (number !== this.#attemptNumber) {
        connection.socket.close();
        return;
      }
      this.#ownSpeaker().attach(connection);
      this.#state = "open";
      this.#onProblem();
    } catch (error) {
      if (number === this.#attemptNumber) this.#lose(error);
    }
  }

  #lose(error) {
    const wasOnlyIdle = /--idle-timeout/.test(error.message);
    this.#state = wasOnlyIdle ? "closed" : "lost";
    const retry = () => {
      this.#retryTimer = null;
      if (this.#settings.staysConnected) this.#open();
    };
    this.#retryTimer = setTimeout(retry, wasOnlyIdle ? 0 : RETRY_MS);
    if (!wasOnlyIdle) this.#onProblem(error); // last, since a listener may change the settings
  }
}
