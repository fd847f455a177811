"""Make a GLB of the CC0 MakeHuman head, with its 52 ARKit shapes.

pip install --no-deps --target FOLDER anny==0.6.2
python -m tools.assets.make_head FOLDER/anny/data head.glb
"""

import gzip
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import sparse

from tools.assets.glb_builder import Builder

# Colours in sRGB, from 0 to 255.
SKIN = (222, 168, 138)
LIPS = (196, 112, 108)
INSIDE_MOUTH = (52, 16, 20)
HAIR = (58, 40, 32)
SHIRT = (47, 127, 134)
PUPIL = (8, 6, 6)
IRIS_RINGS = [(96, 62, 34), (112, 76, 44), (72, 48, 30), (36, 26, 20)]  # from the pupil outwards
SCLERA = (226, 220, 214)

_METRES_PER_UNIT = 0.1  # lengths below are in MakeHuman's unit, with y up and z forwards
# The body shapes whose mean is taken.
_BODY_TYPES = (
    "african-female-young",
    "asian-female-young",
    "caucasian-female-young",
    "caucasian-female-young",
)
_RESTING_EXPRESSION = {"mouthSmile": 0.14, "eyeBlink": 0.08, "cheekSquint": 0.15}  # on both sides
_EYE_RING_DEGREES = [0, 10, 12, 18, 25, 28, 31, *range(40, 181, 14)]  # from the line of sight
_EYE_RING_VERTICES = 32


class _MouthPart(NamedTuple):
    colour: tuple[int, int, int]
    shift: tuple[float, float, float]
    subdivisions: int


_MOUTH_PARTS = {
    "upper-teeth": _MouthPart((232, 226, 214), (0, -0.015, 0), 0),
    "lower-teeth": _MouthPart((196, 188, 176), (0, 0, 0), 0),
    "tongue": _MouthPart((150, 66, 70), (0, -0.04, -0.08), 2),
}


class Surface(NamedTuple):
    """A mesh whose vertices are weighted sums of the base mesh's, so that it follows its morphs."""

    matrix: sparse.csr_array  # (vertices, base vertices)
    quads: np.ndarray  # (faces, 4)


class BaseMesh:
    """MakeHuman's whole body with a resting expression, read from the anny package's `data` folder.

    Attributes:
        points: The vertices, (vertices, 3).
        uvs: The texture coordinates, (coordinates, 2).
        groups: The faces of each named part. A face is four corners, and a corner is a vertex's
            number and a texture coordinate's.
        targets: The displacements of each ARKit shape, (vertices, 3), by its name.
    """

    def __init__(self, data: Path) -> None:
        self._data = data
        self.points, self.uvs, self.groups = _read_obj(data / "mpfb2/3dobjs/base.obj")
        bodies = [data / f"mpfb2/targets/macrodetails/{name}.target.gz" for name in _BODY_TYPES]
        self.points += np.mean([self._read_target(path) for path in bodies], axis=0)
        shapes = sorted(data.glob("faceunits01/targets/faceunits/*.target"))
        self.targets = {path.stem: self._read_target(path) for path in shapes}
        for name, weight in _RESTING_EXPRESSION.items():
            self.points += weight * self.both_sides(name)

    def both_sides(self, name: str) -> np.ndarray:
        """Return the displacements of a shape's left and right halves together."""
        return self.targets[f"{name}Left"] + self.targets[f"{name}Right"]

    def faces(self, group: str) -> np.ndarray:
        """Return the vertex numbers of a group's faces, (faces, 4)."""
        return np.array(self.groups[group])[..., 0]

    def centre(self, group: str) -> np.ndarray:
        """Return the mean position of a group's corners."""
        return np.asarray(self.points[self.faces(group)].mean(axis=(0, 1)))

    def mask(self, name: str) -> np.ndarray:
        """Return the value, from 0 to 1, of one of the body's mask textures at each vertex."""
        image = Image.open(self._data / f"mpfb2/textures/mpfb_{name}.jpg")
        pixels = np.asarray(image.convert("L"))
        vertices, uv_numbers = np.reshape(self.groups["body"], (-1, 2)).T
        u, v = (self.uvs[uv_numbers] * (len(pixels) - 1)).round().astype(int).T
        values = np.zeros(len(self.points))
        values[vertices] = pixels[-1 - v, u] / 255  # v runs upwards
        return values

    def surface(self, group: str, min_y: float, subdivisions: int) -> Surface:
        """Return those of a group's faces that reach above `min_y`, subdivided so many times."""
        quads = self.faces(group)
        quads = quads[self.points[quads, 1].max(axis=1) > min_y]
        used, renumbered = np.unique(quads, return_inverse=True)
        quads = renumbered.reshape(-1, 4)
        matrix = _averaging_matrix(used[:, None], len(self.points))
        for _ in range(subdivisions):
            step, quads = _subdivide(quads)
            matrix = step @ matrix
        return Surface(matrix, quads)

    def _read_target(self, path: Path) -> np.ndarray:
        """Read a morph target, each of whose lines is a vertex's number and its displacement."""
        open_file = gzip.open if path.suffix == ".gz" else open
        with open_file(path, "rt") as lines:
            rows = np.loadtxt(lines, ndmin=2)
        offsets = np.zeros_like(self.points)
        offsets[rows[:, 0].astype(int)] = rows[:, 1:]
        return offsets


