"""`synface warm-up` compiles the engine and fetches the page's 3D libraries ahead of time."""

import argparse

from synface.cli.options import warn
from synface.live.warm_up import warm_up
from synface.web.libraries import fetch_libraries


def configure(parser: argparse.ArgumentParser) -> None:
    """Add a note to the help. The command has no options."""
    parser.epilog = (
        "Use it in installers and container images. The compiled code suits only this kind of CPU."
    )


def run(args: argparse.Namespace) -> None:
    """Fetch the libraries, with only a warning if that fails, and compile."""
    if problem := fetch_libraries():
        warn(f"{problem}. All else works without it")
    warm_up()
