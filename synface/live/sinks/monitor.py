"""Plays the input on a speaker, each sample at the moment when its lips are shown."""

import time
from typing import Any

import numpy as np

from synface._support.arrays import Floats
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame
from synface.audio import devices
from synface.audio.resampler import Resampler, make_resampler, push_samples
from synface.errors import SynfaceError
from synface.live.pacing import Pacer

_SECONDS = 16  # of sound held; a file is read ahead
_TOLERANCE = 0.025  # seconds out of step before the sound jumps back into it
_SLACK = 0.03  # seconds that sound must be in hand before the speaker asks for it
_STEADINESS = 0.05  # weight of one callback in that judgement: callbacks come unevenly


class Monitor:
    def __init__(self, device: str | None) -> None:
        self._wanted, self._pacer = device, Pacer()
        self._system: int | None = None
        self._resampler: Resampler | None = None
        self.open()

    def __str__(self) -> str:
        return f"playing the sound on {self.name}"

    def session_attached(self, animator: Animator, pacer: Pacer) -> None:
        """Follow this session, whose lips must wait if the loudspeaker is slower than they are."""
        recognition_latency = (animator.setup.settings.latency_ms or 0) / 1000
        self._pacer.extra_delay = 0.0  # the session that it followed before
        self._pacer = pacer
        self._pacer.extra_delay = max(self.latency - recognition_latency, 0.0)
        self._resampler = None

    def frame(self, frame: Frame) -> None:
        """Ignore a frame: this sink only plays the sound."""

    def open(self) -> None:
        device = devices.find_device(self._wanted, "output", self._system)
        self._system = device["hostapi"]
        self._stream = devices.open_stream(device, "output", self._fill)
        self.name, self.latency = device["name"], float(self._stream.latency) + _SLACK
        self._rate = round(self._stream.samplerate)
        self._ring = np.zeros(_SECONDS * self._rate, np.float32)
        self._resampler = None
        self._source = (0, 0.0)  # the rate of the input, and the time at which it ends
        self._first = self._written = self._read = 0  # in samples of audio time
        self._error = 0.0
        try:
            self._stream.start()
        except devices.portaudio().PortAudioError as error:
            raise SynfaceError(f"cannot start the speaker {self.name!r}: {error}") from None
        devices.open_speakers.add(self)

    def close(self) -> None:
        if self in devices.open_speakers:
            devices.open_speakers.remove(self)
            devices.close_stream(self._stream)

    def session_audio(self, samples: Floats, rate: int, start: float) -> None:
        follows = rate == self._source[0] and abs(start - self._source[1]) < 0.005
        if self._resampler is None or not follows:
            self._resampler = make_resampler(rate, self._rate)
            self._first = self._written = round(start * self._rate)
        self._source = rate, start + len(samples) / rate
        sound = np.clip(push_samples(self._resampler, samples), -1, 1)
        self._ring[np.arange(self._written, self._written + len(sound)) % len(self._ring)] = sound
        self._written += len(sound)

    def _fill(self, out: Floats, count: int, *_: Any) -> None:
        out.fill(0)
        if (offset := self._pacer.offset) is None:
            return
        wanted = round((time.perf_counter() + self.latency - _SLACK - offset) * self._rate)
        self._error += _STEADINESS * ((wanted - self._read) / self._rate - self._error)
        if abs(self._error) > _TOLERANCE:
            self._read, self._error = wanted, 0.0
        start = max(self._read, self._first, self._written - len(self._ring))
        end = min(self._read + count, self._written)
        if start < end:
            sound = self._ring.take(np.arange(start, end) % len(self._ring))
            out[start - self._read : end - self._read] = sound[:, None]
        self._read += count
