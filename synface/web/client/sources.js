// Reads the files that <synface-face> is given, each as a URL, a Blob or an ArrayBuffer.

/** Read a source into a new ArrayBuffer. An AbortSignal may cancel the download. */
export async function readBytes(source, signal) {
  if (source instanceof Blob) return source.arrayBuffer();
  if (source instanceof ArrayBuffer) return source.slice(0);
  const response = await fetch(source, { signal }).catch(() => {
    const isFile = new URL(source, location.href).protocol === "file:";
    throw new Error(
      isFile
        ? "a page that was opened from a file cannot read other files. Serve its folder, as " +
            "`python -m http.server` does"
        : "its server did not answer, or does not let this page read it",
    );
  });
  if (!response.ok) throw new Error(`its server answered ${response.status}`);
  return response.arrayBuffer();
}

/** Decode a recording into an AudioBuffer of one channel at `rate`. An error names the source. */
export function decodeMono(source, rate, signal) {
  async function decode(bytes) {
    const buffer = await new OfflineAudioContext(1, 1, rate).decodeAudioData(bytes).catch(() => {
      throw new Error("this browser cannot read it as sound");
    });
    const mixer = new OfflineAudioContext(1, buffer.length, rate);
    const player = new AudioBufferSourceNode(mixer, { buffer });
    player.connect(mixer.destination);
    player.start();
    return mixer.startRendering();
  }

  return readBytes(source, signal).then(decode).catch(blaming(source));
}

/** Return a function that throws an error again, with the name of the source that caused it. */
export function blaming(source) {
  return (error) => {
    const isContents = source instanceof Blob || source instanceof ArrayBuffer;
    const name = source?.name ?? (isContents ? "the file" : source);
    throw new Error(`Cannot use ${name}: ${error.message}`);
  };
}
