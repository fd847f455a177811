"""Measures how far a mesh's morph targets move it, so that shapes are judged by what they do."""

import numpy as np

from synface._support.arrays import Doubles
from synface.animation.avatars.glb import Glb, Json, look_up, view_bytes

# A movement under this share of its mesh's longest side cannot be seen: 2 mm on a whole body.
MIN_VISIBLE_SHARE = 0.001
_DTYPES = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5126: "<f4"}  # by `componentType`


def target_reaches(glb: Glb, mesh_index: int) -> list[float] | None:
    """Return the furthest that each morph target of a mesh moves a vertex along any axis.

    Returns:
        A distance for each target, in the mesh's own units, which is 0 if it could not be seen.
        None if the file does not tell.

    Raises:
        ValueError: The mesh's data is damaged.
    """
    primitives = look_up(glb.json, "meshes", mesh_index)["primitives"]
    reaches = [0.0] * len(primitives[0].get("targets", ()))
    longest_side = 0.0
    for primitive in primitives:
        points = _vectors(glb, primitive.get("attributes", {}).get("POSITION"))
        if points is None:
            return None
        longest_side = max(longest_side, np.ptp(points, axis=0).max())
        for index, target in enumerate(primitive.get("targets", ())[: len(reaches)]):
            if "POSITION" in target:
                moves = _vectors(glb, target["POSITION"])
                if moves is None:
                    return None
                reaches[index] = max(reaches[index], float(np.abs(moves).max()))
    return [reach if reach > MIN_VISIBLE_SHARE * longest_side else 0.0 for reach in reaches]


def _vectors(glb: Glb, accessor_index: int | None) -> Doubles | None:
    """Return vectors that span the same box as an accessor's, shaped (n, 3), or None if unknown.

    The data is read where it is not compressed, since some exporters state wrong bounds.
    """
    if accessor_index is None:
        return None
    accessor = look_up(glb.json, "accessors", accessor_index)
    dtype = np.dtype(_DTYPES[accessor["componentType"]])
    parts = []
    if "bufferView" in accessor:
        parts.append(_read(glb, accessor, accessor["count"], dtype))
    if sparse := accessor.get("sparse"):
        parts.append(_read(glb, sparse["values"], sparse["count"], dtype))
    read = [part for part in parts if part is not None and len(part)]
    if read and len(read) == len(parts):
        vectors = np.nan_to_num(np.concatenate(read)).astype(float)
    elif "min" in accessor and "max" in accessor:
        vectors = np.array([accessor["min"], accessor["max"]], float)
    else:
        return None
    return vectors / np.iinfo(dtype).max if accessor.get("normalized") else vectors


def _read(glb: Glb, source: Json, count: int, dtype: np.dtype) -> np.ndarray | None:
    """Return the vectors that an accessor or its sparse values point to, or None if compressed."""
    data = view_bytes(glb, source["bufferView"])
    if data is None:
        return None
    stride = glb.json["bufferViews"][source["bufferView"]].get("byteStride") or 3 * dtype.itemsize
    offset = source.get("byteOffset", 0)
    return np.ndarray((count, 3), dtype, data, offset, (stride, dtype.itemsize))
