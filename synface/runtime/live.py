"""The live loop: a microphone's sound to the outputs, until Ctrl-C."""

import logging
import math
import time
from contextlib import closing, suppress

import numpy as np

from synface.api.pipeline import Pipeline
from synface.audio import devices
from synface.audio.microphone import Block, Microphone
from synface.errors import SynfaceError
from synface.lips.tracker import track_lips
from synface.runtime.console import Console
from synface.runtime.outlet import Outlet
from synface.runtime.outputs import OutputOptions, Outputs, open_outputs, require_live
from synface.runtime.pacing import clock

log = logging.getLogger("synface")
_REST_AFTER, _LOST_AFTER, _RETRY = 0.3, 3.0, 1.0  # seconds without sound
_WARN_ZEROS_AFTER = 2.0
_FAINT, _WARN_FAINT_AFTER = 0.003, 10.0  # -50 dB, and seconds from the start
_METER_FALL = 40  # dB a second


def run_live(pipeline: Pipeline, device: str | None, options: OutputOptions) -> None:
    require_live(pipeline)
    wanted = device or pipeline.config.device
    devices.find_device(wanted, "input")
    with (
        Console() as console,
        open_outputs(options, pipeline) as outputs,
        closing(Microphone(wanted, pipeline.config.channel)) as microphone,
    ):
        microphone.open()
        loop = _LiveLoop(microphone, outputs)
        try:
            with suppress(KeyboardInterrupt):
                log.info("listening to %s at %d Hz; Ctrl-C stops", microphone.name, microphone.rate)
                console.status = loop.status
                loop.run()
        finally:
            loop.outlet.rest()
        log.info("stopped; %s", loop.losses())


class _LiveLoop:
    def __init__(self, microphone: Microphone, outputs: Outputs) -> None:
        self.microphone, self.outputs = microphone, outputs
        self.outlet = Outlet(outputs, [outputs.encoder()])
        self.lips = track_lips(outputs.animator, microphone.rate)
        self.level = -math.inf
        self.zeros = 0.0  # seconds of them in a row
        self.faint = 0.0  # seconds so far, until something louder has been heard

    def run(self) -> None:
        microphone, outlet, resting = self.microphone, self.outlet, True
        while True:
            block = microphone.read(min(outlet.next_due - clock(), 0.05), self.lips.engine.wanted)
            if block is not None:
                self._hear(block)
                resting = False
            elif clock() - microphone.last_heard > _LOST_AFTER:
                self._reopen()
            elif not resting and clock() - microphone.last_heard > _REST_AFTER:
                outlet.take(self.lips.flush(), clock())
                resting, self.level = True, -math.inf
            outlet.pump(clock())

    def status(self) -> str:
        bar = "#" * round(min(max(self.level + 70, 0), 70) * 24 / 70)
        level = f"{self.level:4.0f} dB" if self.level > -120 else "no signal"
        return f"level [{bar:24}] {level:9}  viseme {self.outlet.viseme:3}  {self.losses()}"

    def losses(self) -> str:
        overflows = self.microphone.overflows
        return f"dropped {self.microphone.dropped:.2f} s" + f", {overflows} overflows" * bool(
            overflows
        )

    def _hear(self, block: Block) -> None:
        microphone, outlet = self.microphone, self.outlet
        if block.skipped:
            outlet.take(self.lips.skip(block.skipped, microphone.rate), clock())
            log.warning("fell behind: dropped %.2f s of audio", block.skipped)
            return
        outlet.hear(block.samples, microphone.rate, microphone.position, clock())
        outlet.take(self.lips.push(block.samples), clock())
        seconds = len(block.samples) / microphone.rate
        peak = float(np.fmax.reduce(np.abs(block.samples), initial=0))
        self.level = max(20 * math.log10(min(peak, 1) + 1e-12), self.level - _METER_FALL * seconds)
        before, self.zeros = self.zeros, 0.0 if peak else self.zeros + seconds
        if before < _WARN_ZEROS_AFTER <= self.zeros:
            log.warning(
                "%s gives only zeros: is it muted, or is microphone access denied?", microphone.name
            )
        before, self.faint = self.faint, self.faint + seconds if peak < _FAINT else -math.inf
        if before < _WARN_FAINT_AFTER <= self.faint and (peak or microphone.channels > 2):
            other = f", or choose one of its {microphone.channels} inputs with --channel"
            log.warning(
                "%s has been nearly silent for %.0f s: raise its gain%s",
                microphone.name, self.faint, other * (microphone.channels > 1),
            )  # fmt: skip

    def _reopen(self) -> None:
        microphone, monitor = self.microphone, self.outputs.monitor
        log.warning("lost the microphone %s; waiting for it to come back", microphone.name)
        refusal = devices.portaudio().PortAudioError
        self.outlet.rest()
        microphone.close()
        if monitor:
            monitor.close()
        while True:
            try:
                devices.rescan()
                microphone.open()
                break
            except (SynfaceError, refusal):
                time.sleep(_RETRY)
        self.lips.skip(0, microphone.rate)
        log.info("the microphone %s is back", microphone.name)
        if monitor:
            try:
                monitor.open()
            except SynfaceError as error:
                log.warning("going on without sound: %s", error)
