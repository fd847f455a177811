// An audio worklet that hands its input to the page, 20 ms at a time.

registerProcessor("tap", class extends AudioWorkletProcessor {
  block = new Float32Array(128 * Math.round(sampleRate / 50 / 128));
  filled = 0;

  process([[samples]]) {
    this.block.set(samples ?? new Float32Array(128), this.filled);
    this.filled = (this.filled + 128) % this.block.length;
    if (!this.filled) this.port.postMessage(this.block);
    return true;
  }
});
