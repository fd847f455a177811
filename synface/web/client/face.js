// Animates the built-in drawn face, by setting attributes of the SVG in portrait.js.
//
// The mouth is drawn in coordinates of its own: the origin is where the lips meet at rest, and y runs down.
// The numbers here are distances in the drawing, and gains from the channels to those distances.

import { PORTRAIT } from "./portrait.js";

const REST_POSE = { jaw: 0, closure: 0, rounding: 0, spread: 0, lip_to_teeth: 0, tongue: 0 };
const VIEW_BOXES = { face: "0 20 600 680", lips: "180 360 240 220" };
const EYE_MIRRORING = { Left: 1, Right: -1 }; // the right eye is the left one, flipped
const UPPER_TEETH_Y = 3.5; // of their biting edge, which never moves
const UPPER_TOOTH_WIDTHS = [14, 11.5, 10, 9, 9, 8]; // from the middle outwards
const LOWER_TOOTH_WIDTHS = [9.5, 10, 10, 9, 9, 8];
const UP = -1;
const DOWN = 1;

/** Append the drawn face to `parent`, at rest, and return the functions that move it. */
export function createFace(parent) {
  const svg = new DOMParser().parseFromString(PORTRAIT, "image/svg+xml").documentElement;
  parent.append(svg);

  // Set attributes of one of the portrait's parts. Each `draw...` function below is given this.
  function set(id, attributes) {
    const element = svg.getElementById(id);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  }

  /** Draw the channels of the mouth's pose and of a living face. Those that are left out are at rest. */
  function draw(channels) {
    drawMouth(set, { ...REST_POSE, ...channels });
    drawEyes(set, channels);
    drawHeadTurn(set, channels);
  }

  /** Show the whole "face", or only the "lips". */
  function zoom(part) {
    svg.setAttribute("viewBox", VIEW_BOXES[part]);
  }

  set("upperTeeth", { d: teethPath(UPPER_TOOTH_WIDTHS, UPPER_TEETH_Y, UP) });
  draw({});
  return { draw, zoom };
}

// Interpolate from `a` at t = 0 to `b` at t = 1.
function mix(a, b, t) {
  return a + (b - a) * t;
}

// Return 0 up to x = `from`, rising in a straight line to 1 at x = `to` and beyond.
function ramp(x, from, to) {
  return Math.min(Math.max((x - from) / (to - from), 0), 1);
}

function drawEyes(set, channels) {
  const { blink = 0, brows = 0, laugh = 0, shout = 0, gaze_yaw: yaw = 0, gaze_pitch: pitch = 0 } = channels;
  const lowerLid = 16.5 - 15 * laugh;
  const openUpperLid = -22 - 4 * brows - 5 * shout + 6 * laugh - 8 * pitch;
  const upperLid = mix(openUpperLid, lowerLid, blink);
  set("almond", { d: `M-33 4C-22 ${upperLid} 18 ${upperLid} 35 2C20 ${lowerLid} -14 ${lowerLid} -33 4Z` });
  const lashTop = upperLid - 3.5;
  const lashBottom = upperLid + 2;
  const lashes = `M-34 5C-23 ${lashTop} 18 ${lashTop} 41-1L35 3C18 ${lashBottom}-21 ${lashBottom}-34 5Z`;
  for (const [side, mirroring] of Object.entries(EYE_MIRRORING)) {
    set(`lashes${side}`, { d: lashes });
    set(`iris${side}`, { transform: `scale(${mirroring} 1) translate(${24 * yaw} ${-16 * pitch})` });
    set(`brow${side}`, { transform: `translate(0 ${2 * blink - 11 * brows})` });
  }
}

// A flat head seems to turn when its features move further than its outline, and that than the hair behind.
function drawHeadTurn(set, { head_yaw: yaw = 0, head_pitch: pitch = 0, head_roll: roll = 0 }) {
  const tilt = `rotate(${30 * roll} 300 520)`;
  const shift = (share) => `translate(${share * 45 * yaw} ${share * -45 * pitch})`;
  set("back", { transform: `${tilt} ${shift(0.3)}` });
  set("turned", { transform: `${tilt} ${shift(1)}` });
  set("features", { transform: `translate(${45 * yaw} ${-35 * pitch})` });
}

function drawMouth(set, pose) {
  const mouth = measureMouth(pose);
  drawLips(set, pose, mouth);
  drawShading(set, pose, mouth);
  drawTeethAndTongue(set, pose, mouth);
  drawJawline(set, pose, mouth);
}

