// Renders a 3D model on a transparent canvas, with lights and a camera that the user can move.

import * as THREE from "three";
import { measureFraming } from "./framing.js";
import { loadModel } from "./model.js";
import { createOrbit } from "./orbit.js";

const FIELD_OF_VIEW_DEGREES = 20; // a long lens flatters
const MIN_PICTURE_WIDTH = 1.15; // as a multiple of the head's height or width; a narrower canvas zooms out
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
 * @returns The `canvas`; the `model` from `loadModel`; `render(elapsedSeconds)`; `setView(view)`, as in
 *   orbit.js; and `dispose()`.
 */
export async function createAvatar(bytes, { onViewChange, isStill = false } = {}) {
  const renderer = createRenderer();
  const canvas = renderer.domElement;
  let model;
  let framing;
  try {
    model = await loadModel(bytes, renderer);
    framing = measureFraming(model);
  } catch (error) {
    disposeRenderer(renderer);
    throw error;
  }
  const scene = createLitScene(Boolean(model.vrm));
  scene.add(model.scene);
  const { headSize, headWidth } = framing;
  const camera = new THREE.PerspectiveCamera(FIELD_OF_VIEW_DEGREES, 1, headSize / 10, 200 * headSize);
  const orbit = createOrbit(camera, framing, canvas, onViewChange);

  function resizeToCanvas(width, height) {
    const ratio = Math.min(devicePixelRatio, MAX_PIXEL_RATIO);
    if (canvas.width === Math.floor(width * ratio) && canvas.height === Math.floor(height * ratio)) return;
    renderer.setDrawingBufferSize(width, height, ratio);
    camera.aspect = width / height;
    const minWidth = MIN_PICTURE_WIDTH * Math.max(headSize, headWidth);
    camera.zoom = Math.min((camera.aspect * framing.height) / minWidth, 1);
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
      render(THREE.MathUtils.clamp((nowMs - lastPaintMs) / 1000, 0, MAX_STEP_SECONDS));
      lastPaintMs = nowMs;
    });
  }
  return { canvas, model, render, setView: orbit.setView, dispose };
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
