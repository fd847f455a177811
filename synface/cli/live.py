"""`synface live`."""

import argparse

from synface.audio import devices
from synface.cli.options import add_channel, make_pipeline
from synface.cli.outputs import add_outputs, output_options
from synface.runtime.live import run_live


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device", metavar="NAME", help="part of a microphone's name; see `synface devices`"
    )
    add_channel(parser)
    add_outputs(parser)


def run(args: argparse.Namespace) -> None:
    devices.portaudio()  # say that it is missing before any compiling
    run_live(make_pipeline(args), args.device, output_options(args))
