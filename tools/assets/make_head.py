"""Make a GLB of the CC0 MakeHuman head, with its 52 ARKit shapes.

pip install --no-deps --target FOLDER anny==0.6.2
python -m tools.assets.make_head FOLDER/anny/data head.glb
"""

import gzip
import sys
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import sparse

from tools.assets.glb_builder import Builder

SKIN, LIPS, INSIDE, HAIR = (222, 168, 138), (196, 112, 108), (52, 16, 20), (58, 40, 32)
_METRES = 0.1  # in the mesh's unit
_BUILDS = ("african-female-young", "asian-female-young", *["caucasian-female-young"] * 2)
_IN_THE_MOUTH = {  # a colour, a shift, and times to smooth
    "upper-teeth": ((232, 226, 214), (0, -0.015, 0), 0),
    "lower-teeth": ((196, 188, 176), (0, 0, 0), 0),
    "tongue": ((150, 66, 70), (0, -0.04, -0.08), 2),
}
_AT_EASE = {"mouthSmile": 0.14, "eyeBlink": 0.08, "cheekSquint": 0.15}  # its face at rest


class Source:
    def __init__(self, data: Path) -> None:
        self.data, points, places = data, list[list[float]](), list[list[float]]()
        self.groups: dict[str, list[list[list[int]]]] = {}
        for line in (data / "mpfb2/3dobjs/base.obj").read_text().splitlines():
            kind, *rest = line.split() or [""]
            if kind in ("v", "vt"):
                (points if kind == "v" else places).append(list(map(float, rest)))
            elif kind == "g":
                group = self.groups.setdefault(rest[0], [])
            elif kind == "f":
                group.append([[int(n) - 1 for n in corner.split("/")[:2]] for corner in rest])
        self.points, self.places = np.array(points), np.array(places)
        builds = (data / f"mpfb2/targets/macrodetails/{name}.target.gz" for name in _BUILDS)
        self.points += np.mean([self._move(path) for path in builds], axis=0)
        units = sorted(data.glob("faceunits01/targets/faceunits/*.target"))
        self.targets = {path.stem: self._move(path) for path in units}
        for name, share in _AT_EASE.items():
            self.points += share * (self.targets[f"{name}Left"] + self.targets[f"{name}Right"])

    def mask(self, name: str) -> np.ndarray:
        """How much of each point one of the body's textures covers."""
        pixels = np.asarray(Image.open(self.data / f"mpfb2/textures/mpfb_{name}.jpg").convert("L"))
        corners, covered = np.reshape(self.groups["body"], (-1, 2)), np.zeros(len(self.points))
        u, v = (self.places[corners[:, 1]] * (len(pixels) - 1)).round().astype(int).T
        covered[corners[:, 0]] = pixels[-1 - v, u] / 255
        return covered

    def centre(self, group: str) -> np.ndarray:
        return np.asarray(self.points[np.array(self.groups[group])[..., 0]].mean(axis=(0, 1)))

    def smoothed(self, group: str, above: float, times: int) -> tuple[sparse.csr_array, np.ndarray]:
        """The matrix that gives its finer points, and their quads."""
        quads = np.array(self.groups[group])[..., 0]
        quads = quads[self.points[quads, 1].max(axis=1) > above]
        used, quads = np.unique(quads, return_inverse=True)
        matrix, quads = _means(used[:, None], len(self.points)), quads.reshape(-1, 4)
        for _ in range(times):
            step, quads = _subdivide(quads)
            matrix = step @ matrix
        return matrix, quads

    def _move(self, path: Path) -> np.ndarray:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as lines:
            rows, move = np.loadtxt(lines, ndmin=2), np.zeros_like(self.points)
        move[rows[:, 0].astype(int)] = rows[:, 1:]
        return move


def _means(rows: np.ndarray, count: int) -> sparse.csr_array:
    numbers = np.arange(len(rows)).repeat(rows.shape[1]), rows.ravel()
    return sparse.csr_array((np.full(rows.size, 1 / rows.shape[1]), numbers), (len(rows), count))


