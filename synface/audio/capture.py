"""Blocks from an input device, kept to the clock: a backlog is dropped and counted."""

import math
import queue
import time
from collections import deque
from typing import Any, NamedTuple

from synface._support.arrays import Floats
from synface.audio import devices
from synface.audio.resampler import samples_ahead
from synface.audio.samples import Mixer
from synface.errors import SynfaceError
from synface.timebase import FRAME_RATE

_MOST_BLOCKS = 2000
_MOST_LAG = 0.25  # seconds; older sound is no use to live lips
_CATCH_UP = 0.05  # seconds given to a sound server to pour out its own backlog
_BACKLOG_TIME = 1.0  # seconds for which more of it may still follow
_CLOCK_DRIFT = 0.001


class Block(NamedTuple):
    samples: Floats
    skipped: float  # seconds lost just before these samples


class Capture:
    def __init__(self, wanted: str | None, channel: int | None = None) -> None:
        self._wanted, self.channel, self._mixer = wanted, channel, Mixer(channel)
        self._system: int | None = None
        self._backlog_until = -math.inf  # on the clock: sound from a stall may come until then
        self._stream: Any = None
        self._blocks, self._enough = deque[bytes](), queue.SimpleQueue[None]()
        self._received = self._taken = self._unwanted = 0  # samples; the last at the start
        self._awaited = math.inf  # the count at which the reader is to be woken
        self._origin = math.inf  # the clock's reading at time 0 of the audio
        self.position = 0.0  # seconds of audio, lost ones included
        self.dropped = 0.0
        self.overflows = 0  # losses that the driver reports; their length is unknown
        self.name, self.rate, self.channels, self._width = "", 0, 0, 1
        self.last_heard = time.perf_counter()

    @property
    def is_open(self) -> bool:
        return self._stream is not None

    def open(self) -> None:
        device = devices.find_device(self._wanted, "input", self._system)
        stream = devices.open_stream(device, "input", self.receive, self.channel)
        self._blocks.clear()
        self._taken = self._received
        self._mixer.floats_to_mono(bytearray(), stream.channels)  # which may have to compile
        try:
            stream.start()
        except devices.portaudio().PortAudioError as error:
            devices.close_stream(stream)
            raise SynfaceError(f"cannot start the microphone {device['name']!r}: {error}") from None
        self._stream, self.name, self.rate = stream, device["name"], round(stream.samplerate)
        self._system, self.channels = device["hostapi"], device["max_input_channels"]
        self._width = stream.channels
        # A frame needs a little of the next 10 ms. Where blocks are that long, as WASAPI's are, it
        # must not wait for a whole one to get it.
        self._unwanted = -samples_ahead(self.rate) % (self.rate // FRAME_RATE)
        if self._wanted and self._wanted.isdecimal():  # numbers change when a device comes back
            self._wanted = self.name
        self.last_heard = time.perf_counter()

    def close(self) -> None:
        if self._stream is not None:
            stream, self._stream = self._stream, None
            devices.close_stream(stream)

    def silent_for(self) -> float:
        return time.perf_counter() - self.last_heard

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
        self._awaited = awaited = self._taken + self._unwanted + least
        try:
            while self._received < awaited:
                self._enough.get(timeout=timeout)
        except queue.Empty:
            return None
        finally:
            self._awaited = math.inf
        data = bytearray().join([self._blocks.popleft() for _ in range(len(self._blocks))])
        samples = self._mixer.floats_to_mono(data, self._width)
        self.last_heard, self._taken = time.perf_counter(), self._taken + len(samples)
        unwanted, self._unwanted = self._unwanted, 0
        return samples[unwanted:] if unwanted else samples

    def receive(self, data: Any, count: int, _time: Any, status: Any) -> None:
        """PortAudio's thread only queues."""
        if status:
            self.overflows += 1
        if len(self._blocks) < _MOST_BLOCKS:
            self._blocks.append(bytes(data))
            self._received += count
        if self._received >= self._awaited:
            self._awaited = math.inf
            self._enough.put(None)
