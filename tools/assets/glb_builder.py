"""Makes small GLB files, for the tests and for the head in the manual."""

import io
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from synface.animation.avatars.glb import Json, write_glb

_COMPONENTS = {"<f4": 5126, "<u2": 5123, "<u4": 5125}


class Builder:
    def __init__(self) -> None:
        self.json: Json = {"asset": {"version": "2.0"}, "scene": 0, "scenes": [{"nodes": []}]}
        self._binary = bytearray()

    def add(self, kind: str, item: Json) -> int:
        self.json.setdefault(kind, []).append(item)
        return len(self.json[kind]) - 1

    def node(self, name: str, parent: int | None = None, **fields: object) -> int:
        number = self.add("nodes", {"name": name, **fields})
        if parent is None:
            self.json["scenes"][0]["nodes"].append(number)
        else:
            self.json["nodes"][parent].setdefault("children", []).append(number)
        return number

    def accessor(self, values: ArrayLike, form: str = "<f4") -> int:
        rows = np.ascontiguousarray(values, form)
        self._binary += bytes(-len(self._binary) % 4)
        view = {"buffer": 0, "byteOffset": len(self._binary), "byteLength": rows.nbytes}
        self._binary += rows.tobytes()
        width = rows[0].size
        flat, kind = rows.reshape(-1, width), {1: "SCALAR", 16: "MAT4"}.get(width, f"VEC{width}")
        return self.add("accessors", {
            "bufferView": self.add("bufferViews", view), "componentType": _COMPONENTS[form],
            "count": len(rows), "type": kind,
            "min": flat.min(axis=0).tolist(), "max": flat.max(axis=0).tolist(),
        })  # fmt: skip

    def mesh(
        self,
        points: ArrayLike,
        quads: ArrayLike,
        colours: ArrayLike,
        targets: Mapping[str, ArrayLike],
        roughness: float = 0.6,
        **attributes: int,
    ) -> int:
        """`colours` are sRGB from 0 to 255, for all points or for each; `targets` are moves."""
        points, triangles = np.asarray(points, float), np.asarray(quads)[:, [0, 1, 2, 0, 2, 3]]
        linear = np.broadcast_to((np.asarray(colours) / 255) ** 2.2, points.shape)
        normals = _normals(points, np.asarray(quads))
        given = {"POSITION": points, "NORMAL": normals, "COLOR_0": linear}
        surface = {"metallicFactor": 0, "roughnessFactor": roughness}
        primitive: Json = {
            "attributes": {name: self.accessor(rows) for name, rows in given.items()} | attributes,
            "indices": self.accessor(triangles.ravel(), "<u4"),
            "material": self.add("materials", {"pbrMetallicRoughness": surface}),
        }
        for move in targets.values():
            turned = _normals(points + np.asarray(move), np.asarray(quads)) - normals
            moved = {"POSITION": self.accessor(move), "NORMAL": self.accessor(turned)}
            primitive.setdefault("targets", []).append(moved)
        names = {"extras": {"targetNames": list(targets)}} if targets else {}
        return self.add("meshes", {"primitives": [primitive], **names})

    def __bytes__(self) -> bytes:
        buffers = {"buffers": [{"byteLength": len(self._binary)}]}
        write_glb(out := io.BytesIO(), self.json | buffers, io.BytesIO(self._binary))
        return out.getvalue()


def _normals(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    a, b, c, d = points[quads.T]
    sums = np.full(points.shape, 1e-15)
    np.add.at(sums, quads, np.cross(c - a, d - b)[:, None])
    return np.asarray(sums / np.linalg.norm(sums, axis=1, keepdims=True))
