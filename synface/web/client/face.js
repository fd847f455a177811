// The drawn face. Mouth units: the origin is where the lips meet at rest, y runs down.

import { PORTRAIT } from "./portrait.js";

const REST = { jaw: 0, closure: 0, rounding: 0, spread: 0, lip_to_teeth: 0, tongue: 0 };
const VIEWS = { face: "0 20 600 680", lips: "180 360 240 220" };
const UPPER_EDGE = 3.5; // of the upper teeth, which never move

const mix = (a, b, t) => a + (b - a) * t;
const ramp = (x, from, to) => Math.min(Math.max((x - from) / (to - from), 0), 1);

export function createFace(parent) {
  const svg = new DOMParser().parseFromString(PORTRAIT, "image/svg+xml").documentElement;
  parent.append(svg);
  const set = (id, attributes) => {
    const element = svg.getElementById(id);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  };
  set("upperTeeth", { d: teeth([14, 11.5, 10, 9, 9, 8], UPPER_EDGE, -1) });
  const face = {
    // It takes the channels of the pose and of a living face; those left out are at rest.
    draw(channels) {
      drawMouth(set, { ...REST, ...channels });
      drawEyes(set, channels);
      turnHead(set, channels);
    },
    view: (name) => svg.setAttribute("viewBox", VIEWS[name]),
  };
  face.draw({});
  return face;
}

function drawEyes(set, { blink = 0, brows = 0, laugh = 0, shout = 0, gaze_yaw: yaw = 0, gaze_pitch: pitch = 0 }) {
  const lower = 16.5 - 15 * laugh, lid = mix(-22 - 4 * brows - 5 * shout + 6 * laugh - 8 * pitch, lower, blink);
  set("almond", { d: `M-33 4C-22 ${lid} 18 ${lid} 35 2C20 ${lower} -14 ${lower} -33 4Z` });
  for (const [side, sign] of [["Left", 1], ["Right", -1]]) {
    set(`lashes${side}`, { d: `M-34 5C-23 ${lid - 3.5} 18 ${lid - 3.5} 41-1L35 3C18 ${lid + 2}-21 ${lid + 2}-34 5Z` });
    set(`iris${side}`, { transform: `scale(${sign} 1) translate(${24 * yaw} ${-16 * pitch})` });
    set(`brow${side}`, { transform: `translate(0 ${2 * blink - 11 * brows})` });
  }
}

// A flat head seems to turn when its features move further than its outline.
function turnHead(set, { head_yaw: yaw = 0, head_pitch: pitch = 0, head_roll: roll = 0 }) {
  const moved = (share) => `rotate(${30 * roll} 300 520) translate(${share * 45 * yaw} ${share * -45 * pitch})`;
  set("back", { transform: moved(0.3) });
  set("turned", { transform: moved(1) });
  set("features", { transform: `translate(${45 * yaw} ${-35 * pitch})` });
}

function measure({ jaw, closure, rounding, spread, lip_to_teeth: bite, tongue }) {
  const apart = 1 - closure;
  const parted = ramp(jaw, 0, 0.1);
  const pucker = rounding ** 2;
  // Spread or flared lips bare the teeth even when the jaw is nearly shut; a tight pucker hides them.
  const bared = parted * (5 * spread + 20 * rounding * (1 - rounding) * (1 - ramp(jaw, 0.25, 0.5)));
  // Of the gap between spread lips, more comes from the lips and less from the teeth.
  const drop = 52 * Math.max(jaw - 0.12 - 0.37 * spread, 0) + 7 * ramp(tongue, 0.45, 0.9) * parted;
  const top = mix(-parted * 4 - 7 * jaw - bared + 3 * pucker * parted, -10, bite) * apart;
  const bottom = mix(parted * 7 + drop * (1 + 0.12 * spread) + bared, UPPER_EDGE - 1, bite) * apart;
  const half = 58 + 15 * spread - 25 * rounding - 5 * jaw + 2 * closure;
  return {
    drop, top, bottom, half, bite,
    inner: half * mix(0.96, 0.42, rounding ** 1.6 * (1 - 0.45 * ramp(jaw, 0.25, 0.6))),
    corner: mix((top + bottom) * mix(0.32, 0.5, rounding) - 2.5 * (1 - rounding) - 3 * spread, -1, bite),
    square: mix(0.5, 0.6, parted) + 0.1 * rounding * parted,
    lift: parted * apart * (0.3 + 0.3 * Math.max(rounding, ramp(jaw, 0.4, 0.9))),
    upper: 13.5 + 5 * rounding - 3 * spread - 2.5 * jaw - 6 * closure - 2 * bite,
    lower: 19 + 3 * rounding - 3.5 * spread - 3 * jaw - 9 * closure - 9 * bite,
  };
}

// A lip's inner edge, from the corner at x = `from` to the other, through height y in the middle.
function edge(m, y, from) {
  const side = mix(m.corner, y, m.lift);
  const near = from * mix(0.7, 0.95, m.lift / 0.6);
  const reach = from * m.square;
  return `C${near} ${side} ${reach} ${y} 0 ${y}C${-reach} ${y} ${-near} ${side} ${-from} ${m.corner}`;
}