// Turn a pose into the mouth's dimensions.
function measureMouth({ jaw, closure, rounding, spread, lip_to_teeth: bite, tongue }) {
  const apart = 1 - closure;
  const parted = ramp(jaw, 0, 0.1);
  const pucker = rounding ** 2;
  // Spread or flared lips bare the teeth even when the jaw is nearly shut; a tight pucker hides them.
  const bared = parted * (5 * spread + 20 * rounding * (1 - rounding) * (1 - ramp(jaw, 0.25, 0.5)));
  // Of the gap between spread lips, more comes from the lips and less from the teeth.
  const jawDrop = 52 * Math.max(jaw - 0.12 - 0.37 * spread, 0) + 7 * ramp(tongue, 0.45, 0.9) * parted;

  // The gap between the lips. In an f or v, the lower lip rises to the upper teeth.
  const gapTop = mix(-parted * 4 - 7 * jaw - bared + 3 * pucker * parted, -10, bite) * apart;
  const gapBottom = mix(parted * 7 + jawDrop * (1 + 0.12 * spread) + bared, UPPER_TEETH_Y - 1, bite) * apart;
  const halfWidth = 58 + 15 * spread - 25 * rounding - 5 * jaw + 2 * closure;
  const gapHalfWidth = halfWidth * mix(0.96, 0.42, rounding ** 1.6 * (1 - 0.45 * ramp(jaw, 0.25, 0.6)));
  const freeCornerY = (gapTop + gapBottom) * mix(0.32, 0.5, rounding) - 2.5 * (1 - rounding) - 3 * spread;

  const upperThickness = 13.5 + 5 * rounding - 3 * spread - 2.5 * jaw - 6 * closure - 2 * bite;
  const lowerThickness = 19 + 3 * rounding - 3.5 * spread - 3 * jaw - 9 * closure - 9 * bite;
  return {
    jawDrop,
    gapTop,
    gapBottom,
    halfWidth,
    gapHalfWidth,
    cornerY: mix(freeCornerY, -1, bite),
    // How far the gap's edges stay level from the middle, and how steeply they leave the corners.
    flatness: mix(0.5, 0.6, parted) + 0.1 * rounding * parted,
    steepness: parted * apart * (0.3 + 0.3 * Math.max(rounding, ramp(jaw, 0.4, 0.9))),
    lowerThickness,
    lipTop: gapTop - upperThickness,
    lipBottom: gapBottom + lowerThickness,
  };
}

// Return the path of a lip's inner edge, from the corner at `startX` to the other, through `middleY`.
function innerEdge({ cornerY, flatness, steepness }, middleY, startX) {
  const sideY = mix(cornerY, middleY, steepness);
  const sideX = startX * mix(0.7, 0.95, steepness / 0.6);
  const flatX = startX * flatness;
  return (
    `C${sideX} ${sideY} ${flatX} ${middleY} 0 ${middleY}` +
    `C${-flatX} ${middleY} ${-sideX} ${sideY} ${-startX} ${cornerY}`
  );
}

function drawLips(set, pose, mouth) {
  const { halfWidth, gapHalfWidth, cornerY, gapTop, gapBottom, lipTop, lipBottom } = mouth;
  const gap =
    `M${-gapHalfWidth} ${cornerY}` +
    `${innerEdge(mouth, gapTop, -gapHalfWidth)}${innerEdge(mouth, gapBottom, gapHalfWidth)}Z`;
  set("gap", { d: gap });
  set("cavity", { d: gap });
  set("rim", { d: gap, "stroke-width": 1.3 + 1.2 * pose.closure });

  // The control points of the outer edges, which bulge when the lips are rounded or wide open.
  const fullness = 0.15 + 0.45 * Math.max(pose.rounding, 0.7 * ramp(pose.jaw, 0.3, 0.9));
  const bulgeX = mix(0.72, 1, fullness / 0.6) * halfWidth;
  const upperBulgeY = mix(cornerY, lipTop, fullness + 0.1);
  const lowerBulgeY = mix(cornerY, lipBottom, fullness + 0.15);
  const bowX = 10 + 2 * pose.spread - 2 * pose.rounding; // the peaks of the Cupid's bow
  set("upperLip", {
    d:
      `M${-halfWidth} ${cornerY}` +
      `C${-bulgeX} ${upperBulgeY} ${-0.45 * halfWidth} ${lipTop} ${-bowX} ${lipTop}` +
      `Q-4 ${lipTop} 0 ${lipTop + 3}Q4 ${lipTop} ${bowX} ${lipTop}` +
      `C${0.45 * halfWidth} ${lipTop} ${bulgeX} ${upperBulgeY} ${halfWidth} ${cornerY}` +
      `L${gapHalfWidth} ${cornerY}${innerEdge(mouth, gapTop, gapHalfWidth)}Z`,
  });
  set("lowerLip", {
    d:
      `M${-halfWidth} ${cornerY}` +
      `C${-bulgeX} ${lowerBulgeY} ${-0.52 * halfWidth} ${lipBottom} 0 ${lipBottom}` +
      `C${0.52 * halfWidth} ${lipBottom} ${bulgeX} ${lowerBulgeY} ${halfWidth} ${cornerY}` +
      `V${cornerY - 0.5}H${gapHalfWidth}${innerEdge(mouth, gapBottom, gapHalfWidth)}` +
      `V${cornerY - 0.5}H${-halfWidth}Z`,
  });
}

