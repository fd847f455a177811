/** Each control of the rig, mostly from 0 to 1. */
export type Weights = Record<string, number>;

/** Called at each paint in which the mouth changes. `time` is in seconds of audio, or null at rest. */
export type OnWeights = (weights: Weights, time: number | null) => void;

export interface Options {
  /** Of the audio that you will give to `speak`, in Hz. Default: 16000. */
  rate?: number;
  /** A bundled rig, such as "arkit" or "readyplayerme". Default: the server's. */
  rig?: string;
  fps?: number;
  /** In milliseconds, from 10 to 300. More is more accurate, and holds the sound back as long. */
  latency?: number;
  token?: string;
  /** Also blinks, gaze, brows and head, between utterances too. Default: the server's. */
  alive?: boolean;
  onWeights?: OnWeights;
  /** The connection has ended. Sound that you give later still plays, without lips. */
  onError?: (error: Error) => void;
  /** Default: a new one at `rate`. Browsers let it play only after a click or a key. */
  context?: AudioContext;
  /** Where the sound goes. Default: the context's speakers. */
  output?: AudioNode;
}

export interface Speaker {
  readonly rate: number;
  readonly controls: string[];
  /** The moment of the audio that is being heard, in seconds of all that was given; or null. */
  readonly time: number | null;
  /** Play mono audio after what came before: floats from -1 to 1, or int16, or int16's bytes cut anywhere. */
  speak(audio: Float32Array | Int16Array | Uint8Array | ArrayBuffer): void;
  /** End an utterance. Resolves when it has been played. */
  flush(): Promise<void>;
  /** Fall silent at once, and drop what is waiting. */
  reset(): Promise<void>;
  close(): void;
}

/** Connect to `synface serve websocket`, at an address like "ws://127.0.0.1:8765". */
export function connect(url: string | URL, options?: Options): Promise<Speaker>;

export interface Follower {
  /** Take a message from a Pipecat or LiveKit agent. Messages that are not synface's are ignored. */
  receive(message: unknown): void;
  close(): void;
}

/** Show an agent's lips. `delay` is how much later than a message its sound is heard; default 0.06 s. */
export function follow(onWeights: OnWeights, options?: { delay?: number }): Follower;
