"""Encodes a film's frames and its sound into one file."""

import itertools
import tempfile
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from PIL import Image

from synface._support.arrays import Floats
from synface.audio.resampler import make_resampler, push_samples

_SOUND_RATE = 48_000  # Hz
_SAMPLE_BYTES = 2  # int16
_MAX_FPS_DENOMINATOR = 1001  # enough for NTSC's rates, such as 30000/1001
_BT709 = 1  # FFmpeg's code for the colours of HD video, which editors assume
_LIMITED_RANGE = 1


class _Codecs(NamedTuple):
    """A container's encoders and their settings, by FFmpeg's names."""

    video: str
    opaque_format: str
    alpha_format: str | None
    video_options: dict[str, str]
    audio: str


_VP9_OPTIONS = {"crf": "20", "b": "0", "deadline": "realtime", "cpu-used": "8", "row-mt": "1"}
_PRORES_OPTIONS = {"profile": "4444", "qscale": "6", "vendor": "apl0"}
_CONTAINERS = {
    "mp4": _Codecs("h264", "yuv420p", None, {"preset": "veryfast", "crf": "18"}, "aac"),
    "webm": _Codecs("libvpx-vp9", "yuv420p", "yuva420p", _VP9_OPTIONS, "libopus"),
    "mov": _Codecs("prores_ks", "yuv444p10le", "yuva444p10le", _PRORES_OPTIONS, "pcm_s16le"),
}


class Soundtrack:
    """Holds a recording's sound on disk, from when it is recognised until its frames are painted.

    Args:
        sample_rate: The recording's, in Hz.
    """

    def __init__(self, sample_rate: int) -> None:
        self._resampler = make_resampler(sample_rate, _SOUND_RATE)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._added = 0  # samples, at `_SOUND_RATE`
        self._taken = 0

    def add(self, samples: Floats) -> None:
        """Append the recording's next mono block."""
        resampled = push_samples(self._resampler, samples).clip(-1, 1)
        self._file.seek(_SAMPLE_BYTES * self._added)
        self._file.write(np.rint(32767 * resampled).astype(np.int16).tobytes())
        self._added += len(resampled)

    def finish(self) -> None:
        """Add the last samples, which the resampler has held back."""
        self.add(np.zeros(self._resampler.taps.shape[1] // 2, np.float32))

    def take(self, seconds: float) -> av.AudioFrame | None:
        """Return the sound from the last call up to this time, as far as there is any yet."""
        count = int(min(seconds * _SOUND_RATE, self._added)) - self._taken
        if count <= 0:
            return None
        self._file.seek(_SAMPLE_BYTES * self._taken)
        samples = np.frombuffer(self._file.read(_SAMPLE_BYTES * count), np.int16)
        block = av.AudioFrame.from_ndarray(samples[None], "s16", "mono")
        block.rate = _SOUND_RATE
        block.pts = self._taken
        self._taken += count
        return block

    def close(self) -> None:
        """Delete the file."""
        self._file.close()


def encode_film(
    frames: Iterator[Image.Image], fps: float, sound: Soundtrack, path: Path, container: str
) -> None:
    """Encode pictures and sound into one file.

    Args:
        frames: At least one picture, all of one size. RGBA keeps its transparency.
        fps: Pictures a second.
        sound: It may still grow while the pictures are being read.
        path: The file to write.
        container: "mp4", "webm" or "mov". The first takes only RGB, with even sides.
    """
    first = next(frames)
    codecs = _CONTAINERS[container]
    has_alpha = first.mode == "RGBA"
    options = {"movflags": "+faststart"} if container == "mp4" else {}
    with av.open(f"file:{path}", "w", container, options) as film:
        frame_rate = Fraction(fps).limit_denominator(_MAX_FPS_DENOMINATOR)
        video: Any = film.add_stream(codecs.video, frame_rate, dict(codecs.video_options))
        video.pix_fmt = codecs.alpha_format if has_alpha else codecs.opaque_format
        video.width, video.height = first.size
        _describe_colours(video.codec_context)
        audio: Any = film.add_stream(codecs.audio, _SOUND_RATE, layout="mono")

        def add_sound(until_seconds: float) -> None:
            if block := sound.take(until_seconds):
                film.mux(audio.encode(block))

        for number, picture in enumerate(itertools.chain([first], frames)):
            frame = av.VideoFrame.from_ndarray(
                np.asarray(picture), "rgba" if has_alpha else "rgb24"
            )
            frame = frame.reformat(format=video.pix_fmt, dst_colorspace="ITU709")
            _describe_colours(frame)
            frame.pts = number
            film.mux(video.encode(frame))
            add_sound((number + 1) / fps)
        sound.finish()
        add_sound(np.inf)
        film.mux([*video.encode(), *audio.encode()])  # with no frame, an encoder flushes


def _describe_colours(target: Any) -> None:
    """Label an encoder or a frame as BT.709, or a player would guess from the picture's size."""
    target.colorspace = _BT709
    target.color_range = _LIMITED_RANGE
