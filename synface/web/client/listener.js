// Lips with no server: runs the file of `synface onnx` on a sound, in ONNX Runtime Web.

const RATE = 16000, HOP = 160;
const MOST_BEHIND = 30; // blocks of 10 ms, beyond which a slow machine skips some
const TAP = `registerProcessor("synface-tap", class extends AudioWorkletProcessor {
  held = [];
  process([[samples = new Float32Array(128)]]) {
    this.held.push(...samples);
    if (this.held.length >= ${HOP}) this.port.postMessage(Float32Array.from(this.held.splice(0, ${HOP})));
    return true;
  }
})`;

// Gives `step`, from 160 samples to weights, and `delay`, the seconds by which those are late.
export async function loadNetwork(bytes) {
  const facts = metadata(new Uint8Array(bytes));
  if (!facts.visemes) throw new Error("it is not a file that `synface onnx` wrote");
  const ort = await import("onnxruntime-web/wasm").catch(() => {
    throw new Error("onnxruntime-web is missing; bundle it, or name it in an import map");
  });
  ort.env.wasm.numThreads = 1;
  const session = await ort.InferenceSession.create(new Uint8Array(bytes)).catch((error) => {
    throw new Error(`ONNX Runtime did not take it (${error.message ?? error})`);
  });
  const size = session.inputMetadata.find(({ name }) => name === "state").shape[1];
  const names = (facts.weights ?? facts.visemes).split(" ").map(decodeURIComponent);
  let state = new ort.Tensor(new Float32Array(size), [1, size]), values = names.map(() => 0);
  return {
    delay: (Number(facts.delay_frames) + 3) / 100,
    async step(samples) {
      const result = await session.run({ audio: new ort.Tensor(samples, [1, HOP]), state });
      state = result.next_state;
      // A file with no rig has only each frame's probabilities, which flicker.
      values = result.weights?.data ?? values.map((old, n) => old + 0.4 * (result.visemes.data[n] - old));
      return Object.fromEntries(names.map((name, n) => [name, values[n]]));
    },
  };
}

// `sound` is a MediaStream, or an AudioBuffer to play, or nothing for the microphone. Gives a way to stop.
export async function listen(network, sound, onWeights, onEnd) {
  const context = new AudioContext({ sampleRate: RATE });
  let microphone, queue = Promise.resolve(), waiting = 0;
  const stop = () => {
    microphone?.getTracks().forEach((track) => track.stop());
    if (context.state !== "closed") context.close();
    waiting = Infinity;
  };
  try {
    const address = URL.createObjectURL(new Blob([TAP], { type: "text/javascript" }));
    await context.audioWorklet.addModule(address).catch(() => context.audioWorklet.addModule(`data:text/javascript,${encodeURIComponent(TAP)}`));
    const tap = new AudioWorkletNode(context, "synface-tap", { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" });
    tap.port.onmessage = ({ data }) => {
      if (waiting >= MOST_BEHIND) return;
      waiting += 1;
      queue = queue.then(() => network.step(data)).then((weights) => --waiting < Infinity && onWeights(weights), onEnd);
    };
    if (sound instanceof AudioBuffer) {
      const source = new AudioBufferSourceNode(context, { buffer: sound });
      source.connect(new DelayNode(context, { delayTime: network.delay })).connect(context.destination);
      source.connect(tap);
      source.onended = () => setTimeout(() => waiting < Infinity && onEnd(), 1000 * network.delay + 300);
      source.start();
    } else {
      microphone = sound ? undefined : await openMicrophone();
      microphone?.getTracks()[0].addEventListener("ended", () => onEnd(new Error("The microphone was unplugged.")));
      context.createMediaStreamSource(sound ?? microphone).connect(tap);
    }
    context.resume();
  } catch (error) {
    stop();
    throw error;
  }
  return stop;
}

export async function openMicrophone() {
  if (!navigator.mediaDevices) throw new Error("A browser gives its microphone only to a page on https or on this machine.");
  const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  return navigator.mediaDevices.getUserMedia({ audio }).catch(({ name, message }) => {
    throw new Error({
      NotAllowedError: "The microphone is not allowed. Allow it, beside the address bar.",
      NotFoundError: "No microphone was found. Plug one in.",
      NotReadableError: "The microphone did not open. Another program may be holding it.",
    }[name] ?? `The microphone did not open: ${message}`);
  });
}

// ONNX Runtime Web does not give a file's metadata. It is field 14 of the protocol buffer.
function metadata(bytes) {
  function* fields(data) {
    let at = 0;
    const number = () => {
      let value = 0;
      for (let scale = 1; at < data.length; scale *= 128) {
        value += (data[at] & 127) * scale;
        if (data[at++] < 128) break;
      }
      return value;
    };
    while (at < data.length) {
      const tag = number(), size = number();
      if (tag % 8 === 2) yield [tag >> 3, data.subarray(at, (at += size))];
      else if (tag % 8) return;
    }
  }
  const entries = [...fields(bytes)].filter(([field]) => field === 14);
  return Object.fromEntries(entries.map(([, entry]) => [...fields(entry)].map(([, text]) => new TextDecoder().decode(text))));
}
