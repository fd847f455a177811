"""A model's bones at rest, and how to turn one."""

import numpy as np

from synface._support.arrays import Doubles
from synface.avatars.glb import Json, parents
from synface.avatars.model import Model


def split_matrix(node: Json) -> dict[str, list[float]]:
    """Its translation, rotation and scale. Only those can be animated."""
    if "matrix" not in node:
        usual = {"translation": [0, 0, 0], "rotation": [0, 0, 0, 1], "scale": [1, 1, 1]}
        return {key: node.get(key, value) for key, value in usual.items()}
    columns = np.reshape(node["matrix"], (4, 4))
    scale = np.linalg.norm(columns[:3, :3], axis=1) * [np.sign(np.linalg.det(columns)) or 1, 1, 1]
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = columns[:3, :3] / np.where(scale, scale, 1)[:, None]
    # Each row is the quaternion times one of its own parts; the largest is the most exact.
    rows = np.array([
        [1 + xx - yy - zz, xy + yx, xz + zx, yz - zy],
        [xy + yx, 1 - xx + yy - zz, yz + zy, zx - xz],
        [xz + zx, yz + zy, 1 - xx - yy + zz, xy - yx],
        [yz - zy, zx - xz, xy - yx, 1 + xx + yy + zz],
    ])  # fmt: skip
    best = rows[rows.diagonal().argmax()]
    parts = columns[3, :3], best / np.linalg.norm(best), scale
    return dict(zip(("translation", "rotation", "scale"), (p.tolist() for p in parts), strict=True))


def turned(model: Model, bone: str, turns: Doubles) -> Doubles:
    """A bone's own rotations (n, 4), for turns in the axes of a face that looks along z."""
    node = model.bones[bone]
    if model.vrm == 0:  # which looks the other way
        turns = turns * [-1, 1, -1, 1]
    above, own = _world_rotation(model, parents(model.glb.json).get(node)), _rotation(model, node)
    return _times(_times(above * [-1, -1, -1, 1], turns), _times(above, own))


def unity_places(model: Model) -> dict[str, tuple[float, float, float]]:
    """Of a VRM's head and eyes, from their parents, under the names and in the axes of VMC."""
    places, sign = {}, -1 if model.vrm else 1
    for bone in ("head", "leftEye", "rightEye"):
        if bone in model.bones:
            x, y, z = split_matrix(model.glb.json["nodes"][model.bones[bone]])["translation"]
            places[bone[0].upper() + bone[1:]] = sign * x, y, -sign * z
    return places


def _rotation(model: Model, node: int) -> Doubles:
    return np.array(split_matrix(model.glb.json["nodes"][node])["rotation"], float)


def _world_rotation(model: Model, node: int | None) -> Doubles:
    total, above = np.array([0.0, 0.0, 0.0, 1.0]), parents(model.glb.json)
    while node is not None:
        total, node = _times(_rotation(model, node), total), above.get(node)
    return total


def _times(a: Doubles, b: Doubles) -> Doubles:
    (ax, ay, az, aw), (bx, by, bz, bw) = a.T, b.T
    product = np.stack([
        aw * bx + ax * bw + ay * bz - az * by, aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw, aw * bw - ax * bx - ay * by - az * bz,
    ], -1)  # fmt: skip
    unit: Doubles = product / np.linalg.norm(product, axis=-1, keepdims=True)
    return unit
