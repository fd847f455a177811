"""A take as an MP4: the face, or the user's own mouths, with the sound."""

import itertools
import json
import math
import tempfile
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from synface._support.bundled import ASSETS
from synface.audio.resampler import make_resampler, push_samples
from synface.export.performance import Performance
from synface.lips.mouth_pictures import BASE, MouthPictures

FACE = ASSETS / "face.webp"  # the page's face, then its mouth in many poses: tools/make_pictures.py
BACKGROUND = "#22303d"
Pixels = NDArray[np.uint8]  # (height, width, 3)
_LARGEST_SIDE, _LEAST_SIDE, _SOUND_RATE = 1080, 128, 48_000
_IMPORTANCE = np.array([1.5, 1.2, 1.0, 0.6, 1.0, 0.5])  # of each part of the pose, to the eye


def write_video(performance: Performance, mouths: MouthPictures | None, path: Path) -> None:
    draw = lru_cache(32)(_own_drawer(mouths) if mouths else _face_drawer())
    with tempfile.TemporaryDirectory(prefix="synface") as folder:
        with open(sound := Path(folder, "sound"), "wb") as out:
            resampler = make_resampler(performance.rate, _SOUND_RATE)
            performance.on_sound = lambda x: out.write(
                push_samples(resampler, x).clip(-1, 1).tobytes()
            )
            shown = _shapes(performance) if mouths else _poses(performance)
            out.write(bytes(4 * _SOUND_RATE // 50))
        frames = map(draw, shown or [performance.rest if mouths else 0])
        _encode(frames, performance.fps, sound, path)


def _shapes(performance: Performance) -> list[str | int]:
    return [cue.shape for cue in performance.cues() for _ in range(cue.length)]


def _poses(performance: Performance) -> list[str | int]:
    """The number of the nearest drawn pose, in each frame."""
    poses = np.array(json.loads(FACE.with_suffix(".json").read_text())["poses"])
    return [
        int(np.square((poses - list(frame.pose.values())) * _IMPORTANCE).sum(axis=1).argmin())
        for update in performance.updates
        for frame in update.frames
    ]


def _face_drawer() -> Callable[[Any], Pixels]:
    from PIL import Image

    layout = json.loads(FACE.with_suffix(".json").read_text())
    (width, height), (left, top, right, bottom) = layout["size"], layout["mouth"]
    with Image.open(FACE) as image:
        sheet = np.asarray(image.convert("RGB"))

    def draw(number: int) -> Pixels:
        row, column = divmod(number, sheet.shape[1] // (right - left))
        picture, mouth = sheet[:height, :width].copy(), sheet[height + row * (bottom - top) :]
        picture[top:bottom, left:right] = mouth[: bottom - top, column * (right - left) :][
            :, : right - left
        ]
        return picture

    return draw


def _own_drawer(mouths: MouthPictures) -> Callable[[Any], Pixels]:
    """As on the page: each picture is centred on the largest, at its own size."""
    from PIL import Image

    def size(path: Path) -> tuple[int, int]:
        with Image.open(path) as image:
            return image.size

    width, height = (max(side) for side in zip(*map(size, mouths.files.values()), strict=True))
    scale = min(_LARGEST_SIDE / max(width, height), max(_LEAST_SIDE / min(width, height), 1))
    even = [max(2 * round(side * scale / 2), 2) for side in (width, height)]

    def draw(shape: str) -> Pixels:
        picture = Image.new("RGBA", (width, height), BACKGROUND)
        for name in dict.fromkeys(n for n in (BASE, shape) if n in mouths.files):
            with Image.open(mouths.files[name]) as layer:
                corner = (width - layer.width) // 2, (height - layer.height) // 2
                picture.alpha_composite(layer.convert("RGBA"), corner)
        return np.asarray(picture.convert("RGB").resize((even[0], even[1])))

    return draw


def _encode(frames: Iterator[Pixels], fps: float, sound: Path, path: Path) -> None:
    import av

    first, at = next(frames), 0
    with (
        av.open(f"file:{path}", "w", "mp4", {"movflags": "+faststart"}) as film,
        sound.open("rb") as raw,
    ):
        video: Any = film.add_stream(
            "h264", Fraction(fps).limit_denominator(1001), {"preset": "veryfast"}
        )
        audio: Any = film.add_stream("aac", _SOUND_RATE, layout="mono")
        video.height, video.width, _ = first.shape
        for frame in itertools.chain([first], frames):
            film.mux(video.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
            if len(
                samples := np.frombuffer(raw.read(4 * math.ceil(_SOUND_RATE / fps)), np.float32)
            ):
                block = av.AudioFrame.from_ndarray(samples[None], "flt", "mono")
                block.rate, block.pts, at = _SOUND_RATE, at, at + len(samples)
                film.mux(audio.encode(block))
        film.mux([*video.encode(), *audio.encode()])
