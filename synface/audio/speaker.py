"""Plays the input on a speaker, each sample at the moment when its lips are shown."""

import math
import time
from typing import Any, Protocol

import numpy as np

from synface._support.arrays import Floats
from synface.audio import devices
from synface.audio.resampler import Resampler, make_resampler, push_samples
from synface.errors import SynfaceError

_SECONDS = 16  # of sound held; a file is read ahead
_TOLERANCE = 0.025  # seconds out of step before the sound jumps back into it
_STEADINESS = 0.05  # weight of one callback in that judgement: callbacks come unevenly


class Timeline(Protocol):
    offset: float  # audio time t is shown at t + offset on the clock; NaN until that is known


class Monitor:
    def __init__(self, device: str | None) -> None:
        self._wanted = device
        self._timeline: Timeline | None = None
        self._system: int | None = None
        self.open()

    def open(self) -> None:
        device = devices.find_device(self._wanted, "output", self._system)
        self._system = device["hostapi"]
        self._stream = devices.open_stream(device, "output", self._fill)
        self.name, self.latency = device["name"], float(self._stream.latency)
        self._rate = round(self._stream.samplerate)
        self._ring = np.zeros(_SECONDS * self._rate, np.float32)
        self._resampler: Resampler | None = None
        self._source = (0, 0.0)  # the rate of the input, and the time at which it ends
        self._first = self._written = self._read = 0  # in samples of audio time
        self._error = 0.0
        try:
            self._stream.start()
        except devices.portaudio().PortAudioError as error:
            raise SynfaceError(f"cannot start the speaker {self.name!r}: {error}") from None

    def close(self) -> None:
        devices.close_stream(self._stream)

    def play(self, samples: Floats, rate: int, start: float, timeline: Timeline) -> None:
        """Queue sound that begins at audio time `start`; `timeline` says when that is shown."""
        follows = (
            timeline is self._timeline
            and rate == self._source[0]
            and abs(start - self._source[1]) < 0.005
        )
        if self._resampler is None or not follows:
            self._resampler = make_resampler(rate, self._rate)
            self._first = self._written = round(start * self._rate)
        self._timeline, self._source = timeline, (rate, start + len(samples) / rate)
        sound = np.clip(push_samples(self._resampler, samples), -1, 1)
        self._ring[np.arange(self._written, self._written + len(sound)) % len(self._ring)] = sound
        self._written += len(sound)

    def _fill(self, out: Floats, count: int, *_: Any) -> None:
        out.fill(0)
        if self._timeline is None or math.isnan(self._timeline.offset):
            return
        wanted = round((time.perf_counter() + self.latency - self._timeline.offset) * self._rate)
        self._error += _STEADINESS * ((wanted - self._read) / self._rate - self._error)
        if abs(self._error) > _TOLERANCE:
            self._read, self._error = wanted, 0.0
        start = max(self._read, self._first, self._written - len(self._ring))
        end = min(self._read + count, self._written)
        if start < end:
            sound = self._ring.take(np.arange(start, end) % len(self._ring))
            out[start - self._read : end - self._read] = sound[:, None]
        self._read += count
