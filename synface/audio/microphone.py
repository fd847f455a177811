"""A microphone that keeps to the clock: a backlog is dropped, and a lost device is reopened."""

import math
import queue
import time
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from synface._support.arrays import Floats
from synface.audio import devices
from synface.audio.samples import Mixer
from synface.errors import SynfaceError

_MOST_BLOCKS = 2000
_MOST_LAG = 0.25  # seconds; older sound is no use to live lips
_CATCH_UP = 0.05  # seconds given to a sound server to pour out its own backlog
_BACKLOG_TIME = 1.0  # seconds for which more of it may still follow
_CLOCK_DRIFT = 0.001


class Block(NamedTuple):
    samples: Floats
    skipped: float  # seconds lost just before these samples


class Microphone:
    def __init__(self, wanted: str | None, channel: int | None = None) -> None:
        self._wanted, self._least, self._mixer = wanted, channel or 1, Mixer(channel)
        self._system: int | None = None
        self._backlog_until = -math.inf  # on the clock: sound from a stall may come until then
        self._stream: Any = None
        self._blocks, self._enough = deque[Floats](), queue.SimpleQueue[None]()
        self._received = self._taken = 0  # samples
        self._awaited = math.inf  # the count at which the reader is to be woken
        self._origin = math.inf  # the clock's reading at time 0 of the audio
        self.position = 0.0  # seconds of audio, lost ones included
        self.dropped = 0.0
        self.overflows = 0  # losses that the driver reports; their length is unknown
        self.name, self.rate, self.channels = "", 0, 0
        self.last_heard = time.perf_counter()

    def open(self) -> None:
        device = devices.find_device(self._wanted, "input", self._system)
        stream = devices.open_stream(device, "input", self.receive, self._least)
        self._blocks.clear()
        self._taken = self._received
        try:
            stream.start()
        except devices.portaudio().PortAudioError as error:
            devices.close_stream(stream)
            raise SynfaceError(f"cannot start the microphone {device['name']!r}: {error}") from None
        self._stream, self.name, self.rate = stream, device["name"], round(stream.samplerate)
        self._system, self.channels = device["hostapi"], device["max_input_channels"]
        if self._wanted and self._wanted.isdecimal():  # numbers change when a device comes back
            self._wanted = self.name
        self.last_heard = time.perf_counter()

    def close(self) -> None:
        if self._stream is not None:
            stream, self._stream = self._stream, None
            devices.close_stream(stream)

    def read(self, timeout: float, least: int = 1) -> Block | None:
        """All that has come, or None unless `least` samples come within `timeout` seconds."""
        samples = self._collect(timeout, least)
        if samples is None:
            return None
        lag = self.last_heard - self._origin - self.position
        if lag > _MOST_LAG:
            time.sleep(_CATCH_UP)
            self._collect(0, 1)
            skipped = self.last_heard - self._origin - self.position
            self.dropped, self.position = self.dropped + skipped, self.position + skipped
            self._backlog_until = self.last_heard + _BACKLOG_TIME
            return Block(samples[:0], skipped)
        if self.last_heard < self._backlog_until:
            # What runs ahead of the clock was counted already.
            if (ahead := len(samples) / self.rate - lag) > _CATCH_UP:
                samples = samples[round(ahead * self.rate) :]
                self._backlog_until = self.last_heard + _BACKLOG_TIME
            self.position += len(samples) / self.rate
            return Block(samples, 0.0)
        self.position += (seconds := len(samples) / self.rate)
        self._origin = min(self._origin + _CLOCK_DRIFT * seconds, self.last_heard - self.position)
        return Block(samples, 0.0)

    def _collect(self, timeout: float, least: int) -> Floats | None:
        self._awaited = awaited = self._taken + least
        with suppress(queue.Empty):
            while self._received < awaited:
                self._enough.get(timeout=max(timeout, 0))
        self._awaited = math.inf
        if self._received < awaited:
            return None
        blocks = [self._blocks.popleft() for _ in range(len(self._blocks))]
        samples = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        self.last_heard, self._taken = time.perf_counter(), self._taken + len(samples)
        return self._mixer.to_mono(samples)

    def receive(self, samples: Floats, _count: int, _time: Any, status: Any) -> None:
        """PortAudio's thread only queues."""
        self.overflows += bool(status)
        if len(self._blocks) < _MOST_BLOCKS:
            self._blocks.append(samples.copy())
            self._received += len(samples)
        if self._received >= self._awaited:
            self._awaited = math.inf
            self._enough.put(None)
