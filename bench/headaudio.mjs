// Runs HeadAudio's own processor over clips, for peer_runners.py:
//
//     node headaudio.mjs PACKAGE_FOLDER JOB.json
//
// The job is a list of {file, hertz}: raw float32 samples at 16 kHz, and the speaker's mean pitch.
// It prints a JSON list of {changes, seconds}: each clip's [time, viseme] pairs, and the time taken.
import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";

const SAMPLE_RATE = 16000;
const BLOCK_SAMPLES = 160; // 10 ms
// synface's names, in the order of HeadAudio's viseme numbers.
const VISEMES = "aa E ih oh ou PP SS TH DD FF kk nn RR CH sil".split(" ");

const [packageFolder, jobPath] = process.argv.slice(2);
const load = (name) => import(pathToFileURL(`${packageFolder}/modules/${name}.mjs`));
const [{ Processor }, { Training }] = await Promise.all([load("processor"), load("training")]);
const weights = readFileSync(`${packageFolder}/dist/model-en-mixed.bin`).toString("base64");
const { model } = await new Training().loadModel(`data:application/octet-stream;base64,${weights}`);

/** Returns one clip's viseme changes, and the seconds that processing it took. */
function recognise({ file, hertz }) {
  const samples = new Float32Array(new Uint8Array(readFileSync(file)).buffer);
  const changes = [];
  // The processor expects to be in an audio worklet, so this stands in for the worklet's port.
  const postMessage = ({ event, viseme, t }) => {
    if (event === "ended") changes.push([t, "sil"]);
    else if (event === "viseme" && viseme !== null) changes.push([t, VISEMES[viseme]]);
  };
  const options = { sampleRate: SAMPLE_RATE, speakerMeanHz: hertz };
  const processor = new Processor(options, { port: { postMessage } });
  processor._onmessage({ data: { event: "model", model } });
  const start = performance.now();
  for (let first = 0; first < samples.length; first += BLOCK_SAMPLES) {
    processor.process(samples.subarray(first, first + BLOCK_SAMPLES));
  }
  return { changes, seconds: (performance.now() - start) / 1000 };
}

const job = JSON.parse(readFileSync(jobPath));
console.log(JSON.stringify(job.map(recognise)));
