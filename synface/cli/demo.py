"""`synface demo`."""

import argparse

from synface.cli.options import make_pipeline
from synface.cli.outputs import add_outputs, output_options
from synface.runtime.demo import run_demo


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--loop", action="store_true", help="repeat until Ctrl-C")
    add_outputs(parser, preview=True)


def run(args: argparse.Namespace) -> None:
    run_demo(make_pipeline(args), args.loop, output_options(args))
