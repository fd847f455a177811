// The page at /face, which goes on a stream. It holds the face and nothing else, not even an error.

import { followFrames } from "./frames.js";
import { watchSetup } from "./server.js";
import { createSound } from "./sound.js";
import { createStage } from "./stage.js";

const stage = createStage(document.getElementById("stage"), { onProblem: console.warn });
const frames = followFrames({ sound: createSound(), draw: stage.draw });
let isConnected = false;

// With no call in its address, it shows whichever leads.
function adopt(setup) {
  stage.adopt(setup, !isConnected);
  if (!isConnected) frames.follow(new URLSearchParams(location.search).get("call") ?? "");
  isConnected = true;
}

watchSetup(adopt, () => {
  isConnected = false;
  frames.follow(null);
});
