// The script of overlay.html, the page at /face that OBS puts on a stream.
//
// It shows the face and nothing else, not even an error.

import { pageParameter } from "./dom.js";
import { followFrames } from "./frames.js";
import { watchSetup } from "./server.js";
import { createSound } from "./sound.js";
import { createStage } from "./stage.js";

const onProblem = (text) => text && console.warn(text);
const stage = createStage(document.getElementById("stage"), { onProblem, onFaceChange });
const frames = followFrames({ sound: createSound(), draw: stage.draw });
const call = pageParameter("call") ?? ""; // "" is the leading session
let isConnected = false;

function onFaceChange() {
  if (pageParameter("lips") !== null) stage.zoom("lips");
}

function onSetup(setup) {
  const isNewConnection = !isConnected;
  stage.update(setup, isNewConnection);
  if (isNewConnection) frames.follow(setup.calls ? call : "");
  isConnected = true;
}

function onDisconnect() {
  isConnected = false;
  frames.follow(null);
}

watchSetup(onSetup, onDisconnect);
