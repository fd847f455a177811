"""Paints synface's own face, from sprites, so that its films need no browser."""

import io
import json
import math
import zipfile
from functools import lru_cache

import numpy as np
from PIL import Image

from synface._support.arrays import Doubles
from synface._support.bundled import ASSETS
from synface.animation.avatars.pictures.files import Size
from synface.animation.lips import pose
from synface.animation.lips.frames import face_of
from synface.export.film.style import FilmStyle
from synface.export.film.writer import Frames
from synface.export.take import ExportTake

# From tools/assets/make_pictures.py: the web page's face as rest.webp, each of its moving parts in
# many poses as PART-NUMBER.webp, and the `_Part`s as parts.json.
FACE_SPRITES = ASSETS / "face.zip"
_DEFAULT_SIZE = (480, 544)
_CHANNELS = pose.POSE + pose.FACE
_CACHED_PIXELS = 200 * 10**6  # of the faces from which the cached sprites were cut
# How visible an error in each channel is. The other channels count as 1.
_IMPORTANCE = {"jaw": 1.5, "closure": 1.2, "spread": 0.6, "tongue": 0.5, "blink": 3.0}
# How far a point moves, as a share of its height above the shoulders.
_SHIFT_PER_YAW_DEGREE = 0.009
_LIFT_PER_PITCH_DEGREE = 0.005


class _Part:
    """A moving part of the face.

    Args:
        name: Starts the names of its sprites.
        box: Its place on the face: left, top, right and bottom.
        channels: Those that move it.
        poses: Their values in each of its sprites.
    """

    def __init__(
        self, name: str, box: list[int], channels: list[str], poses: list[list[float]]
    ) -> None:
        self.name = name
        self.box = box
        self._columns = [_CHANNELS.index(channel) for channel in channels]
        self._poses = np.array(poses)
        self._importance = [_IMPORTANCE.get(channel, 1.0) for channel in channels]

    def nearest_sprite(self, values: Doubles) -> int:
        """Return the number of the pose that is nearest to these values of all the channels."""
        differences = (self._poses - values[self._columns]) * self._importance
        return int(np.square(differences).sum(axis=1).argmin())


def paint_drawn_face(take: ExportTake, style: FilmStyle) -> Frames:
    """Yield the face in each frame of a take, as large as fits, on the picture's bottom edge."""
    sprites = zipfile.ZipFile(io.BytesIO(FACE_SPRITES.read_bytes()))

    def read(name: str) -> Image.Image:
        return Image.open(io.BytesIO(sprites.read(f"{name}.webp"))).convert("RGBA")

    parts = [_Part(**fields) for fields in json.loads(sprites.read("parts.json"))]
    face = read("rest")
    size = style.size or _DEFAULT_SIZE
    scale = min(size[0] / face.width, size[1] / face.height)
    scaled_size = (round(scale * face.width), round(scale * face.height))
    corner = ((size[0] - scaled_size[0]) // 2, size[1] - scaled_size[1])
    at_rest = Image.new("RGBA", size)
    at_rest.paste(face.resize(scaled_size), corner)

    @lru_cache(_CACHED_PIXELS // (scaled_size[0] * scaled_size[1]))
    def scaled_sprite(part: _Part, number: int) -> tuple[Image.Image, Size]:
        """Return a sprite and its place. It is scaled within the face, so that no seam shows."""
        whole = face.copy()
        whole.paste(read(f"{part.name}-{number}"), (part.box[0], part.box[1]))
        left, top, right, bottom = (round(scale * side) for side in part.box)
        sprite = whole.resize(scaled_size).crop((left, top, right, bottom))
        return sprite, (corner[0] + left, corner[1] + top)

    for frame in take.frames():
        values = np.array([*frame.pose.values(), *face_of(frame)])
        picture = at_rest.copy()
        for part in parts:
            picture.paste(*scaled_sprite(part, part.nearest_sprite(values)))
        head_turns = values[len(pose.POSE) + pose.HEAD_YAW :]
        yield _lean(picture, head_turns) if any(head_turns) else picture


def _lean(picture: Image.Image, turns: Doubles) -> Image.Image:
    """Suggest a turn of the head, given as its yaw, pitch and roll channels.

    A flat face cannot turn, so it is sheared and stretched above shoulders that stay in place.
    """
    yaw, pitch, roll = (pose.DEGREES * turn for turn in turns)
    height = picture.height
    shear = _SHIFT_PER_YAW_DEGREE * yaw + math.radians(roll) / 2
    stretch = 1 / (1 + _LIFT_PER_PITCH_DEGREE * pitch)
    # These map each output pixel to its source, and leave the bottom edge fixed.
    x_row = (1, shear, -shear * height)
    y_row = (0, stretch, (1 - stretch) * height)
    return picture.transform(
        picture.size, Image.Transform.AFFINE, x_row + y_row, Image.Resampling.BILINEAR
    )
