// Makes lips with no server, by running the file of `synface onnx` on live sound in ONNX Runtime Web.
//
// docs/onnx.md describes that file's inputs, outputs and metadata.

/** Of the audio that the network takes, in Hz. */
export const SAMPLE_RATE = 16000;

const BLOCK_SAMPLES = 160; // 10 ms, which is one step of the network
const BLOCKS_PER_SECOND = SAMPLE_RATE / BLOCK_SAMPLES;
const MAX_PENDING_BLOCKS = 30; // beyond these, a slow machine skips some
const EXTRA_DELAY_BLOCKS = 3; // by which lips reach the screen later than the file's own delay
const VISEME_SMOOTHING = 0.4; // the share of the way to each new probability that a weight moves
const TAIL_MS = 300; // after a recording has been heard, for the mouth to come to rest

// Of protocol buffers: two wire types, and the number of the field `metadata_props` in an ONNX model.
const VARINT = 0;
const LENGTH_DELIMITED = 2;
const METADATA_FIELD = 14;

const MICROPHONE_ERRORS = {
  NotAllowedError: "The microphone is not allowed. Allow it, beside the address bar.",
  NotFoundError: "No microphone was found. Plug one in.",
  NotReadableError: "The microphone did not open. Another program may be holding it.",
};

// An audio worklet that posts its input a block at a time. It is text, so that it survives bundling.
const TAP_SOURCE = `registerProcessor("synface-tap", class extends AudioWorkletProcessor {
  buffered = [];

  process(inputs) {
    const samples = inputs[0][0] ?? new Float32Array(128);
    this.buffered.push(...samples);
    if (this.buffered.length >= ${BLOCK_SAMPLES}) {
      this.port.postMessage(Float32Array.from(this.buffered.splice(0, ${BLOCK_SAMPLES})));
    }
    return true;
  }
})`;

/** ONNX Runtime Web could not load its WebAssembly, which is no fault of the model's. */
export class RuntimeError extends Error {}

/**
 * Import ONNX Runtime Web. Rejects with advice if it is missing.
 *
 * A bundler finds it by its name. synface's server puts its own address in that name's place.
 */
export async function loadRuntime() {
  const runtime = await import("onnxruntime-web/wasm").catch(() => {
    throw new Error(
      "ONNX Runtime Web did not load. If this script came from synface's server, that has to fetch it " +
        "from the npm registry, once. Otherwise bundle onnxruntime-web, or name it in an import map.",
    );
  });
  runtime.env.wasm.numThreads = 1;
  return runtime;
}

/**
 * Load a file that `synface onnx` wrote. Rejects if it is another file.
 *
 * @param ort From `loadRuntime`.
 * @param {ArrayBuffer} bytes
 * @returns `step(samples)`, which takes the next 160 samples and resolves to the weights by name;
 *   `delay`, the seconds by which those are behind the sound; and `release()`, which frees its memory.
 */
export async function loadNetwork(ort, bytes) {
  const metadata = readMetadata(new Uint8Array(bytes));
  if (!metadata.visemes) throw new Error("it is not a file that `synface onnx` wrote");
  const session = await ort.InferenceSession.create(new Uint8Array(bytes)).catch((error) => {
    const cause = String(error.message ?? error);
    if (/backend/i.test(cause)) throw new RuntimeError(`ONNX Runtime Web did not start (${cause})`);
    throw new Error(`ONNX Runtime did not take it (${cause})`);
  });
  const stateSize = session.inputMetadata.find(({ name }) => name === "state").shape[1];
  const names = (metadata.weights ?? metadata.visemes).split(" ").map(decodeURIComponent);
  let state = new ort.Tensor(new Float32Array(stateSize), [1, stateSize]);
  let values = names.map(() => 0);

  async function step(samples) {
    const result = await session.run({ audio: new ort.Tensor(samples, [1, BLOCK_SAMPLES]), state });
    state = result.next_state;
    if (result.weights) {
      values = result.weights.data;
    } else {
      // A file with no rig gives only each frame's viseme probabilities, which flicker.
      values = values.map((old, index) => old + VISEME_SMOOTHING * (result.visemes.data[index] - old));
    }
    return Object.fromEntries(names.map((name, index) => [name, values[index]]));
  }

  const delay = (Number(metadata.delay_frames) + EXTRA_DELAY_BLOCKS) / BLOCKS_PER_SECOND;
  return { step, delay, release: () => session.release() };
}

/**
 * Run a network on sound in real time.
 *
 * @param network From `loadNetwork`.
 * @param {MediaStream | AudioBuffer | undefined} sound An AudioBuffer is also played, late enough to match
 *   the lips. By default, the microphone is opened.
 * @param {AbortSignal} options.signal Stops it and releases the network, even while it is starting.
 * @param {(weights: object) => void} options.onWeights Called for each 10 ms.
 * @param {(error?: Error) => void} options.onEnd Called when an AudioBuffer has been played, or with an
 *   error. The caller must then abort.
 * @returns {Promise<AudioContext>} Resolves once it has started.
 */
