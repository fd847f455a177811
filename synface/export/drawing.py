"""A film's pictures. Each function hears the whole recording at once, and draws as it is asked."""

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
from synface.export.performance import Performance
from synface.timebase import FRAME_RATE

FACE = (
    ASSETS / "face.webp"
)  # the page's face, then its parts in many poses: tools/assets/make_pictures.py
BACKGROUND = "#22303d"
Pixels = NDArray[np.uint8]  # (height, width, 3)
_LARGEST_SIDE, _LEAST_SIDE = 1080, 128
# Of each channel, to the eye.
_IMPORTANCE = {"jaw": 1.5, "closure": 1.2, "spread": 0.6, "tongue": 0.5, "blink": 3.0}
_SHIFT, _LIFT = 0.009, 0.005  # of the height above the shoulders, for each degree of yaw and pitch


def draw_face(performance: Performance) -> Iterator[Pixels]:
    layout = json.loads(FACE.with_suffix(".json").read_text())
    with Image.open(FACE) as image:
        sheet = image.convert("RGB")
    channels, parts = pose.POSE + pose.FACE, layout["parts"]
    rows = [
        [*f.pose.values(), *face_of(f)] for update in performance.updates for f in update.frames
    ]
    values = np.array(rows or [[0.0] * len(channels)], np.float32)
    nearest = [
        _nearest(part, values[:, [*map(channels.index, part["channels"])]]) for part in parts
    ]

    def draw(turns: Sequence[float], *numbers: int) -> Pixels:
        picture = sheet.crop((0, 0, layout["size"][0], layout["size"][1]))
        for part, number in zip(parts, numbers, strict=True):
            left, top, right, bottom = part["box"]
            row, column = divmod(number, sheet.width // (right - left))
            x, y = column * (right - left), part["top"] + row * (bottom - top)
            picture.paste(sheet.crop((x, y, x + right - left, y + bottom - top)), (left, top))
        return np.asarray(_leaning(picture, *turns) if any(turns) else picture)

    return map(draw, values[:, len(pose.POSE) + pose.HEAD_YAW :], *nearest)


def draw_mouths(performance: Performance, mouths: MouthPictures) -> Iterator[Pixels]:
    """As on the page: each picture is centred on the largest, at its own size."""
    blinks: list[bool] = []  # at FRAME_RATE

    def noted(update: Update) -> Update:
        blinks.extend(face_of(frame)[pose.BLINK] > 0.5 for frame in update.frames)
        return update

    performance.updates = map(noted, performance.updates)
    shapes = [cue.shape for cue in performance.cues() for _ in range(cue.length)]
    width, height = largest_size(mouths.files.values())
    scale = min(_LARGEST_SIDE / max(width, height), max(_LEAST_SIDE / min(width, height), 1))
    even = [max(2 * round(side * scale / 2), 2) for side in (width, height)]

    @lru_cache(32)
    def draw(shape: str, is_blink: bool) -> Pixels:
        picture = Image.new("RGBA", (width, height), BACKGROUND)
        layers: list[Path | io.BytesIO] = [
            mouths.files[name] for name in dict.fromkeys((BASE, shape)) if name in mouths.files
        ]
        if is_blink and mouths.blink:
            layers.append(io.BytesIO(mouths.blink))
        for source in layers:
            with Image.open(source) as layer:
                corner = (width - layer.width) // 2, (height - layer.height) // 2
                picture.alpha_composite(layer.convert("RGBA"), corner)
        return np.asarray(picture.convert("RGB").resize((even[0], even[1])))

    rows = (int(number * FRAME_RATE / performance.fps) for number in range(len(shapes) or 1))
    return map(
        draw, shapes or [performance.rest], (row < len(blinks) and blinks[row] for row in rows)
    )


def _nearest(part: dict[str, Any], values: NDArray[np.float32]) -> list[int]:
    """The number of the part's nearest drawn pose, in each frame."""
    poses = np.array(part["poses"])
    importance = [_IMPORTANCE.get(channel, 1.0) for channel in part["channels"]]
    return [int(np.square((poses - row) * importance).sum(axis=1).argmin()) for row in values]


def _leaning(picture: Image.Image, *turns: float) -> Image.Image:
    """A flat face cannot turn, so it leans and stretches above shoulders that stay."""
    yaw, pitch, roll = (pose.DEGREES * turn for turn in turns)
    shear, stretch = _SHIFT * yaw + math.radians(roll) / 2, 1 / (1 + _LIFT * pitch)
    tilt, (width, height) = -math.radians(roll) / 2, picture.size
    matrix = 1, shear, -shear * height, tilt, stretch, (1 - stretch) * height - tilt * width / 2
    affine = Image.Transform.AFFINE
    return picture.transform(picture.size, affine, matrix, Image.Resampling.BILINEAR, 0, BACKGROUND)
