// Renders a 3D model on a transparent canvas, with lights and a camera that the user can move.
//
// A "view" places the camera, like `view` in synface's configuration: `yaw` and `pitch` are in degrees,
// `zoom` is a factor, and `right` and `up` are in heights of the head.

import * as THREE from "three";
import { OrbitControls } from "three/addons/controls/OrbitControls.js";
import { measureFraming } from "./framing.js";
import { loadModel } from "./model.js";

const { clamp, degToRad, radToDeg } = THREE.MathUtils;

const FIELD_OF_VIEW_DEGREES = 20; // a long lens flatters
const DEFAULT_VIEW = { yaw: 0, pitch: 0, zoom: 1, right: 0, up: 0 };
const MIN_PICTURE_WIDTH = 1.15; // in heights of the head; a narrower canvas zooms out
const MAX_PIXEL_RATIO = 2;
const MAX_STEP_SECONDS = 0.05; // after a longer step of the physics, hair would fly
const TOON_LAMPS = [{ intensity: 2.1, position: [0.4, 0.5, 2] }];
const STUDIO_LAMPS = [
  { intensity: 1.7, position: [1, 0.9, 2] }, // key
  { intensity: 0.5, position: [-2, 0.1, 1.5] }, // fill
  { intensity: 0.5, position: [-1.5, 1.5, -1] }, // rim
];

/**
 * Load a VRM or a GLB, and start rendering it. The caller puts its canvas on the page.
 *
 * @param {ArrayBuffer} bytes
 * @param {(view: object) => void} [options.onViewChange] Called when the user has moved the camera.
 *   Without it, the user cannot.
 * @param {boolean} [options.isStill] Whether to render only when `render` is called.
 * @returns The `canvas`; the `model` from `loadModel`; `render(elapsedSeconds)`; `setView(view)`, which
 *   takes the default for whatever is left out, and is ignored during a drag; and `dispose()`.
 */
export async function createAvatar(bytes, { onViewChange, isStill = false } = {}) {
  const renderer = createRenderer();
  const canvas = renderer.domElement;
  const model = await loadModel(bytes, renderer).catch((error) => {
    disposeRenderer(renderer);
    throw error;
  });
  const scene = createLitScene(Boolean(model.vrm));
  scene.add(model.scene);
  const framing = measureFraming(model);
  const { headSize } = framing;
  const camera = new THREE.PerspectiveCamera(FIELD_OF_VIEW_DEGREES, 1, headSize / 10, 200 * headSize);
  const orbit = createOrbit(camera, framing, canvas, onViewChange);

  function resizeToCanvas(width, height) {
    const ratio = Math.min(devicePixelRatio, MAX_PIXEL_RATIO);
    if (canvas.width === Math.floor(width * ratio) && canvas.height === Math.floor(height * ratio)) return;
    renderer.setDrawingBufferSize(width, height, ratio);
    camera.aspect = width / height;
    camera.zoom = Math.min((camera.aspect * framing.height) / (MIN_PICTURE_WIDTH * headSize), 1);
    camera.updateProjectionMatrix();
  }

  function render(elapsedSeconds) {
    const { clientWidth, clientHeight } = canvas;
    if (!clientWidth || !clientHeight) return;
    resizeToCanvas(clientWidth, clientHeight);
    model.update(elapsedSeconds);
    renderer.render(scene, camera);
  }

  function dispose() {
    orbit.dispose();
    model.dispose();
    disposeRenderer(renderer);
  }

  if (!isStill) {
    let lastPaintMs = 0;
    renderer.setAnimationLoop((nowMs) => {
      render(clamp((nowMs - lastPaintMs) / 1000, 0, MAX_STEP_SECONDS));
      lastPaintMs = nowMs;
    });
  }
  return { canvas, model, render, setView: orbit.setView, dispose };
}

// Put the camera at the default view. With `onViewChange`, dragging on the canvas moves it.
function createOrbit(camera, { headSize, height, centre }, canvas, onViewChange) {
  const defaultDistance = height / 2 / Math.tan(degToRad(FIELD_OF_VIEW_DEGREES / 2));
  const controls = new OrbitControls(camera, onViewChange ? canvas : null);
  controls.minDistance = defaultDistance / 5;
  controls.maxDistance = defaultDistance * 9;
  controls.rotateSpeed = 0.5;
  let isDragging = false;

  function setView(view) {
    if (isDragging) return;
    const { yaw, pitch, zoom, right, up } = { ...DEFAULT_VIEW, ...view };
    controls.target.set(right, up, 0).multiplyScalar(headSize).add(centre);
    camera.position.setFromSphericalCoords(defaultDistance / zoom, degToRad(90 - pitch), degToRad(yaw));
    camera.position.add(controls.target);
    controls.update();
  }

  // The result is rounded, and within the limits that the configuration allows.
  function currentView() {
    const offset = controls.target.clone().sub(centre).divideScalar(headSize).clampScalar(-20, 20);
    const round = (value) => Number(value.toFixed(3));
    return {
      yaw: round(radToDeg(controls.getAzimuthalAngle())),
      pitch: round(90 - radToDeg(controls.getPolarAngle())),
      zoom: round(clamp(defaultDistance / controls.getDistance(), 0.1, 10)),
      right: round(offset.x),
      up: round(offset.y),
    };
  }

  function dispose() {
    if (onViewChange) controls.dispose();
  }

  controls.addEventListener("start", () => {
    isDragging = true;
  });
  controls.addEventListener("end", () => {
    isDragging = false;
    setView(currentView()); // snap to exactly what other pages will show
    onViewChange(currentView());
  });
  setView(DEFAULT_VIEW);
  return { setView, dispose };
}

function createRenderer() {
  let renderer;
  try {
    renderer = new THREE.WebGLRenderer({ alpha: true, antialias: true });
  } catch {
    throw new Error("this browser has no WebGL 2; turn its hardware acceleration on");
  }
  const canvas = renderer.domElement;
  canvas.style.width = "100%";
  canvas.style.height = "100%";
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", "A talking avatar");
  return renderer;
}

function disposeRenderer(renderer) {
  renderer.setAnimationLoop(null);
  renderer.dispose();
  renderer.forceContextLoss();
}

// Return a scene with lamps and a soft sky.
// A VRM's toon materials take no light from the sky, so they get an ambient light too.
function createLitScene(isToon) {
  const scene = new THREE.Scene();
  for (const { intensity, position } of isToon ? TOON_LAMPS : STUDIO_LAMPS) {
    const lamp = new THREE.DirectionalLight("white", intensity);
    lamp.position.set(...position);
    scene.add(lamp);
  }
  if (isToon) scene.add(new THREE.AmbientLight("white", 0.9));
  scene.environment = createSky();
  scene.environmentIntensity = isToon ? 0.15 : 0.9;
  return scene;
}

// Return an environment map that brightens from dark grey below to light grey above.
function createSky() {
  const width = 64;
  const height = 32;
  const length = 4 * width * height; // RGBA
  const pixels = Uint8Array.from({ length }, (_, index) => 60 + (130 * index) / length);
  const sky = new THREE.DataTexture(pixels, width, height);
  sky.mapping = THREE.EquirectangularReflectionMapping;
  sky.needsUpdate = true;
  return sky;
}