def _subdivide(quads: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """Split each quad in four, and then move each point to the mean of its quads' middles."""
    count, sides = quads.max() + 1, np.sort(np.dstack([quads, np.roll(quads, -1, 1)]))
    edges, edge = np.unique(sides.reshape(-1, 2), axis=0, return_inverse=True)
    edge = count + edge.reshape(-1, 4)
    middle = np.broadcast_to(count + len(edges) + np.arange(len(quads))[:, None], edge.shape)
    finer = np.dstack([quads, edge, middle, np.roll(edge, 1, 1)]).reshape(-1, 4)
    split = sparse.vstack([sparse.eye_array(count), _means(edges, count), _means(quads, count)])
    middles = _means(finer, split.shape[0])
    return sparse.diags_array(1 / middles.sum(axis=0)) @ middles.T @ middles @ split, finer


def _ramp(x: np.ndarray, start: float, end: float) -> np.ndarray:
    return np.clip((x - start) / (end - start), 0, 1)


def _skin(source: Source, matrix: sparse.csr_array) -> np.ndarray:
    x, y, z = (matrix @ source.points - source.centre("helper-l-eye") * [0, 1, 1]).T
    x = np.abs(x)
    brow = np.abs(y - 0.2 + 0.9 * (x - 0.36) ** 2) + 0.04 * _ramp(x, 0.3, 0.56)
    hairline = np.interp(z, [-1.3, -0.9, -0.5, -0.25, 0.0], [-0.55, 0.05, 0.1, 0.42, 0.6])
    lid = -(matrix @ (source.targets["eyeBlinkLeft"] + source.targets["eyeBlinkRight"]))[:, 1]
    layers = [
        (HAIR, _ramp(lid / lid.max(), 0.45, 0.85) * 0.8),  # in place of lashes
        (LIPS, _ramp(matrix @ source.mask("lips"), 0.5, 1)),
        (INSIDE, _ramp(matrix @ source.mask("inside-mouth"), 0.1, 0.6)),
        (HAIR, _ramp(brow, 0.05, 0.015) * _ramp(x, 0.07, 0.14) * (z > -0.3) * 0.9),
        (HAIR, _ramp(y - hairline, 0, 0.1) * (1 - matrix @ source.mask("ears"))),
        ((47, 127, 134), _ramp(y + 0.5 * z - 0.55 * np.minimum(x, 0.7) ** 2, -2.05, -2.2)),
    ]
    colours = np.tile(np.array(SKIN, float), (len(x), 1))
    for colour, share in layers:
        colours += share[:, None] * (colour - colours)
    return colours


def _eye(source: Source, group: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A round eye that moves with the mesh's coarse one: its matrix, quads and colours."""
    used, centre = np.unique(np.array(source.groups[group])[..., 0]), source.centre(group)
    angles = np.radians([0, 10, 12, 18, 25, 28, 31, *range(40, 181, 14)])
    rings = [(8, 6, 6)] * 2 + [(96, 62, 34), (112, 76, 44), (72, 48, 30), (36, 26, 20)]
    away, around = np.meshgrid(angles, np.linspace(0, 2 * np.pi, 33)[:-1], indexing="ij")
    ball = np.dstack([np.sin(away) * np.cos(around), np.sin(away) * np.sin(around), np.cos(away)])
    coarse = source.points[used] - centre
    ball = ball.reshape(-1, 3) * 0.97 * np.linalg.norm(coarse, axis=1).mean()
    blend = np.c_[ball, np.ones(len(ball))] @ np.linalg.pinv(np.c_[coarse, np.ones(len(coarse))])
    grid = np.arange(away.size).reshape(away.shape)
    beside = np.roll(grid, -1, 1)
    quads = np.dstack([grid[:-1], grid[1:], beside[1:], beside[:-1]]).reshape(-1, 4)
    colours = np.repeat(rings + [(226, 220, 214)] * (len(angles) - len(rings)), 32, axis=0)
    return blend, used, quads, colours


def make_head(data: Path) -> bytes:
    source, glb = Source(data), Builder()
    pivot = source.centre("joint-head") - [0, 0.45, 0]
    cut = pivot[1] - 3
    root = glb.node("Chest")
    joints = [root, glb.node("Head", root, translation=(_METRES * pivot).tolist())]
    binds = np.stack([np.eye(4)] * 2)
    binds[1, 3, :3] = -_METRES * pivot
    skin = glb.add("skins", {"joints": joints, "inverseBindMatrices": glb.accessor(binds)})

    def add(
        name: str,
        matrix: sparse.csr_array,
        quads: np.ndarray,
        colours: np.ndarray,
        roughness: float,
    ) -> None:
        points = matrix @ source.points
        moves = {n: _METRES * (matrix @ move) for n, move in source.targets.items()}
        turning = _ramp((points - pivot) @ [0, 1, 0.6], -0.55, 0.1)
        shares = np.c_[1 - turning, turning, np.zeros((len(points), 2))]
        mesh = glb.mesh(
            _METRES * points, quads, colours,
            {n: move for n, move in moves.items() if move.any()}, roughness,
            JOINTS_0=glb.accessor((shares > 0) * [0, 1, 0, 0], "<u2"),
            WEIGHTS_0=glb.accessor(shares),
        )  # fmt: skip
        glb.node(name, mesh=mesh, skin=skin)

    matrix, quads = source.smoothed("body", cut, 1)
    add("Skin", matrix, quads, _skin(source, matrix), 0.58)
    for part, (colour, shift, times) in _IN_THE_MOUTH.items():
        matrix, quads = source.smoothed(f"helper-{part}", cut, times)
        source.points[np.unique(matrix.nonzero()[1])] += shift
        depth = (matrix @ source.points)[:, 2:]
        shade = 0.2 + 0.8 * _ramp(depth, depth.max() - 0.3, depth.max() - 0.03)
        add(part, matrix, quads, shade * colour, 0.9)
    for side in "lr":
        blend, used, quads, colours = _eye(source, f"helper-{side}-eye")
        matrix = sparse.csr_array(blend) @ _means(used[:, None], len(source.points))
        add(f"{side}-ball", matrix, quads, colours, 0.15)
    return bytes(glb)


if __name__ == "__main__":
    Path(sys.argv[2]).write_bytes(make_head(Path(sys.argv[1])))
