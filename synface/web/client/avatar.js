// Shows a 3D model on a transparent canvas: its light, its framing, and a view that can be turned.

import * as THREE from "three";
import { OrbitControls } from "three/addons/controls/OrbitControls.js";
import { loadModel } from "./model.js";

const FIELD = 20; // degrees; a long lens flatters
const USUAL_VIEW = { yaw: 0, pitch: 0, zoom: 1, right: 0, up: 0 };
const MOST_POINTS = 20_000; // of each mesh, that framing looks at
const { clamp, degToRad, radToDeg } = THREE.MathUtils;

// `onView` hears of the user's turning; without it the view is fixed. With `isStill`, call `render`.
export async function createAvatar(bytes, { onView, isStill = false } = {}) {
  const renderer = makeRenderer(), canvas = renderer.domElement;
  const dispose = () => (renderer.setAnimationLoop(null), renderer.dispose(), renderer.forceContextLoss());
  const model = await loadModel(bytes, renderer).catch((error) => {
    dispose();
    throw error;
  });
  const scene = litScene(Boolean(model.vrm)).add(model.scene), frame = measure(model);
  const camera = new THREE.PerspectiveCamera(FIELD, 1, frame.size / 10, 200 * frame.size);
  const distance = frame.height / 2 / Math.tan(degToRad(FIELD / 2));
  const controls = Object.assign(new OrbitControls(camera, onView ? canvas : null), {
    minDistance: distance / 5, maxDistance: distance * 9, rotateSpeed: 0.5,
  });
  let isHeld = false, paintedAt = 0;

  function setView(view) {
    const { yaw, pitch, zoom, right, up } = { ...USUAL_VIEW, ...view };
    controls.target.set(right, up, 0).multiplyScalar(frame.size).add(frame.centre);
    camera.position.setFromSphericalCoords(distance / zoom, degToRad(90 - pitch), degToRad(yaw)).add(controls.target);
    controls.update();
  }

  function view() {
    const [right, up] = controls.target.clone().sub(frame.centre).divideScalar(frame.size).clampScalar(-20, 20);
    const [yaw, pitch] = [radToDeg(controls.getAzimuthalAngle()), 90 - radToDeg(controls.getPolarAngle())];
    const exact = { yaw, pitch, zoom: clamp(distance / controls.getDistance(), 0.1, 10), right, up };
    return Object.fromEntries(Object.entries(exact).map(([key, value]) => [key, Number(value.toFixed(3))]));
  }

  function render(seconds) {
    const { clientWidth: width, clientHeight: height } = canvas, ratio = Math.min(devicePixelRatio, 2);
    if (!width || !height) return;
    if (canvas.width !== Math.floor(width * ratio) || canvas.height !== Math.floor(height * ratio)) {
      renderer.setDrawingBufferSize(width, height, ratio);
      camera.aspect = width / height;
      camera.zoom = Math.min((camera.aspect * frame.height) / (1.15 * frame.size), 1); // a narrow screen holds the head
      camera.updateProjectionMatrix();
    }
    model.update(seconds);
    renderer.render(scene, camera);
  }

  controls.addEventListener("start", () => (isHeld = true));
  controls.addEventListener("end", () => {
    isHeld = false;
    setView(view());
    onView(view());
  });
  setView();
  if (!isStill) {
    renderer.setAnimationLoop((now) => {
      render(clamp((now - paintedAt) / 1000, 0, 0.05)); // after a longer step, hair would fly
      paintedAt = now;
    });
  }
  return {
    canvas, model, render,
    setView: (wanted) => isHeld || setView(wanted),
    dispose: () => (onView && controls.dispose(), model.dispose(), dispose()),
  };
}

function makeRenderer() {
  try {
    const renderer = new THREE.WebGLRenderer({ alpha: true, antialias: true });
    Object.assign(renderer.domElement.style, { width: "100%", height: "100%" });
    renderer.domElement.setAttribute("role", "img");
    renderer.domElement.setAttribute("aria-label", "A talking avatar");
    return renderer;
  } catch {
    throw new Error("this browser has no WebGL 2; turn its hardware acceleration on");
  }
}

// A key light, a fill and a soft sky. A VRM's toon materials take no light from the sky.
function litScene(isToon) {
  const scene = new THREE.Scene(), [width, height] = [64, 32];
  const lamps = isToon ? [[2.1, 0.4, 0.5, 2]] : [[1.7, 1, 0.9, 2], [0.5, -2, 0.1, 1.5], [0.5, -1.5, 1.5, -1]];
  for (const [strength, ...place] of lamps) {
    const lamp = new THREE.DirectionalLight("white", strength);
    lamp.position.set(...place);
    scene.add(lamp);
  }
  if (isToon) scene.add(new THREE.AmbientLight("white", 0.9));
  const sky = Uint8Array.from({ length: 4 * width * height }, (_, n) => 60 + (130 * n) / (4 * width * height));
  scene.environment = Object.assign(new THREE.DataTexture(sky, width, height), {
    mapping: THREE.EquirectangularReflectionMapping, needsUpdate: true,
  });
  scene.environmentIntensity = isToon ? 0.15 : 0.9;
  return scene;
}

// The head's size, and the middle and the height of a picture of the head and shoulders.
function measure({ scene, head }) {
  const whole = new THREE.Box3(), face = new THREE.Box3(), point = new THREE.Vector3();
  scene.traverseVisible((mesh) => {
    const count = mesh.geometry?.attributes.position?.count ?? 0, morphs = mesh.geometry?.morphAttributes.position ?? [];
    const reach = (n) => Math.max(0, ...morphs.map((morph) => point.fromBufferAttribute(morph, n).length()));
    const numbers = Array.from({ length: Math.min(count, MOST_POINTS) }, (_, n) => Math.floor(n * Math.max(count / MOST_POINTS, 1)));
    const reaches = head ? [] : numbers.map(reach), least = 0.2 * Math.max(0, ...reaches);
    numbers.forEach((n, k) => {
      whole.expandByPoint(mesh.localToWorld(mesh.isMesh ? mesh.getVertexPosition(n, point) : point.set(0, 0, 0)));
      if (reaches[k] > least) face.expandByPoint(point);
    });
  });
  if (whole.isEmpty()) throw new Error("it has nothing to show");
  const centre = head?.getWorldPosition(point) ?? (face.isEmpty() ? whole : face).getCenter(point);
  const chin = head ? centre.y - 0.2 * (whole.max.y - centre.y) : (face.isEmpty() ? whole : face).min.y;
  const size = Math.max(whole.max.y - chin, 0.04 * whole.max.distanceTo(whole.min));
  const [top, bottom] = [chin + 1.12 * size, Math.max(chin - 0.6 * size, whole.min.y)];
  if (!head) centre.z -= 0.3 * size;
  return { size, height: top - bottom, centre: centre.setY((top + bottom) / 2) };
}
