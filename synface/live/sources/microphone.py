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
from synface.errors import STATUS, SynfaceError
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
    """Measures a microphone's level, and gives advice while it stays too low.

    Args:
        channel_setting: How the user can choose a channel, for that advice.

    Attributes:
        level: The slowly falling peak, in dBFS.
        advice: What is wrong now, or "". Each new piece of it is also logged.
    """

    def __init__(self, channel_setting: str = "--channel") -> None:
        self.level = _NO_SIGNAL_DB
        self.advice = ""
        self._channel_setting = channel_setting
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
        self._zero_seconds = 0.0 if peak else self._zero_seconds + seconds
        self._faint_seconds += seconds
        self._has_been_loud |= peak >= _FAINT_PEAK
        advice = self._advise(capture)
        if advice and advice != self.advice:
            log.warning("%s", advice, extra=STATUS)
        self.advice = advice

    def _advise(self, capture: Capture) -> str:
        is_faint = not self._has_been_loud and self._faint_seconds >= _WARN_OF_FAINTNESS_SECONDS
        inputs = f"choose one of its {capture.channels} inputs with {self._channel_setting}"
        if self._zero_seconds >= _WARN_OF_ZEROS_SECONDS:
            causes = "is it muted, or is microphone access denied?"
            advice = f"{capture.name} gives only zeros: {causes}"
            may_be_unused_input = capture.channels > 2  # as on an interface
            return f"{advice} If not, {inputs}" if may_be_unused_input else advice
        if not is_faint:
            return ""
        advice = f"{capture.name} has been nearly silent so far: raise its gain"
        return f"{advice}, or {inputs}" if capture.channels > 1 else advice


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
    log.warning("lost the microphone %s; waiting for it to come back", capture.name, extra=STATUS)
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
