// The API of the <synface-face> element, which `import "synface/face"` defines.

import type { Weights } from "./synface.js";

/** A file, given by its URL or its contents. */
export type Source = string | URL | Blob | ArrayBuffer;

/**
 * A talking face. Each of these attributes is a property too:
 * - `avatar`: the URL of a VRM or a GLB. Without it, the face is a drawn one.
 * - `mouth-shapes`: the set of its shapes that moves its mouth, such as "arkit", or the name of one shape.
 * - `server`: the address of `synface serve websocket`, to which it stays connected. Without it, the element
 *   connects to ws://127.0.0.1:8765 when it is first asked to speak.
 * - `rate`: the sample rate of the audio that `speak` is given, in Hz. Default: 16000.
 * - `token`: the server's SYNFACE_TOKEN, if it has one.
 * - `alive`: if present, the server moves the eyes, brows and head as well.
 *
 * It fires `load` when a face is shown, `ended` after a recording that `listen` played, and `error`.
 * It also shows each error's message, in `::part(message)`, so a promise that you ignore does no harm.
 *
 * Speech is played in the order of the calls, and with no server it is played without lips. If the browser
 * allows no sound yet, `play`, `flush` and `listen` reject, and the sound waits for the first click or key.
 */
export class SynfaceFace extends HTMLElement {
  /** As a property, it also takes a file's contents. Setting it is the same as calling `load`. */
  avatar: Source | null;
  mouthShapes: string | null;
  server: string | null;
  get rate(): string | null;
  set rate(hertz: number | string | null);
  token: string | null;
  alive: boolean;
  /** Resolves when the avatar that was last asked for is shown, and rejects if it cannot be. */
  readonly ready: Promise<void>;
  /** The avatar's three.js object, or null. Shapes that synface does not move are yours to set. */
  readonly model: object | null;
  /** Show a VRM or a GLB, as setting `avatar` does, or the drawn face for null. Returns `ready`. */
  load(avatar: Source | null): Promise<void>;
  /** Play mono audio after what came before, with its lips from the server. */
  speak(audio: Float32Array | Int16Array | Uint8Array | ArrayBuffer): Promise<void>;
  /** End an utterance. Resolves when it has been played. */
  flush(): Promise<void>;
  /** Speak a whole recording, in any format that the browser reads. Resolves when it has been played. */
  play(recording: Source): Promise<void>;
  /** Take a message from a Pipecat or LiveKit agent: an object, or its JSON as text or bytes. */
  readonly receive: (message: unknown) => void;
  /**
   * Make lips with no server, by running the file of `synface onnx` in the browser.
   * `sound` is a stream, or a recording to play. By default it is the microphone. Resolves once it has
   * started. It stops any speech, and any speech stops it.
   */
  listen(model: Source, sound?: MediaStream | Source): Promise<void>;
  /** Fall silent, stop listening, and drop all that is waiting. The promises of those calls resolve. */
  stop(): void;
  /** Show your own weights, in the rig channels, pose, arkit, oculus, readyplayerme, vrm0 or vrm1. */
  readonly show: (weights: Weights) => void;
}

declare global {
  interface HTMLElementTagNameMap {
    "synface-face": SynfaceFace;
  }
}

/** The element's attributes in JSX. */
export interface SynfaceFaceAttributes {
  avatar?: Source | null;
  "mouth-shapes"?: string;
  server?: string;
  rate?: number | string;
  token?: string;
  alive?: boolean;
}

// In a project without React, this has no effect.
declare module "react" {
  namespace JSX {
    interface IntrinsicElements {
      // @ts-ignore: React's own types are missing there
      "synface-face": DetailedHTMLProps<HTMLAttributes<SynfaceFace>, SynfaceFace> & SynfaceFaceAttributes;
    }
  }
}