export async function listen(network, sound, { signal, onWeights, onEnd }) {
  let lastStep = Promise.resolve(); // each step needs the state from the one before
  let pendingBlocks = 0;

  // Call `release` at the abort. If that is past, call it now and throw.
  function releaseOnAbort(release) {
    if (signal.aborted) release();
    else signal.addEventListener("abort", release);
    signal.throwIfAborted();
  }

  function queueBlock(samples) {
    if (signal.aborted || pendingBlocks >= MAX_PENDING_BLOCKS) return;
    pendingBlocks += 1;
    lastStep = lastStep.then(() => network.step(samples)).then(finishBlock, end);
  }

  function finishBlock(weights) {
    pendingBlocks -= 1;
    if (!signal.aborted) onWeights(weights);
  }

  function end(error) {
    if (!signal.aborted) onEnd(error);
  }

  releaseOnAbort(() => lastStep.then(network.release));
  const context = new AudioContext({ sampleRate: SAMPLE_RATE });
  releaseOnAbort(() => context.close());
  const tap = await createTap(context, queueBlock);
  signal.throwIfAborted();
  if (sound instanceof AudioBuffer) {
    const source = new AudioBufferSourceNode(context, { buffer: sound });
    source.connect(new DelayNode(context, { delayTime: network.delay })).connect(context.destination);
    source.connect(tap);
    source.onended = () => setTimeout(end, 1000 * network.delay + TAIL_MS);
    source.start();
  } else if (sound) {
    context.createMediaStreamSource(sound).connect(tap);
  } else {
    const microphone = await openMicrophone();
    const [track] = microphone.getTracks();
    releaseOnAbort(() => track.stop());
    track.addEventListener("ended", () => end(new Error("The microphone was unplugged.")));
    context.createMediaStreamSource(microphone).connect(tap);
  }
  return context;
}

// Return a node that mixes its input down to mono, and gives each block of it to `onBlock`.
async function createTap(context, onBlock) {
  try {
    const blob = new Blob([TAP_SOURCE], { type: "text/javascript" });
    await context.audioWorklet.addModule(URL.createObjectURL(blob));
  } catch {
    // Some pages may not load a blob: URL.
    await context.audioWorklet.addModule(`data:text/javascript,${encodeURIComponent(TAP_SOURCE)}`);
  }
  const options = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
  const tap = new AudioWorkletNode(context, "synface-tap", options);
  tap.port.onmessage = ({ data }) => onBlock(data);
  return tap;
}

/**
 * Open the microphone, with none of the browser's own processing.
 *
 * @returns {Promise<MediaStream>} Rejects with an error whose message tells the user what to do.
 */
export async function openMicrophone() {
  if (!navigator.mediaDevices) {
    throw new Error("A browser gives its microphone only to a page on https or on this machine.");
  }
  const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  return navigator.mediaDevices.getUserMedia({ audio }).catch(({ name, message }) => {
    throw new Error(MICROPHONE_ERRORS[name] ?? `The microphone did not open: ${message}`);
  });
}

// Read an ONNX file's metadata from its protocol buffer, since ONNX Runtime Web does not give it.
function readMetadata(bytes) {
  const metadata = new Map();
  for (const { fieldNumber, contents } of delimitedFields(bytes)) {
    if (fieldNumber !== METADATA_FIELD) continue;
    const [key, value] = [...delimitedFields(contents)].map((part) => decodeText(part.contents));
    metadata.set(key, value);
  }
  return Object.fromEntries(metadata);
}

function decodeText(bytes) {
  return new TextDecoder().decode(bytes);
}

// Yield a protocol buffer's length-delimited fields. It skips varints, and stops at any other wire type.
function* delimitedFields(bytes) {
  let position = 0;

  // A varint has seven bits in each byte, lowest first. The top bit says that another byte follows.
  function readVarint() {
    let value = 0;
    for (let scale = 1; position < bytes.length; scale *= 128) {
      const byte = bytes[position];
      position += 1;
      value += (byte & 127) * scale;
      if (byte < 128) break;
    }
    return value;
  }

  while (position < bytes.length) {
    const tag = readVarint();
    const wireType = tag % 8;
    if (wireType === VARINT) {
      readVarint();
    } else if (wireType === LENGTH_DELIMITED) {
      const length = readVarint();
      yield { fieldNumber: tag >> 3, contents: bytes.subarray(position, position + length) };
      position += length;
    } else {
      return;
    }
  }
}
