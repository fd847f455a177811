"""Reads audio from an input device, and keeps it in step with the clock.

After a stall, the audio that has piled up is too old for live lips. It is dropped, and its length
is counted so that later audio keeps its true time.
"""

import math
import threading
import time
from collections import deque
from typing import Any, NamedTuple

from synface._support.arrays import Floats
from synface.audio import devices
from synface.audio.resampler import samples_ahead
from synface.audio.samples import Mixer
from synface.errors import SynfaceError
from synface.timebase import FRAME_RATE

_MAX_QUEUED_BLOCKS = 2000
_MAX_LAG_SECONDS = 0.25  # older audio is of no use to live lips
_CATCH_UP_SECONDS = 0.05  # the time that a sound server gets to deliver its own backlog
_BACKLOG_SECONDS = 1.0  # for how long more of that backlog may still follow
_MAX_CLOCK_DRIFT = 0.001  # seconds a second by which the device's clock may run slow


class Block(NamedTuple):
    """The result of one read.

    Attributes:
        samples: Audio as a `Mixer` gives it. It is empty if anything was skipped.
        skipped: The seconds of audio that were dropped.
    """

    samples: Floats
    skipped: float


class Capture:
    """Records from one microphone. It may be closed and opened again, and its time goes on.

    Args:
        wanted: The device's number, name or part of its name. None is the default device.
        channel: The speaker's channel, counted from 1. None mixes the first two.

    Attributes:
        name: The device's full name, once it has been opened.
        rate: Its sample rate in Hz, likewise.
        channels: How many input channels it has, likewise.
        position: The seconds of audio so far, including those that were dropped.
        dropped: The seconds of audio that were dropped.
        overflows: How many losses the driver has reported. Their length is unknown.
    """

    def __init__(self, wanted: str | None, channel: int | None = None) -> None:
        self.channel = channel
        self.name = ""
        self.rate = 0
        self.channels = 0
        self.position = 0.0
        self.dropped = 0.0
        self.overflows = 0

        self._wanted = wanted
        self._host_api: int | None = None  # a reopened device must be on the same one
        self._stream: Any = None
        self._stream_channels = 1
        self._mixer = Mixer(channel)
        self._blocks = deque[bytes]()
        # Releasing this wakes the reader. A `SimpleQueue` would not do, since on Python 3.11 its
        # `get` can wait for ever if the timeout is very short.
        self._wake_reader = threading.Lock()

        # These count samples.
        self._received = 0
        self._taken = 0
        self._to_discard = 0  # at the start of the stream
        self._wake_at = math.inf  # the value of `_received` that the reader waits for

        # These are readings of the clock.
        self._origin = math.inf  # at time 0 of the audio
        self._backlog_until = -math.inf  # audio from a stall may arrive until then
        self._last_arrival = time.perf_counter()

    @property
    def is_open(self) -> bool:
        """Whether the device is recording."""
        return self._stream is not None

    def open(self) -> None:
        """Find the device and start recording.

        Raises:
            SynfaceError: The device is missing, lacks the channel, or cannot be started.
        """
        device = devices.find_device(self._wanted, "input", self._host_api)
        stream = devices.open_stream(device, "input", self.receive, self.channel)
        self._blocks.clear()
        self._taken = self._received
        self._mixer.floats_to_mono(bytearray(), stream.channels)  # compile before audio piles up
        try:
            stream.start()
        except devices.portaudio().PortAudioError as error:
            devices.close_stream(stream)
            raise SynfaceError(f"cannot start the microphone {device['name']!r}: {error}") from None
        self._stream = stream
        self._stream_channels = stream.channels
        self._host_api = device["hostapi"]
        self.name = device["name"]
        self.rate = round(stream.samplerate)
        self.channels = device["max_input_channels"]
        # To finish a frame, the resampler needs a little of the next 10 ms. Where blocks are that
        # long, as WASAPI's are, each frame would wait for a whole block more. Discarding a few
        # samples shifts the frames so that a block ends just where the resampler has enough.
        self._to_discard = -samples_ahead(self.rate) % (self.rate // FRAME_RATE)
        if self._wanted and self._wanted.isdecimal():  # numbers change when a device comes back
            self._wanted = self.name
        self._last_arrival = time.perf_counter()

    def close(self) -> None:
        """Stop recording, if the device is open."""
        if self._stream is not None:
            stream = self._stream
            self._stream = None
            devices.close_stream(stream)

    def silent_for(self) -> float:
        """Return the seconds since the device last delivered any samples, even zeros."""
        return time.perf_counter() - self._last_arrival

    def read(self, timeout: float, min_samples: int = 1) -> Block | None:
        """Return all the audio that has arrived, or report it as skipped if it is too old.

        Returns:
            None, if fewer than `min_samples` samples arrive within `timeout` seconds.
        """
        samples = self._collect(timeout, min_samples)
        if samples is None:
            return None
        lag = self._last_arrival - self._origin - self.position
        if lag > _MAX_LAG_SECONDS:
            return Block(samples[:0], self._drop_backlog())
        if self._last_arrival < self._backlog_until:
            # Audio that runs ahead of the clock is backlog that was already counted as dropped.
            seconds_ahead = len(samples) / self.rate - lag
            if seconds_ahead > _CATCH_UP_SECONDS:
                samples = samples[round(seconds_ahead * self.rate) :]
                self._backlog_until = self._last_arrival + _BACKLOG_SECONDS
            self.position += len(samples) / self.rate
            return Block(samples, 0.0)
        seconds = len(samples) / self.rate
        self.position += seconds
        # The promptest block gives the origin, which may creep later if the device's clock is slow.
        self._origin = min(
            self._origin + _MAX_CLOCK_DRIFT * seconds, self._last_arrival - self.position
        )
        return Block(samples, 0.0)

    def receive(self, data: Any, count: int, _time: Any, status: Any) -> None:
        """Queue `count` samples. PortAudio calls this on its own thread, which must not wait."""
        if status:
            self.overflows += 1
        if len(self._blocks) < _MAX_QUEUED_BLOCKS:
            self._blocks.append(bytes(data))
            self._received += count
        if self._received >= self._wake_at and self._wake_reader.locked():
            self._wake_at = math.inf
            self._wake_reader.release()

    def _drop_backlog(self) -> float:
        """Discard all waiting audio, move the position up to now, and return the seconds lost."""
        time.sleep(_CATCH_UP_SECONDS)
        self._collect(0, 1)
        skipped = self._last_arrival - self._origin - self.position
        self.dropped += skipped
        self.position += skipped
        self._backlog_until = self._last_arrival + _BACKLOG_SECONDS
        return skipped

    def _collect(self, timeout: float, min_samples: int) -> Floats | None:
        """Wait for `min_samples`, and return all queued blocks as one. None means a timeout."""
        needed = self._taken + self._to_discard + min_samples
        self._wake_at = needed
        try:
            while self._received < needed:
                if not self._wake_reader.acquire(timeout=timeout):
                    return None
        finally:
            self._wake_at = math.inf
        data = bytearray().join([self._blocks.popleft() for _ in range(len(self._blocks))])
        samples = self._mixer.floats_to_mono(data, self._stream_channels)
        self._last_arrival = time.perf_counter()
        self._taken += len(samples)
        if self._to_discard:
            samples = samples[self._to_discard :]
            self._to_discard = 0
        return samples
