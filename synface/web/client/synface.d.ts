// The API of synface.js, the package's main module, for a page that has a renderer of its own.

/** The weight of each of the rig's controls, by name. Most run from 0 to 1. */
export type Weights = Record<string, number>;

/** Called at each paint in which the mouth changes. `time` is in seconds of audio, or null at rest. */
export type OnWeights = (weights: Weights, time: number | null) => void;

/** The options of `connect`. */
export interface Options {
  /** The sample rate of the audio that you will give to `speak`, in Hz. Default: 16000. */
  rate?: number;
  /** A bundled rig, such as "arkit" or "readyplayerme". Default: the server's. */
  rig?: string;
  /** Frames of lips a second, from 1 to 240. Default: the server's. */
  fps?: number;
  /** The recogniser's latency, from 10 to 300 ms. More is more accurate, and delays the sound as much. */
  latency?: number;
  /** The server's SYNFACE_TOKEN, if it has one. */
  token?: string;
  /** Whether to move the eyes, brows and head as well, between utterances too. Default: the server's. */
  alive?: boolean;
  /** Draws the face. */
  onWeights?: OnWeights;
  /** Called when the connection has ended or hung. Sound that you give later still plays, without lips. */
  onError?: (error: Error) => void;
  /** Plays the sound. Default: a new one at `rate`. Browsers let it play only after a click or a key. */
  context?: AudioContext;
  /** Where the sound goes. Default: the context's speakers. */
  output?: AudioNode;
}

/** A connection to the server, which plays the audio that it is given in step with its lips. */
export interface Speaker {
  /** The sample rate that `speak` expects, in Hz. */
  readonly rate: number;
  /** The names of the rig's controls. */
  readonly controls: string[];
  /** The moment of the audio that is being heard, in seconds of all that was given; or null. */
  readonly time: number | null;
  /**
   * Play mono audio after what came before. It can be floats from -1 to 1, int16 samples, or the bytes of
   * int16 samples, which may be cut anywhere.
   */
  speak(audio: Float32Array | Int16Array | Uint8Array | ArrayBuffer): void;
  /** End an utterance. Resolves when it has been played, or dropped by `reset`. */
  flush(): Promise<void>;
  /** Fall silent at once, and drop what is waiting. */
  reset(): Promise<void>;
  /** Fall silent, and disconnect without calling `onError`. */
  close(): void;
}

/**
 * Connect to `synface serve websocket`, at an address like "ws://127.0.0.1:8765" or "127.0.0.1:8765".
 * Rejects with the cause if the server refuses, or does not answer within 4 s.
 */
export function connect(url: string | URL, options?: Options): Promise<Speaker>;

/** Shows the lips of an agent whose sound reaches the page by another way. */
export interface Follower {
  /** Take a message from a Pipecat or LiveKit agent. Messages that are not synface's are ignored. */
  receive(message: unknown): void;
  /** Stop calling `onWeights`. */
  close(): void;
}

/** Show an agent's lips. `delay` is how much later than a message its sound is heard; default 0.06 s. */
export function follow(onWeights: OnWeights, options?: { delay?: number }): Follower;
