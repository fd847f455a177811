// The script of overlay.html, the page at /face that OBS puts on a stream.
//
// It shows the face and nothing else, not even an error.

import { followFrames } from "./frames.js";
import { watchSetup } from "./server.js";
import { createSound } from "./sound.js";
import { createStage } from "./stage.js";

const onProblem = (text) => text && console.warn(text);
const stage = createStage(document.getElementById("stage"), { onProblem });
const frames = followFrames({ sound: createSound(), draw: stage.draw });
const call = new URLSearchParams(location.search).get("call") ?? ""; // "" is the leading session
let isConnected = false;

function onSetup(setup) {
  const isNewConnection = !isConnected;
  stage.update(setup, isNewConnection);
  if (isNewConnection) frames.follow(call);
  isConnected = true;
}

function onDisconnect() {
  isConnected = false;
  frames.follow(null);
}

watchSetup(onSetup, onDisconnect);
