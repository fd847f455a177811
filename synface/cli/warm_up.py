"""`synface warm-up`."""

import argparse

from synface.cli.options import warn
from synface.pipeline.compiling import warm_up
from synface.web.libraries import fetch_libraries


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "For installers and container images. The result suits this kind of CPU only."


def run(args: argparse.Namespace) -> None:
    if problem := fetch_libraries():
        warn(f"{problem}. All else works without it")
    warm_up()
