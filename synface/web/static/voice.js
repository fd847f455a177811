// A visitor's file or microphone, sent to synface in real time.

import { $, say } from "./dom.js";
import { openMicrophone } from "./listener.js";
import { openSocket } from "./server.js";

const ON_THE_WAY = 0.05; // seconds that sound takes to become lips, beyond the recogniser's latency
const LARGEST_FILE = 100e6; // bytes; a browser decodes a file whole

export function createVoice(sound) {
  let stop = () => {}, latency = 0;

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
      say(text);
      $("stop").hidden = true;
      $("microphone").setAttribute("aria-pressed", false);
    });
    try {
      await Promise.resolve().then(() => context.audioWorklet.addModule("tap.js")).catch(() => {
        throw new Error("The page's audio worklet did not load. It needs synface to be running, on this machine.");
      });
      const opened = await open(context, finish);
      end = opened.end;
      if (stop !== finish) return end();
      socket = openSocket("voice", { rate: context.sampleRate });
      socket.onclose = ({ reason }) => finish(reason || "synface is not listening.");
      socket.onopen = () => {
        const tap = new AudioWorkletNode(context, "tap", { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" });
        tap.port.onmessage = ({ data }) => socket.readyState === WebSocket.OPEN && socket.send(data);
        opened.source.connect(tap);
        opened.source.start?.();
        say(label, true);
        $("stop").hidden = false;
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
    source.connect(new DelayNode(context, { delayTime })).connect(sound.speakers(context));
    source.onended = () => setTimeout(finish, 1000 * delayTime + 300);
    return { source, end() {} };
  });

  const listen = () => start("Listening. Say something.", async (context, finish) => {
    const stream = await openMicrophone();
    stream.getTracks()[0].addEventListener("ended", () => finish("The microphone was unplugged."));
    $("microphone").setAttribute("aria-pressed", true);
    return { source: context.createMediaStreamSource(stream), end: () => stream.getTracks().forEach((track) => track.stop()) };
  });

  $("microphone").addEventListener("click", ({ target }) => (target.getAttribute("aria-pressed") === "true" ? stop() : listen()));
  $("stop").addEventListener("click", () => stop());
  $("file").addEventListener("change", ({ target }) => {
    play(target.files[0]);
    target.value = "";
  });
  return {
    play,
    adopt(setup) {
      $("voice").hidden = !setup.takesVoice;
      latency = setup.latency;
    },
  };
}