// Draw the highlight on the lower lip, the shadow under it, and the folds beside the mouth's corners.
function drawShading(set, pose, { halfWidth, cornerY, gapBottom, lowerThickness, lipBottom }) {
  set("gloss", { cy: gapBottom + 0.45 * lowerThickness, rx: 0.36 * halfWidth, ry: 0.22 * lowerThickness });
  const tension = Math.max(pose.rounding, pose.lip_to_teeth, pose.closure);
  set("chin", { cy: lipBottom + 7, rx: 0.62 * halfWidth, opacity: 0.7 + 0.3 * tension });
  const fold = (side) => `M${side * (halfWidth + 2)} ${cornerY - 9}q${side * 7} 8 ${side * 2} 18`;
  const foldDepth = Math.min(0.12 + 0.7 * pose.spread + 0.6 * pose.closure, 1);
  set("folds", { d: fold(1) + fold(-1), opacity: foldDepth * (1 - pose.rounding) });
}

function drawTeethAndTongue(set, pose, { jawDrop }) {
  // Rounded lips stand well in front of the teeth, which fall into shadow.
  const light = 1 - ramp(pose.rounding, 0.55, 0.85);
  const lowerTeethY = UPPER_TEETH_Y + 0.8 + jawDrop * mix(1, 0.95, pose.spread);
  set("upperTeeth", { opacity: Math.max(light, pose.lip_to_teeth) });
  set("lowerTeeth", {
    d: teethPath(LOWER_TOOTH_WIDTHS, lowerTeethY, DOWN),
    opacity: light * (1 - pose.lip_to_teeth),
  });

  const humpY = lowerTeethY - 0.36 * jawDrop - 6;
  const floorY = lowerTeethY + 22;
  set("tongue", { d: `M-42 ${floorY}C-46 ${humpY} 46 ${humpY} 42 ${floorY}Z`, opacity: 0.8 });

  // The tip rises to the ridge behind the upper teeth, then comes forward over the lower ones.
  const raised = ramp(pose.tongue, 0.15, 0.5);
  const forward = ramp(pose.tongue, 0.68, 0.92);
  const top = mix(lowerTeethY, UPPER_TEETH_Y - 5, raised);
  const bottom = lowerTeethY + 9 * forward;
  const sideX = mix(19, 25, forward);
  const sideY = lowerTeethY - 1;
  set("tip", {
    d:
      `M${-sideX} ${sideY}` +
      `C${-sideX} ${top} ${-0.5 * sideX} ${top} 0 ${top}S${sideX} ${top} ${sideX} ${sideY}` +
      `C${0.8 * sideX} ${bottom} ${0.4 * sideX} ${bottom} 0 ${bottom}` +
      `S${-0.8 * sideX} ${bottom} ${-sideX} ${sideY}Z`,
    opacity: ramp(pose.tongue, 0.15, 0.35),
  });
}

// Draw the outline of the head, in the portrait's coordinates. The chin and the cheeks follow the mouth.
function drawJawline(set, pose, { jawDrop }) {
  const chin = 556 + 0.8 * jawDrop + 4 * ramp(pose.jaw, 0, 0.2);
  const cheek = 4 * pose.spread - 7 * pose.rounding;
  set("head", {
    d:
      "M138 270C138 60 462 60 462 270" +
      `C466 370 ${444 + cheek} ${chin - 112} ${408 + cheek} ${chin - 62}` +
      `C378 ${chin - 24} 340 ${chin} 300 ${chin}` +
      `C260 ${chin} 222 ${chin - 24} ${192 - cheek} ${chin - 62}` +
      `C${156 - cheek} ${chin - 112} 134 370 138 270Z`,
  });
}

// Return the path of a row of teeth, with its biting edge at `y` and its roots UP or DOWN from there.
function teethPath(widths, y, rootDirection) {
  const cornerRadius = 2.4;
  const rootY = y + 34 * rootDirection;
  let path = "";
  for (const side of [-1, 1]) {
    let fromMiddle = 0;
    for (const width of widths) {
      const innerX = side * fromMiddle;
      const outerX = side * (fromMiddle + width);
      const edgeY = y - 0.0011 * (fromMiddle + width / 2) ** 2; // the row curves up towards its ends
      const shoulderY = edgeY + cornerRadius * rootDirection;
      const inset = cornerRadius * side;
      path +=
        `M${innerX} ${rootY}V${shoulderY}Q${innerX} ${edgeY} ${innerX + inset} ${edgeY}` +
        `H${outerX - inset}Q${outerX} ${edgeY} ${outerX} ${shoulderY}V${rootY}Z`;
      fromMiddle += width;
    }
  }
  return path;
}
