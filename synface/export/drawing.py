"""Draws the pictures of a film: synface's own face, or the user's mouth pictures.

Both functions consume the whole take before they return, and draw each picture only when their
iterator is asked for it.
"""

import io
import json
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from synface._support.bundled import ASSETS
from synface.animation.avatars.mouth_pictures import BASE, MouthPictures, largest_size
from synface.animation.lips import pose
from synface.animation.lips.frames import Update, face_of
from synface.export.take import ExportTake
from synface.timebase import FRAME_RATE

# A sprite sheet from tools/assets/make_pictures.py: the web page's face at rest, and below it the
# mouth, the eyes and the brows in many poses. The JSON file beside it has its layout.
FACE_SHEET = ASSETS / "face.webp"
BACKGROUND = "#22303d"
Pixels = NDArray[np.uint8]  # (height, width, 3), RGB
# A part of the face in that layout: its `box` on the face, the `channels` that move it, the values
# of those in each of its `poses`, and the `top` of its sprites on the sheet.
_Part = dict[str, Any]

_MAX_SIDE_PIXELS = 1080
_MIN_SIDE_PIXELS = 128
# How visible an error in each channel is. The other channels count as 1.
_IMPORTANCE = {"jaw": 1.5, "closure": 1.2, "spread": 0.6, "tongue": 0.5, "blink": 3.0}
# How far a point moves, as a share of its height above the shoulders.
_SHIFT_PER_YAW_DEGREE = 0.009
_LIFT_PER_PITCH_DEGREE = 0.005


def draw_face(take: ExportTake) -> Iterator[Pixels]:
    """Return a picture of the bundled face for each frame, or one at rest if there is none."""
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


def draw_mouths(take: ExportTake, mouths: MouthPictures) -> Iterator[Pixels]:
    """Return a picture of the user's mouths for each frame, or one at rest if there is none."""
    blinks: list[bool] = []  # whether the eyes are shut, at FRAME_RATE

    def record_blinks(update: Update) -> Update:
        blinks.extend(face_of(frame)[pose.BLINK] > 0.5 for frame in update.frames)
        return update

    take.updates = map(record_blinks, take.updates)
    shapes = [cue.shape for cue in take.cues() for _ in range(cue.length)] or [take.rest_shape]
    canvas_size = largest_size(mouths.files.values())

    @lru_cache(32)
    def draw(shape: str, is_blinking: bool) -> Pixels:
        picture = _stack_layers(mouths, shape, is_blinking, canvas_size)
        return np.asarray(picture.convert("RGB").resize(_film_size(*canvas_size)))

    def is_blinking_at(frame_number: int) -> bool:
        index = int(frame_number * FRAME_RATE / take.fps)
        return index < len(blinks) and blinks[index]

    return (draw(shape, is_blinking_at(number)) for number, shape in enumerate(shapes))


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


def _stack_layers(
    mouths: MouthPictures, shape: str, is_blinking: bool, canvas_size: tuple[int, int]
) -> Image.Image:
    """Stack the base, the mouth and the blink, each centred at its own size, as the page does."""
    names = [BASE] if shape == BASE else [BASE, shape]
    layers: list[Path | io.BytesIO] = [mouths.files[name] for name in names if name in mouths.files]
    if is_blinking and mouths.blink:
        layers.append(io.BytesIO(mouths.blink))
    picture = Image.new("RGBA", canvas_size, BACKGROUND)
    for source in layers:
        with Image.open(source) as layer:
            left = (picture.width - layer.width) // 2
            top = (picture.height - layer.height) // 2
            picture.alpha_composite(layer.convert("RGBA"), (left, top))
    return picture


def _film_size(width: int, height: int) -> tuple[int, int]:
    """Scale a picture's size to within the limits, and round it to the even sides of 4:2:0."""
    enlargement = max(_MIN_SIDE_PIXELS / min(width, height), 1)
    scale = min(_MAX_SIDE_PIXELS / max(width, height), enlargement)

    def scaled_even(side: int) -> int:
        return max(2 * round(side * scale / 2), 2)

    return scaled_even(width), scaled_even(height)
