"""Encodes a take as a film: the drawn face or the user's own mouths, with the sound."""

import itertools
import math
import tempfile
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from synface._support.arrays import Floats
from synface.audio.resampler import make_resampler, push_samples
from synface.export.drawing import Pixels
from synface.export.take import ExportTake

_SOUND_RATE = 48_000  # Hz
_SAMPLE_BYTES = 4  # float32
_PADDING_SAMPLES = _SOUND_RATE // 50  # 20 ms of silence after the recording
_MAX_FPS_DENOMINATOR = 1001  # enough for NTSC's rates, such as 30000/1001


class _Codecs(NamedTuple):
    """A container's encoders and their settings, by FFmpeg's names."""

    video: str
    pixel_format: str
    video_options: dict[str, str]
    audio: str


_CONTAINERS = {
    "mp4": _Codecs("h264", "yuv420p", {"preset": "veryfast"}, "aac"),
    "webm": _Codecs(
        "libvpx-vp9", "yuv420p", {"crf": "24", "deadline": "realtime", "cpu-used": "8"}, "libopus"
    ),
    "mov": _Codecs("prores_ks", "yuv444p10le", {"profile": "4444", "qscale": "6"}, "pcm_s16le"),
}


def write_video(
    take: ExportTake, draw: Callable[[ExportTake], Iterator[Pixels]], path: Path, container: str
) -> None:
    """Write a film of the frames that `draw` makes of a take, in "mp4", "webm" or "mov"."""
    with tempfile.TemporaryDirectory(prefix="synface") as folder:
        sound = Path(folder, "sound")
        with sound.open("wb") as sound_file:
            resampler = make_resampler(take.sample_rate, _SOUND_RATE)

            def save_audio(samples: Floats) -> None:
                sound_file.write(push_samples(resampler, samples).clip(-1, 1).tobytes())

            take.on_audio = save_audio
            # This reads the whole recording, so the sound is complete when it returns.
            frames = draw(take)
            sound_file.write(bytes(_SAMPLE_BYTES * _PADDING_SAMPLES))
        encode_film(frames, take.fps, sound, path, container)


def encode_film(
    frames: Iterator[Pixels], fps: float, sound: Path, path: Path, container: str = "mp4"
) -> None:
    """Encode pictures and sound into one file.

    Args:
        frames: At least one picture, all of the same size.
        fps: Pictures a second.
        sound: A file of headerless mono float32 at 48 kHz. What outlasts the pictures is left out.
        path: The file to write.
        container: "mp4", "webm" or "mov".
    """
    import av

    first_frame = next(frames)
    codecs = _CONTAINERS[container]
    container_options = {"movflags": "+faststart"} if container == "mp4" else {}
    with (
        av.open(f"file:{path}", "w", container, container_options) as film,
        sound.open("rb") as sound_file,
    ):
        frame_rate = Fraction(fps).limit_denominator(_MAX_FPS_DENOMINATOR)
        video: Any = film.add_stream(codecs.video, frame_rate, dict(codecs.video_options))
        video.pix_fmt = codecs.pixel_format
        audio: Any = film.add_stream(codecs.audio, _SOUND_RATE, layout="mono")
        video.height, video.width, _ = first_frame.shape
        sound_bytes_per_frame = _SAMPLE_BYTES * math.ceil(_SOUND_RATE / fps)
        samples_written = 0
        for frame in itertools.chain([first_frame], frames):
            film.mux(video.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
            samples = np.frombuffer(sound_file.read(sound_bytes_per_frame), np.float32)
            if len(samples):
                block = av.AudioFrame.from_ndarray(samples[None], "flt", "mono")
                block.rate = _SOUND_RATE
                block.pts = samples_written
                samples_written += len(samples)
                film.mux(audio.encode(block))
        film.mux([*video.encode(), *audio.encode()])  # with no frame, an encoder flushes
