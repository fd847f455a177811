// Runs HeadAudio's own processor over clips: node headaudio.mjs PACKAGE_FOLDER JOB.json
// The job lists {file (float32 at 16 kHz), hertz}. Prints each clip's changes and the time taken.
import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";

const [folder, job] = process.argv.slice(2);
const load = (name) => import(pathToFileURL(`${folder}/modules/${name}.mjs`));
const [{ Processor }, { Training }] = await Promise.all([load("processor"), load("training")]);
const weights = readFileSync(`${folder}/dist/model-en-mixed.bin`).toString("base64");
const { model } = await new Training().loadModel(`data:application/octet-stream;base64,${weights}`);
const NAMES = "aa E ih oh ou PP SS TH DD FF kk nn RR CH sil".split(" ");

const results = JSON.parse(readFileSync(job)).map(({ file, hertz }) => {
  const samples = new Float32Array(new Uint8Array(readFileSync(file)).buffer);
  const changes = [];
  const postMessage = ({ event, viseme, t }) => {
    if (event === "ended") changes.push([t, "sil"]);
    else if (event === "viseme" && viseme !== null) changes.push([t, NAMES[viseme]]);
  };
  const processor = new Processor({ sampleRate: 16000, speakerMeanHz: hertz }, { port: { postMessage } });
  processor._onmessage({ data: { event: "model", model } });
  const start = performance.now();
  for (let at = 0; at < samples.length; at += 160) processor.process(samples.subarray(at, at + 160));
  return { changes, seconds: (performance.now() - start) / 1000 };
});
console.log(JSON.stringify(results));
