// An audio worklet that posts its mono input to the page, in Float32Arrays of about 20 ms.

const QUANTUM_SAMPLES = 128; // what Web Audio gives `process` each time
const BLOCKS_PER_SECOND = 50;

class Tap extends AudioWorkletProcessor {
  block = new Float32Array(QUANTUM_SAMPLES * Math.round(sampleRate / BLOCKS_PER_SECOND / QUANTUM_SAMPLES));
  filled = 0;

  process(inputs) {
    const samples = inputs[0][0] ?? new Float32Array(QUANTUM_SAMPLES); // an idle input has no channels
    this.block.set(samples, this.filled);
    this.filled += QUANTUM_SAMPLES;
    if (this.filled === this.block.length) {
      this.port.postMessage(this.block);
      this.filled = 0;
    }
    return true;
  }
}

registerProcessor("tap", Tap);
