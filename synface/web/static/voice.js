// A visitor's file or microphone, sent to synface in real time.

const ON_THE_WAY = 0.05; // seconds that sound takes to become lips, beyond the recogniser's latency
const LARGEST_FILE = 100e6; // bytes; a browser decodes a file whole

export function createVoice({ microphone, file, note }, query, latency) {
  let stop = () => {};

  // `open` gives a source for a context, and how to end it.
  async function start(label, open) {
    stop();
    const context = new AudioContext();
    let socket, end;
    const finish = (stop = (text = "") => {
      if (stop !== finish) return;
      stop = () => {};
      end?.();
      socket?.close();
      context.close();
      note.textContent = text;
      microphone.setAttribute("aria-pressed", false);
    });
    try {
      await context.audioWorklet.addModule("tap.js");
      const opened = await open(context, finish);
      end = opened.end;
      if (stop !== finish) return end();
      const address = new URL(`voice${query}`, location.href.replace(/^http/, "ws"));
      address.searchParams.set("rate", context.sampleRate);
      socket = new WebSocket(address);
      socket.onclose = ({ reason }) => finish(reason || "synface is not listening.");
      socket.onopen = () => {
        const tap = new AudioWorkletNode(context, "tap", { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" });
        tap.port.onmessage = ({ data }) => socket.readyState === WebSocket.OPEN && socket.send(data);
        opened.source.connect(tap);
        opened.source.start?.();
        note.textContent = label;
      };
    } catch (error) {
      finish(error.message);
    }
  }

  const play = (chosen) => chosen && start(`Playing ${chosen.name}`, async (context, finish) => {
    if (chosen.size > LARGEST_FILE) throw new Error(`${chosen.name} is over 100 MB; use synface play.`);
    const buffer = await context.decodeAudioData(await chosen.arrayBuffer()).catch(() => {
      throw new Error(`This browser cannot read ${chosen.name} as sound.`);
    });
    const source = new AudioBufferSourceNode(context, { buffer });
    const delayTime = Math.max(latency / 1000 + ON_THE_WAY - (context.outputLatency ?? 0), 0);
    source.connect(new DelayNode(context, { delayTime })).connect(context.destination);
    source.onended = () => setTimeout(finish, 1000 * delayTime + 300);
    return { source, end() {} };
  });

  const listen = () => start("Listening. Say something.", async (context) => {
    const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
    const stream = await navigator.mediaDevices.getUserMedia({ audio }).catch((error) => {
      throw new Error(`No microphone: ${error.message}. Allow it, beside the address bar.`);
    });
    microphone.setAttribute("aria-pressed", true);
    return { source: context.createMediaStreamSource(stream), end: () => stream.getTracks().forEach((track) => track.stop()) };
  });

  microphone.addEventListener("click", () => (microphone.getAttribute("aria-pressed") === "true" ? stop() : listen()));
  file.addEventListener("change", () => {
    play(file.files[0]);
    file.value = "";
  });
  addEventListener("dragover", (event) => event.preventDefault());
  addEventListener("drop", (event) => {
    event.preventDefault();
    play(event.dataTransfer.files[0]);
  });
}
