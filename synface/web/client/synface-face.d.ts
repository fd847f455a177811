import type { Weights } from "./synface.js";

/** An address, or a file's contents. */
export type Source = string | URL | Blob | ArrayBuffer;

/**
 * A talking face. Its attributes:
 * - `avatar`: the address of a VRM or a GLB. Without it, the face is a drawn one.
 * - `server`: of `synface serve websocket`, which it stays connected to. Default: ws://127.0.0.1:8765, when needed.
 * - `rate`, `token`, `alive`: for that connection. `rate` is in Hz, of what `speak` gets; default 16000.
 *
 * It fires `load`, `error` and, after a recording that `listen` played, `ended`. It shows an error too,
 * in `::part(message)`.
 */
export class SynfaceFace extends HTMLElement {
  /** Settles when the newest avatar shows, or cannot. */
  readonly ready: Promise<void>;
  /** The avatar's three.js object, or null. Shapes that synface does not move are yours to set. */
  readonly model: object | null;
  /** As setting `avatar` does. */
  load(avatar: Source | null): Promise<void>;
  /** Play mono audio after what came before, with its lips from the server. */
  speak(audio: Float32Array | Int16Array | Uint8Array | ArrayBuffer): Promise<void>;
  /** End an utterance. Resolves when it has been played. */
  flush(): Promise<void>;
  /** Speak a whole recording, in any format that the browser reads. */
  play(recording: Source): Promise<void>;
  /** Take a message from a Pipecat or LiveKit agent: an object, or its JSON as text or bytes. */
  readonly receive: (message: unknown) => void;
  /** Run the file of `synface onnx` here, on the microphone, on a stream, or on a recording that it plays. */
  listen(model: Source, sound?: MediaStream | Source): Promise<void>;
  /** Fall silent, and stop listening. */
  stop(): void;
  /** Show weights of your own: of the rigs channels, pose, arkit, oculus, readyplayerme, vrm0 or vrm1. */
  readonly show: (weights: Weights) => void;
}

declare global {
  interface HTMLElementTagNameMap {
    "synface-face": SynfaceFace;
  }
}
