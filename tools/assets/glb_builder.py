"""Makes small GLB files, for the tests and for the head in the manual."""

import io
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from synface.animation.avatars.glb import Json, write_glb

_COMPONENT_TYPES = {"<f4": 5126, "<u2": 5123, "<u4": 5125}  # glTF's codes, by NumPy's dtypes
_ACCESSOR_TYPES = {1: "SCALAR", 2: "VEC2", 3: "VEC3", 4: "VEC4", 16: "MAT4"}  # by values in a row
_QUAD_TO_TRIANGLES = [0, 1, 2, 0, 2, 3]
_GAMMA = 2.2  # which approximates sRGB's curve


class Builder:
    """Builds a glTF document of one scene, with its binary buffer. `bytes(builder)` is the GLB.

    Each method returns the index of what it added, by which the document's other parts refer to it.

    Attributes:
        json: The document, which may also be edited directly.
    """

    def __init__(self) -> None:
        self.json: Json = {"asset": {"version": "2.0"}, "scene": 0, "scenes": [{"nodes": []}]}
        self._binary = bytearray()

    def add(self, kind: str, item: Json) -> int:
        """Append an item to one of the document's top-level arrays, such as "skins"."""
        self.json.setdefault(kind, []).append(item)
        return len(self.json[kind]) - 1

    def node(self, name: str, parent: int | None = None, **fields: object) -> int:
        """Add a node with these glTF fields, under `parent` or else at the root of the scene."""
        index = self.add("nodes", {"name": name, **fields})
        if parent is None:
            self.json["scenes"][0]["nodes"].append(index)
        else:
            self.json["nodes"][parent].setdefault("children", []).append(index)
        return index

    def accessor(self, values: ArrayLike, dtype: str = "<f4") -> int:
        """Store scalars, vectors or 4 × 4 matrices in the buffer, and add their accessor."""
        rows = np.ascontiguousarray(values, dtype)
        self._binary += bytes(-len(self._binary) % 4)  # glTF needs this alignment
        view = {"buffer": 0, "byteOffset": len(self._binary), "byteLength": rows.nbytes}
        self._binary += rows.tobytes()
        width = rows[0].size
        flat = rows.reshape(-1, width)
        accessor = {
            "bufferView": self.add("bufferViews", view),
            "componentType": _COMPONENT_TYPES[dtype],
            "count": len(rows),
            "type": _ACCESSOR_TYPES[width],
            "min": flat.min(axis=0).tolist(),
            "max": flat.max(axis=0).tolist(),
        }
        return self.add("accessors", accessor)

    def mesh(
        self,
        points: ArrayLike,
        quads: ArrayLike,
        colours: ArrayLike,
        targets: Mapping[str, ArrayLike],
        roughness: float = 0.6,
        **attributes: int,
    ) -> int:
        """Add a mesh with smooth normals, and a material of its own.

        Args:
            points: The vertices, (vertices, 3).
            quads: The vertex numbers of each face, (faces, 4).
            colours: sRGB from 0 to 255, either one for all vertices or one for each.
            targets: The displacements of each morph target, (vertices, 3), by its name.
            roughness: Of the material, from 0 to 1.
            **attributes: The accessors of more vertex attributes, such as JOINTS_0.
        """
        points = np.asarray(points, float)
        quads = np.asarray(quads)
        linear_colours = np.broadcast_to((np.asarray(colours) / 255) ** _GAMMA, points.shape)
        normals = _vertex_normals(points, quads)
        surface = {"metallicFactor": 0, "roughnessFactor": roughness}
        primitive: Json = {
            "attributes": {
                "POSITION": self.accessor(points),
                "NORMAL": self.accessor(normals),
                "COLOR_0": self.accessor(linear_colours),
                **attributes,
            },
            "indices": self.accessor(quads[:, _QUAD_TO_TRIANGLES].ravel(), "<u4"),
            "material": self.add("materials", {"pbrMetallicRoughness": surface}),
        }
        for offsets in targets.values():
            normal_offsets = _vertex_normals(points + np.asarray(offsets), quads) - normals
            target = {"POSITION": self.accessor(offsets), "NORMAL": self.accessor(normal_offsets)}
            primitive.setdefault("targets", []).append(target)
        mesh: Json = {"primitives": [primitive]}
        if targets:
            mesh["extras"] = {"targetNames": list(targets)}
        return self.add("meshes", mesh)

    def __bytes__(self) -> bytes:
        buffers = {"buffers": [{"byteLength": len(self._binary)}]}
        out = io.BytesIO()
        write_glb(out, self.json | buffers, io.BytesIO(self._binary))
        return out.getvalue()


def _vertex_normals(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    """Return each vertex's unit normal: the mean of its faces' normals, weighted by their areas."""
    a, b, c, d = points[quads.T]
    face_normals = np.cross(c - a, d - b)
    sums = np.full(points.shape, 1e-15)  # not 0, so that an unused vertex can be normalised
    np.add.at(sums, quads, face_normals[:, None])
    return np.asarray(sums / np.linalg.norm(sums, axis=1, keepdims=True))
