"""`synface live`."""

import argparse
import math
import time
from contextlib import closing, suppress

import numpy as np

from synface import devices
from synface.cli.console import Console
from synface.cli.options import log, make_recognizer
from synface.cli.running import add_outputs, open_outputs, require_live
from synface.errors import SynfaceError
from synface.lips.stream import LipStream
from synface.sinks.outputs import Channel, Outputs, clock
from synface.sources.microphone import Block, Microphone

_REST_AFTER, _LOST_AFTER, _RETRY = 0.3, 3.0, 1.0  # seconds without sound
_WARN_ZEROS_AFTER = 2.0
_METER_FALL = 40  # dB a second


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device", metavar="NAME", help="part of a microphone's name; see `synface devices`"
    )
    add_outputs(parser)


def run(args: argparse.Namespace) -> None:
    devices.portaudio()
    recognizer = make_recognizer(args)
    require_live(recognizer)
    wanted = args.device or recognizer._config.device
    devices.find_device(wanted, "input")
    with (
        Console() as console,
        open_outputs(args, recognizer) as outputs,
        closing(Microphone(wanted)) as microphone,
    ):
        microphone.open()
        listener = _Listener(microphone, outputs)
        try:
            with suppress(KeyboardInterrupt):
                log.info("listening to %s at %d Hz; Ctrl-C stops", microphone.name, microphone.rate)
                console.status = listener.status
                listener.run()
        finally:
            listener.channel.rest()
        log.info("stopped; %s", listener.losses())


class _Listener:
    def __init__(self, microphone: Microphone, outputs: Outputs) -> None:
        self.microphone, self.outputs = microphone, outputs
        self.channel = Channel(outputs, [outputs.encoder()])
        self.lips = LipStream(outputs.animator, microphone.rate)
        self.level = -math.inf
        self.zeros = 0.0  # seconds of them in a row

    def run(self) -> None:
        microphone, channel, resting = self.microphone, self.channel, True
        while True:
            block = microphone.read(min(channel.next_due - clock(), 0.05))
            if block is not None:
                self._hear(block)
                resting = False
            elif clock() - microphone.last_heard > _LOST_AFTER:
                self._reopen()
            elif not resting and clock() - microphone.last_heard > _REST_AFTER:
                channel.take(self.lips.flush(), clock())
                resting, self.level = True, -math.inf
            channel.pump(clock())

    def status(self) -> str:
        bar = "#" * round(min(max(self.level + 70, 0), 70) * 24 / 70)
        level = f"{self.level:4.0f} dB" if self.level > -120 else "no signal"
        return f"level [{bar:24}] {level:9}  viseme {self.channel.viseme:3}  {self.losses()}"

    def losses(self) -> str:
        overflows = self.microphone.overflows
        return f"dropped {self.microphone.dropped:.2f} s" + f", {overflows} overflows" * bool(
            overflows
        )

    def _hear(self, block: Block) -> None:
        microphone, channel = self.microphone, self.channel
        if block.skipped:
            channel.take(self.lips._skip(block.skipped, microphone.rate), clock())
            log.warning("fell behind: dropped %.2f s of audio", block.skipped)
            return
        channel.hear(block.samples, microphone.rate, microphone.position, clock())
        channel.take(self.lips.push(block.samples), clock())
        seconds = len(block.samples) / microphone.rate
        peak = float(np.fmax.reduce(np.abs(block.samples), initial=0))
        self.level = max(20 * math.log10(min(peak, 1) + 1e-12), self.level - _METER_FALL * seconds)
        before, self.zeros = self.zeros, 0.0 if peak else self.zeros + seconds
        if before < _WARN_ZEROS_AFTER <= self.zeros:
            log.warning(
                "%s gives only zeros: is it muted, or is microphone access denied?", microphone.name
            )

    def _reopen(self) -> None:
        microphone, monitor = self.microphone, self.outputs.monitor
        log.warning("lost the microphone %s; waiting for it to come back", microphone.name)
        self.channel.rest()
        microphone.close()
        if monitor:
            monitor.close()
        while True:
            devices.rescan()
            try:
                microphone.open()
                break
            except (SynfaceError, devices.portaudio().PortAudioError):
                time.sleep(_RETRY)
        self.lips._skip(0, microphone.rate)
        log.info("the microphone %s is back", microphone.name)
        if monitor:
            try:
                monitor.open()
            except SynfaceError as error:
                log.warning("going on without sound: %s", error)
