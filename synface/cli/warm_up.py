"""`synface warm-up`."""

import argparse

from synface.api.compiling import warm_up


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "For installers and container images. The result suits this kind of CPU only."


def run(args: argparse.Namespace) -> None:
    warm_up()
