// Places an avatar's camera, and lets the user move it with a mouse, two fingers or the keyboard.
//
// A "view" places the camera, like `view` in synface's configuration: `yaw` and `pitch` are in degrees,
// `zoom` is a factor, and `right` and `up` are in heights of the head.

import * as THREE from "three";
import { OrbitControls } from "three/addons/controls/OrbitControls.js";

const { clamp, degToRad, radToDeg } = THREE.MathUtils;

const DEFAULT_VIEW = { yaw: 0, pitch: 0, zoom: 1, right: 0, up: 0 };
const KEY_DEGREES = 5;
const KEY_SHIFT = 0.05; // in heights of the head
const KEY_ZOOM = 1.1;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

/**
 * Put the camera at the default view.
 *
 * @param {THREE.PerspectiveCamera} camera
 * @param {object} framing From `measureFraming`.
 * @param {HTMLCanvasElement} canvas
 * @param {(view: object) => void} [onViewChange] Called when the user has moved the camera. Without it,
 *   the user cannot.
 * @returns `dispose()`, and `setView(view)`, which takes the default for whatever is left out, and is
 *   ignored during a drag.
 */
export function createOrbit(camera, { headSize, height, centre }, canvas, onViewChange) {
  const defaultDistance = height / 2 / Math.tan(degToRad(camera.fov / 2));
  const controls = new OrbitControls(camera, onViewChange ? canvas : null);
  controls.minDistance = defaultDistance / 5;
  controls.maxDistance = defaultDistance * 9;
  controls.rotateSpeed = 0.5;
  controls.touches = { ONE: null, TWO: THREE.TOUCH.DOLLY_ROTATE }; // one finger scrolls the page
  let viewBeforeDrag = null;

  function setView(view) {
    if (viewBeforeDrag) return;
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

  function endDrag() {
    const hasMoved = viewBeforeDrag && JSON.stringify(viewBeforeDrag) !== JSON.stringify(currentView());
    viewBeforeDrag = null;
    if (!hasMoved) return;
    setView(currentView()); // snap to exactly what other pages will show
    onViewChange(currentView());
  }

  function onKey(event) {
    const isShortcut = event.ctrlKey || event.metaKey || event.altKey;
    const view = isShortcut ? null : viewAfterKey(currentView(), event);
    if (!view) return;
    event.preventDefault();
    setView(view);
    onViewChange(currentView());
  }

  function dispose() {
    if (onViewChange) controls.dispose();
  }

  if (onViewChange) {
    canvas.style.touchAction = "pan-y";
    canvas.tabIndex = 0;
    canvas.addEventListener("keydown", onKey);
    controls.addEventListener("start", () => {
      viewBeforeDrag ??= currentView();
    });
    controls.addEventListener("end", endDrag);
  }
  setView(DEFAULT_VIEW);
  return { setView, dispose };
}

// Return the view after a key, or null if it is none of ours. The model follows the arrows, as in a drag.
function viewAfterKey(view, { key, shiftKey }) {
  if (key === "+" || key === "=") return { ...view, zoom: view.zoom * KEY_ZOOM };
  if (key === "-") return { ...view, zoom: view.zoom / KEY_ZOOM };
  if (!(key in ARROWS)) return null;
  const [x, y] = ARROWS[key];
  if (shiftKey) return { ...view, right: view.right - KEY_SHIFT * x, up: view.up - KEY_SHIFT * y };
  return { ...view, yaw: view.yaw - KEY_DEGREES * x, pitch: clamp(view.pitch - KEY_DEGREES * y, -85, 85) };
}
