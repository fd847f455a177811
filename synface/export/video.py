"""A take as a film: the face, or the user's own mouths, with the sound."""

import itertools
import math
import tempfile
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from synface.animation.avatars.mouth_pictures import MouthPictures
from synface.audio.resampler import make_resampler, push_samples
from synface.export.drawing import Pixels, draw_face, draw_mouths
from synface.export.performance import Performance

_SOUND_RATE = 48_000


class _Codecs(NamedTuple):
    video: str
    pixels: str
    options: dict[str, str]
    audio: str


_CONTAINERS = {
    "mp4": _Codecs("h264", "yuv420p", {"preset": "veryfast"}, "aac"),
    "webm": _Codecs(
        "libvpx-vp9", "yuv420p", {"crf": "24", "deadline": "realtime", "cpu-used": "8"}, "libopus"
    ),
    "mov": _Codecs("prores_ks", "yuv444p10le", {"profile": "4444", "qscale": "6"}, "pcm_s16le"),
}


def write_video(
    performance: Performance, mouths: MouthPictures | None, path: Path, container: str
) -> None:
    with tempfile.TemporaryDirectory(prefix="synface") as folder:
        with open(sound := Path(folder, "sound"), "wb") as out:
            resampler = make_resampler(performance.rate, _SOUND_RATE)
            performance.on_sound = lambda x: out.write(
                push_samples(resampler, x).clip(-1, 1).tobytes()
            )
            frames = draw_mouths(performance, mouths) if mouths else draw_face(performance)
            out.write(bytes(4 * _SOUND_RATE // 50))
        encode_film(frames, performance.fps, sound, path, container)


def encode_film(
    frames: Iterator[Pixels], fps: float, sound: Path, path: Path, container: str = "mp4"
) -> None:
    """`sound` holds mono float32 at 48 kHz."""
    import av

    first, at = next(frames), 0
    codecs = _CONTAINERS[container]
    options = {"movflags": "+faststart"} if container == "mp4" else {}
    with (
        av.open(f"file:{path}", "w", container, options) as film,
        sound.open("rb") as raw,
    ):
        video: Any = film.add_stream(
            codecs.video, Fraction(fps).limit_denominator(1001), dict(codecs.options)
        )
        video.pix_fmt = codecs.pixels
        audio: Any = film.add_stream(codecs.audio, _SOUND_RATE, layout="mono")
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
