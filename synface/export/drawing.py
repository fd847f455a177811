"""Draws the frames of a film of synface's own face."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from synface._support.bundled import ASSETS
from synface.animation.lips import pose
from synface.animation.lips.frames import face_of
from synface.export.take import ExportTake

# A sprite sheet from tools/assets/make_pictures.py: the web page's face at rest, and below it the
# mouth, the eyes and the brows in many poses. The JSON file beside it has its layout.
FACE_SHEET = ASSETS / "face.webp"
BACKGROUND = "#22303d"
Pixels = NDArray[np.uint8]  # (height, width, 3), RGB
# A part of the face in that layout: its `box` on the face, the `channels` that move it, the values
# of those in each of its `poses`, and the `top` of its sprites on the sheet.
_Part = dict[str, Any]

# How visible an error in each channel is. The other channels count as 1.
_IMPORTANCE = {"jaw": 1.5, "closure": 1.2, "spread": 0.6, "tongue": 0.5, "blink": 3.0}
# How far a point moves, as a share of its height above the shoulders.
_SHIFT_PER_YAW_DEGREE = 0.009
_LIFT_PER_PITCH_DEGREE = 0.005


def draw_face(take: ExportTake) -> Iterator[Pixels]:
    """Consume a take, and return the bundled face in each frame, or at rest if it has none."""
    layout = json.loads(FACE_SHEET.with_suffix(".json").read_text())
    with Image.open(FACE_SHEET) as image:
        sheet = image.convert("RGB")
    width, height = layout["size"]
    parts: list[_Part] = layout["parts"]
    channels = pose.POSE + pose.FACE
    rows = [
        [*frame.pose.values(), *face_of(frame)]
        for update in take.updates
        for frame in update.frames
    ]
    values = np.array(rows or [[0.0] * len(channels)], np.float32)
    sprites_by_part = [_nearest_sprites(part, channels, values) for part in parts]
    head_turns = values[:, len(pose.POSE) + pose.HEAD_YAW :]  # yaw, pitch and roll

    def draw(frame_number: int) -> Pixels:
        picture = sheet.crop((0, 0, width, height))
        for part, sprites in zip(parts, sprites_by_part, strict=True):
            _paste_sprite(picture, sheet, part, sprites[frame_number])
        if any(head_turns[frame_number]):
            picture = _lean(picture, head_turns[frame_number])
        return np.asarray(picture)

    return map(draw, range(len(values)))


def _nearest_sprites(
    part: _Part, channels: Sequence[str], values: NDArray[np.float32]
) -> list[int]:
    """Return the index of the part's nearest pose for each row of `values`, (frames, channels)."""
    columns = [channels.index(channel) for channel in part["channels"]]
    poses = np.array(part["poses"])
    importance = [_IMPORTANCE.get(channel, 1.0) for channel in part["channels"]]
    nearest = []
    for row in values[:, columns]:
        distances = np.square((poses - row) * importance).sum(axis=1)
        nearest.append(int(distances.argmin()))
    return nearest


def _paste_sprite(picture: Image.Image, sheet: Image.Image, part: _Part, index: int) -> None:
    left, top, right, bottom = part["box"]
    width = right - left
    height = bottom - top
    row, column = divmod(index, sheet.width // width)
    x = column * width
    y = part["top"] + row * height
    picture.paste(sheet.crop((x, y, x + width, y + height)), (left, top))


def _lean(picture: Image.Image, turns: NDArray[np.float32]) -> Image.Image:
    """Suggest a turn of the head, given as its yaw, pitch and roll channels.

    A flat face cannot turn, so it is sheared and stretched above shoulders that stay in place.
    """
    yaw, pitch, roll = (pose.DEGREES * turn for turn in turns)
    width, height = picture.size
    shear = _SHIFT_PER_YAW_DEGREE * yaw + math.radians(roll) / 2
    stretch = 1 / (1 + _LIFT_PER_PITCH_DEGREE * pitch)
    tilt = -math.radians(roll) / 2
    # These map each output pixel to its source, and leave the middle of the bottom edge fixed.
    x_row = (1, shear, -shear * height)
    y_row = (tilt, stretch, (1 - stretch) * height - tilt * width / 2)
    return picture.transform(
        picture.size,
        Image.Transform.AFFINE,
        x_row + y_row,
        Image.Resampling.BILINEAR,
        fill=0,
        fillcolor=BACKGROUND,
    )