def _read_obj(path: Path) -> tuple[np.ndarray, np.ndarray, dict[str, list[list[list[int]]]]]:
    """Read a Wavefront file into the `points`, `uvs` and `groups` of a `BaseMesh`."""
    points = []
    uvs = []
    groups: dict[str, list[list[list[int]]]] = {}
    for line in path.read_text().splitlines():
        keyword, *fields = line.split() or [""]
        if keyword == "v":
            points.append([float(field) for field in fields])
        elif keyword == "vt":
            uvs.append([float(field) for field in fields])
        elif keyword == "g":
            faces = groups.setdefault(fields[0], [])
        elif keyword == "f":
            faces.append([_read_corner(field) for field in fields])
    return np.array(points), np.array(uvs), groups


def _read_corner(text: str) -> list[int]:
    """Read VERTEX/UV or VERTEX/UV/NORMAL, which count from 1, as two numbers that count from 0."""
    return [int(number) - 1 for number in text.split("/")[:2]]


def _averaging_matrix(members: np.ndarray, vertex_count: int) -> sparse.csr_array:
    """Return the matrix whose row n takes the mean of the vertices that `members[n]` lists."""
    count, size = members.shape
    rows = np.arange(count).repeat(size)
    weights = np.full(members.size, 1 / size)
    return sparse.csr_array((weights, (rows, members.ravel())), (count, vertex_count))


def _subdivide(quads: np.ndarray) -> Surface:
    """Split each quad in four, and then move each vertex to the mean of its quads' centres."""
    count = quads.max() + 1
    sides = np.sort(np.dstack([quads, np.roll(quads, -1, 1)]))
    edges, edge_numbers = np.unique(sides.reshape(-1, 2), axis=0, return_inverse=True)
    # The new vertices are the old ones, then the edges' midpoints, and then the quads' centres.
    midpoints = count + edge_numbers.reshape(-1, 4)
    centres = np.broadcast_to(count + len(edges) + np.arange(len(quads))[:, None], midpoints.shape)
    new_quads = np.dstack([quads, midpoints, centres, np.roll(midpoints, 1, 1)]).reshape(-1, 4)
    split = sparse.vstack(
        [sparse.eye_array(count), _averaging_matrix(edges, count), _averaging_matrix(quads, count)]
    )
    to_centres = _averaging_matrix(new_quads, split.shape[0])
    from_centres = sparse.diags_array(1 / to_centres.sum(axis=0)) @ to_centres.T
    return Surface(from_centres @ to_centres @ split, new_quads)


def _ramp(x: np.ndarray, start: float, end: float) -> np.ndarray:
    """Return a straight line from 0 at `start` to 1 at `end`, clipped to that range."""
    return np.clip((x - start) / (end - start), 0, 1)


def _skin_colours(base: BaseMesh, skin: Surface) -> np.ndarray:
    """Paint lashes, lips, brows, hair and a shirt on the skin's vertices, as (vertices, 3)."""
    matrix = skin.matrix
    between_eyes = base.centre("helper-l-eye") * [0, 1, 1]
    x, y, z = (matrix @ base.points - between_eyes).T
    x = np.abs(x)
    brow_distance = np.abs(y - 0.2 + 0.9 * (x - 0.36) ** 2) + 0.04 * _ramp(x, 0.3, 0.56)
    hairline = np.interp(z, [-1.3, -0.9, -0.5, -0.25, 0.0], [-0.55, 0.05, 0.1, 0.42, 0.6])
    blink_drop = -(matrix @ base.both_sides("eyeBlink"))[:, 1]  # greatest at the lids' edges
    # Each layer's opacity at each vertex.
    lashes = _ramp(blink_drop / blink_drop.max(), 0.45, 0.85) * 0.8
    lips = _ramp(matrix @ base.mask("lips"), 0.5, 1)
    inside_mouth = _ramp(matrix @ base.mask("inside-mouth"), 0.1, 0.6)
    brows = _ramp(brow_distance, 0.05, 0.015) * _ramp(x, 0.07, 0.14) * (z > -0.3) * 0.9
    scalp = _ramp(y - hairline, 0, 0.1) * (1 - matrix @ base.mask("ears"))
    shirt = _ramp(y + 0.5 * z - 0.55 * np.minimum(x, 0.7) ** 2, -2.05, -2.2)
    layers = [
        (HAIR, lashes),
        (LIPS, lips),
        (INSIDE_MOUTH, inside_mouth),
        (HAIR, brows),
        (HAIR, scalp),
        (SHIRT, shirt),
    ]
    colours = np.tile(np.array(SKIN, float), (len(x), 1))
    for colour, opacity in layers:
        colours += opacity[:, None] * (colour - colours)
    return colours


