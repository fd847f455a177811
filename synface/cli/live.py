"""`synface live`."""

import argparse
import logging
from contextlib import suppress

from synface.audio import devices
from synface.audio.capture import Capture
from synface.cli.options import add_channel, make_pipeline
from synface.cli.outputs import Progress, add_outputs, run_command
from synface.live.session import require_live
from synface.live.sources.microphone import Meter, listen


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device", metavar="NAME", help="part of a microphone's name; see `synface devices`"
    )
    add_channel(parser)
    add_outputs(parser)


def run(args: argparse.Namespace) -> None:
    devices.portaudio()  # say that it is missing before any compiling
    require_live((pipeline := make_pipeline(args)).setup)
    devices.find_device(device := pipeline.config.device, "input")
    capture, meter = Capture(device, pipeline.config.channel), Meter()

    def losses() -> str:
        overflows = f", {capture.overflows} overflows" if capture.overflows else ""
        return f"dropped {capture.dropped:.2f} s{overflows}"

    def status(progress: Progress) -> str:
        bar = "#" * round(min(max(meter.level + 70, 0), 70) * 24 / 70)
        level = f"{meter.level:4.0f} dB" if meter.level > -120 else "no signal"
        return f"level [{bar:24}] {level:9}  viseme {progress.viseme:3}  {losses()}"

    with suppress(KeyboardInterrupt):
        run_command(args, pipeline, lambda session, _: listen(session, capture, meter), status)
    logging.getLogger("synface").info("stopped; %s", losses())
