"""Plays the input on a loudspeaker, each sample at the moment when its lips are shown."""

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

_RING_SECONDS = 16  # long, because a file is read ahead
_MAX_DRIFT_SECONDS = 0.025  # from the lips, before the sound jumps back into step
_DRIFT_SMOOTHING = 0.05  # the weight of one callback in that drift, since callbacks come unevenly
_MARGIN_SECONDS = 0.03  # by which sound must be ready before the device asks for it
_CONTINUITY_SECONDS = 0.005  # a block that starts this near to the last one's end continues it


class Monitor:
    """A sink that plays its session's audio in step with the frames.

    The session's thread writes into a ring buffer, and PortAudio's thread reads from it. Positions
    count samples at the device's rate from time 0 of the session's audio.

    Args:
        device: Part of the loudspeaker's name, or None for the default one. It is opened at once.

    Attributes:
        name: The device's whole name.
        latency: The seconds for which audio must be in the buffer before it is heard.

    Raises:
        SynfaceError: The device cannot be found or started.
    """

    def __init__(self, device: str | None) -> None:
        self._device = device
        self._host_api: int | None = None  # kept, so that reopening finds the same device
        self._pacer: Pacer | None = None
        self._resampler: Resampler | None = None
        self.open()

    def __str__(self) -> str:
        return f"playing the sound on {self.name}"

    def open(self) -> None:
        """Start the device with an empty buffer. It may be opened again after `close`."""
        device = devices.find_device(self._device, "output", self._host_api)
        self._host_api = device["hostapi"]
        self._stream = devices.open_stream(device, "output", self._fill)
        self.name = device["name"]
        self.latency = float(self._stream.latency) + _MARGIN_SECONDS
        self._rate = round(self._stream.samplerate)
        self._ring = np.zeros(_RING_SECONDS * self._rate, np.float32)
        self._resampler = None
        self._input_rate = 0
        self._input_end_time = 0.0
        self._start_position = 0  # of the audio since the last jump in time
        self._write_position = 0
        self._read_position = 0
        self._drift = 0.0  # seconds by which the sound is behind the lips
        try:
            self._stream.start()
        except devices.portaudio().PortAudioError as error:
            raise SynfaceError(f"cannot start the speaker {self.name!r}: {error}") from None
        devices.open_speakers.add(self)

    def close(self) -> None:
        """Stop the device, if it is open."""
        if self in devices.open_speakers:
            devices.open_speakers.remove(self)
            devices.close_stream(self._stream)

    def frame(self, frame: Frame) -> None:
        """Ignore a frame: this sink only plays the sound."""

    def session_attached(self, animator: Animator, pacer: Pacer) -> None:
        """Follow this session, whose lips must wait if the loudspeaker is slower than they are."""
        recognition_latency = (animator.setup.settings.latency_ms or 0) / 1000
        if self._pacer:  # of the session that it followed before
            self._pacer.schedule.extra_delay = 0.0
        self._start_position = self._write_position = 0  # none of whose sound may be played again
        self._pacer = pacer
        pacer.schedule.extra_delay = max(self.latency - recognition_latency, 0.0)
        self._resampler = None

    def session_audio(self, samples: Floats, rate: int, start: float) -> None:
        """Resample a block that begins at `start` seconds, and write it into the buffer."""
        is_continuous = (
            rate == self._input_rate and abs(start - self._input_end_time) < _CONTINUITY_SECONDS
        )
        if self._resampler is None or not is_continuous:
            self._resampler = make_resampler(rate, self._rate)
            self._start_position = self._write_position = round(start * self._rate)
        self._input_rate = rate
        self._input_end_time = start + len(samples) / rate
        sound = np.clip(push_samples(self._resampler, samples), -1, 1)
        positions = np.arange(self._write_position, self._write_position + len(sound))
        self._ring[positions % len(self._ring)] = sound
        self._write_position += len(sound)

    def _fill(self, out: Floats, count: int, *_: Any) -> None:
        """Fill PortAudio's block of shape (count, channels), with silence where no audio is."""
        out.fill(0)
        offset = self._pacer.offset if self._pacer else None
        if offset is None:
            return
        audio_time = time.perf_counter() + self.latency - _MARGIN_SECONDS - offset
        ideal_position = round(audio_time * self._rate)
        drift = (ideal_position - self._read_position) / self._rate
        self._drift += _DRIFT_SMOOTHING * (drift - self._drift)
        if abs(self._drift) > _MAX_DRIFT_SECONDS:
            self._read_position = ideal_position
            self._drift = 0.0
        position = self._read_position
        start = max(position, self._start_position, self._write_position - len(self._ring))
        end = min(position + count, self._write_position)
        if start < end:
            sound = self._ring.take(np.arange(start, end) % len(self._ring))
            out[start - position : end - position] = sound[:, None]
        self._read_position += count