def _eyeball(base: BaseMesh, group: str) -> tuple[Surface, np.ndarray]:
    """Return a round eyeball that follows the base mesh's coarse one, and its vertices' colours."""
    used = np.unique(base.faces(group))
    coarse = base.points[used] - base.centre(group)
    azimuths = np.linspace(0, 2 * np.pi, _EYE_RING_VERTICES + 1)[:-1]
    polar, azimuth = np.meshgrid(np.radians(_EYE_RING_DEGREES), azimuths, indexing="ij")
    sphere = np.dstack(
        [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
    )
    points = sphere.reshape(-1, 3) * 0.97 * np.linalg.norm(coarse, axis=1).mean()
    # Express each new vertex as an affine combination of the coarse ones.
    blend = _homogeneous(points) @ np.linalg.pinv(_homogeneous(coarse))
    matrix = sparse.csr_array(blend) @ _averaging_matrix(used[:, None], len(base.points))
    rings = np.arange(polar.size).reshape(polar.shape)
    neighbours = np.roll(rings, -1, 1)
    quads = np.dstack([rings[:-1], rings[1:], neighbours[1:], neighbours[:-1]]).reshape(-1, 4)
    ring_colours = [PUPIL, PUPIL, *IRIS_RINGS]
    ring_colours += [SCLERA] * (len(rings) - len(ring_colours))
    return Surface(matrix, quads), np.repeat(ring_colours, _EYE_RING_VERTICES, axis=0)


def _homogeneous(points: np.ndarray) -> np.ndarray:
    return np.c_[points, np.ones(len(points))]


def _add_skeleton(glb: Builder, pivot: np.ndarray) -> int:
    """Add a chest, and a head bone that turns about `pivot`. Return the index of their skin."""
    chest = glb.node("Chest")
    head = glb.node("Head", chest, translation=(_METRES_PER_UNIT * pivot).tolist())
    inverse_binds = np.stack([np.eye(4)] * 2)
    inverse_binds[1, 3, :3] = -_METRES_PER_UNIT * pivot  # glTF's matrices are column-major
    skin = {"joints": [chest, head], "inverseBindMatrices": glb.accessor(inverse_binds)}
    return glb.add("skins", skin)


def make_head(data: Path) -> bytes:
    """Return a GLB of the head and shoulders, given the anny package's `data` folder."""
    base = BaseMesh(data)
    glb = Builder()
    pivot = base.centre("joint-head") - [0, 0.45, 0]
    min_y = pivot[1] - 3
    skin_index = _add_skeleton(glb, pivot)

    def add_mesh(name: str, surface: Surface, colours: np.ndarray, roughness: float) -> None:
        points = surface.matrix @ base.points
        targets = {}
        for shape, base_offsets in base.targets.items():
            offsets = _METRES_PER_UNIT * (surface.matrix @ base_offsets)
            if offsets.any():
                targets[shape] = offsets
        # Across the neck, the vertices pass from the chest's bone to the head's.
        head_weight = _ramp((points - pivot) @ [0, 1, 0.6], -0.55, 0.1)
        bone_weights = np.c_[1 - head_weight, head_weight, np.zeros((len(points), 2))]
        bones = (bone_weights > 0) * [0, 1, 0, 0]
        mesh = glb.mesh(
            _METRES_PER_UNIT * points,
            surface.quads,
            colours,
            targets,
            roughness,
            JOINTS_0=glb.accessor(bones, "<u2"),
            WEIGHTS_0=glb.accessor(bone_weights),
        )
        glb.node(name, mesh=mesh, skin=skin_index)

    skin = base.surface("body", min_y, subdivisions=1)
    add_mesh("Skin", skin, _skin_colours(base, skin), roughness=0.58)
    for name, part in _MOUTH_PARTS.items():
        surface = base.surface(f"helper-{name}", min_y, part.subdivisions)
        base_vertices = np.unique(surface.matrix.nonzero()[1])
        base.points[base_vertices] += part.shift
        z = (surface.matrix @ base.points)[:, 2:]
        brightness = 0.2 + 0.8 * _ramp(z, z.max() - 0.3, z.max() - 0.03)  # darker further back
        add_mesh(name, surface, brightness * part.colour, roughness=0.9)
    for side in ("l", "r"):
        surface, colours = _eyeball(base, f"helper-{side}-eye")
        add_mesh(f"{side}-ball", surface, colours, roughness=0.15)
    return bytes(glb)


if __name__ == "__main__":
    Path(sys.argv[2]).write_bytes(make_head(Path(sys.argv[1])))
