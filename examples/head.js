// A plain head with a few ARKit morph targets, so that head.html needs no model file.

import * as THREE from "three";

// What each target does to the mouth, at a weight of 1.
const REST = { width: 0.3, top: 0, bottom: 0, out: 0, chin: 0 };
const TARGETS = {
  jawOpen: { bottom: 0.42, chin: 0.25, width: -0.03 },
  mouthClose: { bottom: -0.42 },
  mouthPucker: { width: -0.15, out: 0.08 },
  mouthFunnel: { width: -0.06, top: 0.07, out: 0.06 },
  mouthStretchLeft: { width: 0.16 },
  mouthLowerDownLeft: { bottom: 0.06 },
  mouthUpperUpLeft: { top: 0.07 },
};
const skin = (x, y) => 0.9 * Math.sqrt(Math.max(1 - (x / 0.85) ** 2 - (y / 1.15) ** 2, 0));

// A point on the rim of the mouth, `scale` of the way out from its middle.
function rim(mouth, angle, scale = 1) {
  const [x, up] = [scale * mouth.width * Math.cos(angle), scale * Math.sin(angle)];
  const y = -0.42 + up * (0.03 + (up > 0 ? mouth.top : mouth.bottom));
  return new THREE.Vector3(x, y, skin(x, y + 0.5 * mouth.chin) + 0.025);
}

function morphing(colour, geometry, place) {
  const { position, uv } = geometry.attributes, plain = position.clone();
  const shaped = (change) => {
    const mouth = Object.fromEntries(Object.entries(REST).map(([key, value]) => [key, value + (change[key] ?? 0)]));
    const points = Array.from({ length: plain.count }, (_, n) =>
      place(mouth, uv.getX(n), uv.getY(n), new THREE.Vector3().fromBufferAttribute(plain, n)));
    return new THREE.Float32BufferAttribute(points.flatMap((point) => point.toArray()), 3);
  };
  geometry.setAttribute("position", shaped({}));
  geometry.morphAttributes.position = Object.entries(TARGETS).map(([name, change]) => Object.assign(shaped(change), { name }));
  geometry.computeVertexNormals();
  return new THREE.Mesh(geometry, new THREE.MeshLambertMaterial({ color: colour, side: THREE.DoubleSide }));
}

function ball(colour, radius, x, y, out = 0) {
  const mesh = new THREE.Mesh(new THREE.SphereGeometry(radius), new THREE.MeshLambertMaterial({ color: colour }));
  mesh.position.set(x, y, skin(x, y) + out);
  return mesh;
}

export function makeHead() {
  const turn = 2 * Math.PI, sheet = () => new THREE.PlaneGeometry(1, 1, 48, 12);
  return new THREE.Group().add(
    morphing("#efc2a0", new THREE.SphereGeometry(1, 64, 64), (mouth, u, v, { x, y, z }) =>
      new THREE.Vector3(0.85 * x, 1.15 * y - mouth.chin * THREE.MathUtils.smoothstep(-y, 0.3, 0.9), 0.9 * z)),
    morphing("#2e0c12", sheet(), (mouth, u, v) => rim(mouth, turn * u, v)),
    morphing("#c4585f", sheet(), (mouth, u, v) => {
      const [across, forward] = [0.04 * Math.cos(turn * v), 0.04 * Math.sin(turn * v) + mouth.out];
      return rim(mouth, turn * u).add(new THREE.Vector3(across * Math.cos(turn * u), across * Math.sin(turn * u), forward));
    }),
    ball("#e6b08c", 0.13, 0, -0.05),
    ...[-0.3, 0.3].flatMap((x) => [ball("white", 0.13, x, 0.28, -0.04), ball("#2c2018", 0.06, 0.97 * x, 0.28, 0.05)]),
  );
}
