"""`synface live` follows a microphone, and sends the lips to OSC, the page and avatar programs."""

import argparse
import logging
from contextlib import suppress

from synface.audio import devices
from synface.audio.capture import Capture
from synface.cli.options import add_channel_option, make_pipeline
from synface.cli.outputs import StatusSink, add_live_options, run_session
from synface.live.session import require_live
from synface.live.sources.microphone import Meter, listen

log = logging.getLogger("synface")
_BAR_CHARACTERS = 24
_BAR_RANGE_DB = 70  # below full scale
_NO_SIGNAL_DB = -120


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "--device",
        metavar="NAME",
        help="use the microphone whose name contains this; see `synface devices` "
        "(default: the system's)",
    )
    add_channel_option(parser)
    add_live_options(parser)


def run(args: argparse.Namespace) -> None:
    """Follow the microphone until Ctrl-C, with a level meter in the status line."""
    devices.portaudio()  # if it is missing, say so before the wait for compiling
    pipeline = make_pipeline(args)
    require_live(pipeline.setup)
    devices.find_device(pipeline.config.device, "input")  # raises before any output is opened
    capture = Capture(pipeline.config.device, pipeline.config.channel)
    meter = Meter()

    def format_status(status: StatusSink) -> str:
        return f"{_format_level(meter.level)}  viseme {status.viseme:3}  {_format_losses(capture)}"

    with suppress(KeyboardInterrupt):
        run_session(
            args, pipeline, lambda session, _: listen(session, capture, meter), format_status
        )
    log.info("stopped; %s", _format_losses(capture))


def _format_level(level_db: float) -> str:
    above_bottom_db = min(max(level_db + _BAR_RANGE_DB, 0), _BAR_RANGE_DB)
    bar = "#" * round(above_bottom_db * _BAR_CHARACTERS / _BAR_RANGE_DB)
    reading = f"{level_db:4.0f} dB" if level_db > _NO_SIGNAL_DB else "no signal"
    return f"level [{bar:{_BAR_CHARACTERS}}] {reading:9}"


def _format_losses(capture: Capture) -> str:
    overflows = f", {capture.overflows} overflows" if capture.overflows else ""
    return f"dropped {capture.dropped:.2f} s{overflows}"