function drawMouth(set, pose) {
  const m = measure(pose);
  const { half, inner, corner, top, bottom, drop } = m;
  const gap = `M${-inner} ${corner}${edge(m, top, -inner)}${edge(m, bottom, inner)}Z`;
  const peak = top - m.upper, base = bottom + m.lower, bow = 10 + 2 * pose.spread - 2 * pose.rounding;
  const full = 0.15 + 0.45 * Math.max(pose.rounding, 0.7 * ramp(pose.jaw, 0.3, 0.9));
  const out = mix(0.72, 1, full / 0.6) * half;
  const [high, low] = [mix(corner, peak, full + 0.1), mix(corner, base, full + 0.15)];
  set("gap", { d: gap });
  set("cavity", { d: gap });
  set("upperLip", {
    d: `M${-half} ${corner}C${-out} ${high} ${-0.45 * half} ${peak} ${-bow} ${peak}` +
      `Q-4 ${peak} 0 ${peak + 3}Q4 ${peak} ${bow} ${peak}C${0.45 * half} ${peak} ${out} ${high} ${half} ${corner}` +
      `L${inner} ${corner}${edge(m, top, inner)}Z`,
  });
  set("lowerLip", {
    d: `M${-half} ${corner}C${-out} ${low} ${-0.52 * half} ${base} 0 ${base}` +
      `C${0.52 * half} ${base} ${out} ${low} ${half} ${corner}V${corner - 0.5}H${inner}` +
      `${edge(m, bottom, inner)}V${corner - 0.5}H${-half}Z`,
  });
  set("rim", { d: gap, "stroke-width": 1.3 + 1.2 * pose.closure });
  set("gloss", { cy: bottom + 0.45 * m.lower, rx: 0.36 * half, ry: 0.22 * m.lower });
  set("chin", { cy: base + 7, rx: 0.62 * half, opacity: 0.7 + 0.3 * Math.max(pose.rounding, m.bite, pose.closure) });
  const fold = (s) => `M${s * (half + 2)} ${corner - 9}q${s * 7} 8 ${s * 2} 18`;
  set("folds", { d: fold(1) + fold(-1), opacity: Math.min(0.12 + 0.7 * pose.spread + 0.6 * pose.closure, 1) * (1 - pose.rounding) });
  drawInside(set, pose, m);
  const chin = 556 + 0.8 * drop + 4 * ramp(pose.jaw, 0, 0.2), cheek = 4 * pose.spread - 7 * pose.rounding;
  set("head", {
    d: `M138 270C138 60 462 60 462 270C466 370 ${444 + cheek} ${chin - 112} ${408 + cheek} ${chin - 62}` +
      `C378 ${chin - 24} 340 ${chin} 300 ${chin}C260 ${chin} 222 ${chin - 24} ${192 - cheek} ${chin - 62}` +
      `C${156 - cheek} ${chin - 112} 134 370 138 270Z`,
  });
}

function drawInside(set, pose, { drop, bite }) {
  // Rounded lips stand well in front of the teeth, which fall into shadow.
  const light = 1 - ramp(pose.rounding, 0.55, 0.85);
  const lowerEdge = UPPER_EDGE + 0.8 + drop * mix(1, 0.95, pose.spread);
  set("upperTeeth", { opacity: Math.max(light, bite) });
  set("lowerTeeth", { d: teeth([9.5, 10, 10, 9, 9, 8], lowerEdge, 1), opacity: light * (1 - bite) });
  const back = lowerEdge - 0.36 * drop;
  set("tongue", { d: `M-42 ${lowerEdge + 22}C-46 ${back - 6} 46 ${back - 6} 42 ${lowerEdge + 22}Z`, opacity: 0.8 });
  // The tip rises to the ridge behind the upper teeth, then comes forward over the lower ones.
  const raised = ramp(pose.tongue, 0.15, 0.5), forward = ramp(pose.tongue, 0.68, 0.92);
  const y = mix(lowerEdge, UPPER_EDGE - 5, raised), end = lowerEdge + 9 * forward, w = mix(19, 25, forward);
  set("tip", {
    d: `M${-w} ${lowerEdge - 1}C${-w} ${y} ${-0.5 * w} ${y} 0 ${y}S${w} ${y} ${w} ${lowerEdge - 1}` +
      `C${0.8 * w} ${end} ${0.4 * w} ${end} 0 ${end}S${-0.8 * w} ${end} ${-w} ${lowerEdge - 1}Z`,
    opacity: ramp(pose.tongue, 0.15, 0.35),
  });
}

// A row of teeth with its biting edge at y, and its roots in `direction`.
function teeth(widths, y, direction) {
  let d = "";
  for (const side of [-1, 1]) {
    let x = 0;
    for (const width of widths) {
      const [a, b] = [side * x, side * (x + width)];
      const tip = y - 0.0011 * (x + width / 2) ** 2, round = 2.4 * direction, r = 2.4 * side;
      d += `M${a} ${y + 34 * direction}V${tip + round}Q${a} ${tip} ${a + r} ${tip}H${b - r}` +
        `Q${b} ${tip} ${b} ${tip + round}V${y + 34 * direction}Z`;
      x += width;
    }
  }
  return d;
}
