"""Feeds a session from a microphone, dropping any backlog and reopening a device that is lost."""

import logging
import math
import time

import numpy as np

from synface._support import schema
from synface._support.arrays import Floats
from synface.audio import devices
from synface.audio.capture import Capture
from synface.audio.codecs import Encoding
from synface.audio.samples import own_channel
from synface.errors import SynfaceError
from synface.live.run import Steps, max_wait_seconds
from synface.live.session import Session, require_live
from synface.pipeline.configuration import Channel
from synface.recognition.bleed import compile_bleed

log = logging.getLogger("synface")
_LOST_AFTER_SECONDS = 3.0  # without any samples from the device
_REOPEN_INTERVAL_SECONDS = 1.0
_WARN_OF_ZEROS_SECONDS = 2.0
_WARN_OF_FAINTNESS_SECONDS = 10.0  # from the start
_FAINT_PEAK = 0.003  # -50 dBFS
_METER_FALL_DB_PER_SECOND = 40
_NO_SIGNAL_DB = -math.inf
# The meter batches blocks to reduce NumPy's overhead, which is high when a sleep has cooled the
# CPU's caches.
_METER_BATCH_BLOCKS = 8


class Microphone:
    """A source for `synface.run` that listens to a microphone until it is stopped.

    The device is opened at its own sample rate when `run` starts. If it is unplugged, it is
    reopened when it comes back, which restarts PortAudio. If the machine stalls, the backlog is
    dropped. The recogniser needs a fixed latency.

    Args:
        device: Part of the device's name, or its number, as `synface devices` lists them. By
            default, the system's default microphone.
        channel: The one input to listen to, counted from 1. By default, the first two are mixed.

    Raises:
        SynfaceError: The channel is not a valid number. A missing device is reported by `run`.
    """

    def __init__(self, device: str | int | None = None, *, channel: int | None = None) -> None:
        self._device = None if device is None else str(device)
        self._channel = schema.convert(Channel | None, channel, "channel")

    def stream(self, session: Session) -> Steps:
        """Open the device and feed the session. `synface.run` calls this."""
        return listen(session, Capture(self._device, self._channel), Meter())


class Meter:
    """Measures a microphone's level, and logs advice if it stays too low.

    Attributes:
        level: The slowly falling peak, in dBFS.
    """

    def __init__(self) -> None:
        self.level = _NO_SIGNAL_DB
        self._blocks: list[Floats] = []
        self._zero_seconds = 0.0  # in a row
        self._faint_seconds = 0.0  # since the start
        self._has_been_loud = False

    def update(self, samples: Floats, capture: Capture) -> None:
        """Measure the next block of mono samples, which came from `capture`."""
        self._blocks.append(samples)
        if len(self._blocks) < _METER_BATCH_BLOCKS:
            return
        batch = np.concatenate(self._blocks)
        self._blocks = []
        seconds = len(batch) / capture.rate
        peak = float(np.fmax.reduce(abs(batch), initial=0))  # fmax ignores NaN
        peak_db = 20 * math.log10(min(1, peak) + 1e-12)
        self.level = max(self.level - _METER_FALL_DB_PER_SECOND * seconds, peak_db)
        self._check_for_zeros(peak, seconds, capture)
        self._check_for_faintness(peak, seconds, capture)

    def _check_for_zeros(self, peak: float, seconds: float, capture: Capture) -> None:
        before = self._zero_seconds
        self._zero_seconds = 0.0 if peak else before + seconds
        if before < _WARN_OF_ZEROS_SECONDS <= self._zero_seconds:
            log.warning(
                "%s gives only zeros: is it muted, or is microphone access denied?", capture.name
            )

    def _check_for_faintness(self, peak: float, seconds: float, capture: Capture) -> None:
        self._has_been_loud |= peak >= _FAINT_PEAK
        if self._has_been_loud:
            return
        before = self._faint_seconds
        self._faint_seconds += seconds
        # Zeros have their own warning, but on an interface they may just be an unused input.
        is_muted = not peak and capture.channels <= 2
        if before < _WARN_OF_FAINTNESS_SECONDS <= self._faint_seconds and not is_muted:
            advice = "raise its gain"
            if capture.channels > 1:
                advice += f", or choose one of its {capture.channels} inputs with --channel"
            log.warning(
                "%s has been nearly silent for %.0f s: %s",
                capture.name,
                self._faint_seconds,
                advice,
            )


def listen(session: Session, capture: Capture, meter: Meter) -> Steps:
    """Open a microphone, and feed the session and the meter until this generator is closed.

    Raises:
        SynfaceError: The session's latency is unlimited, or the device cannot be opened.
    """
    require_live(session.animator.setup)
    if capture.channel:
        compile_bleed()  # now, since it would stall the running stream
    capture.open()
    try:
        log.info("listening to %s at %d Hz", capture.name, capture.rate)
        encoding = Encoding("samples", capture.rate)
        while True:
            block = capture.read(max_wait_seconds(session), session.samples_wanted)
            if block is None:
                if capture.silent_for() > _LOST_AFTER_SECONDS:
                    meter.level = _NO_SIGNAL_DB
                    yield from _reopen(session, capture)
                    encoding = Encoding("samples", capture.rate)
            elif block.skipped:
                session.skip(block.skipped)
                log.warning("fell behind: dropped %.2f s of audio", block.skipped)
            else:
                session.feed(block.samples, encoding)
                meter.update(own_channel(block.samples), capture)
            yield
    finally:
        capture.close()


def _reopen(session: Session, capture: Capture) -> Steps:
    """Rest the mouth, and try to open a lost microphone until it is back."""
    session.rest()
    log.warning("lost the microphone %s; waiting for it to come back", capture.name)
    portaudio_error = devices.portaudio().PortAudioError
    capture.close()
    with devices.speakers_closed():  # a rescan restarts PortAudio, which ends all of its streams
        while True:
            try:
                devices.rescan()
                capture.open()
                break
            except (SynfaceError, portaudio_error):
                retry_at = session.clock() + _REOPEN_INTERVAL_SECONDS
                while session.clock() < retry_at:
                    time.sleep(max_wait_seconds(session))
                    yield
        log.info("the microphone %s is back", capture.name)
