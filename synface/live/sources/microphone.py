"""A microphone that keeps to the clock: a backlog is dropped, and a lost device is reopened."""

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
from synface.live.run import Steps, patience
from synface.live.session import Session, require_live
from synface.pipeline.configuration import Channel
from synface.recognition.bleed import compile_bleed

log = logging.getLogger("synface")
_LOST_AFTER, _RETRY = 3.0, 1.0  # seconds without sound, and between tries to get it back
_WARN_ZEROS_AFTER = 2.0
_FAINT, _WARN_FAINT_AFTER = 0.003, 10.0  # -50 dB, and seconds from the start
_METER_FALL = 40  # dB a second
_METERED_BLOCKS = 8  # at once. After each sleep the caches are cold, and numpy is dear.


class Microphone:
    """A microphone for `synface.run`: the default one, or the one with `device` in its name.

    `channel` counts from 1; None mixes the first two.
    """

    def __init__(self, device: str | int | None = None, *, channel: int | None = None) -> None:
        self._device = None if device is None else str(device)
        self._channel = schema.convert(Channel | None, channel, "channel")

    def stream(self, session: Session) -> Steps:
        return listen(session, Capture(self._device, self._channel), Meter())


class Meter:
    """The level, and advice when it stays too low."""

    def __init__(self) -> None:
        self.level = -math.inf
        self._blocks: list[Floats] = []
        self._zeros = 0.0  # seconds of them in a row
        self._faint = 0.0  # seconds so far, until something louder has been heard

    def note(self, samples: Floats, capture: Capture) -> None:
        self._blocks.append(samples)
        if len(self._blocks) < _METERED_BLOCKS:
            return
        samples, self._blocks = np.concatenate(self._blocks), []
        seconds, peak = len(samples) / capture.rate, float(np.fmax.reduce(abs(samples), initial=0))
        self.level = max(self.level - _METER_FALL * seconds, 20 * math.log10(min(1, peak) + 1e-12))
        before, self._zeros = self._zeros, 0.0 if peak else self._zeros + seconds
        if before < _WARN_ZEROS_AFTER <= self._zeros:
            log.warning(
                "%s gives only zeros: is it muted, or is microphone access denied?", capture.name
            )
        before, self._faint = self._faint, self._faint + seconds if peak < _FAINT else -math.inf
        if before < _WARN_FAINT_AFTER <= self._faint and (peak or capture.channels > 2):
            other = f", or choose one of its {capture.channels} inputs with --channel"
            log.warning(
                "%s has been nearly silent for %.0f s: raise its gain%s",
                capture.name, self._faint, other if capture.channels > 1 else "",
            )  # fmt: skip


def listen(session: Session, capture: Capture, meter: Meter) -> Steps:
    require_live(session.animator.setup)
    if capture.channel:
        compile_bleed()
    capture.open()
    try:
        log.info("listening to %s at %d Hz", capture.name, capture.rate)
        encoding = Encoding("samples", capture.rate)
        while True:
            if (block := capture.read(patience(session), session.samples_wanted)) is None:
                if capture.silent_for() > _LOST_AFTER:
                    meter.level = -math.inf
                    yield from _reopen(session, capture)
                    encoding = Encoding("samples", capture.rate)
            elif block.skipped:
                session.skip(block.skipped)
                log.warning("fell behind: dropped %.2f s of audio", block.skipped)
            else:
                session.feed(block.samples, encoding)
                meter.note(own_channel(block.samples), capture)
            yield
    finally:
        capture.close()


def _reopen(session: Session, capture: Capture) -> Steps:
    session.rest()
    log.warning("lost the microphone %s; waiting for it to come back", capture.name)
    refusal = devices.portaudio().PortAudioError
    capture.close()
    with devices.speakers_closed():
        while True:
            try:
                devices.rescan()
                capture.open()
                break
            except (SynfaceError, refusal):
                retry = session.clock() + _RETRY
                while session.clock() < retry:
                    time.sleep(patience(session))
                    yield
        log.info("the microphone %s is back", capture.name)
