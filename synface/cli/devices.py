"""`synface devices` lists the microphones and the speakers."""

import argparse

from synface.audio.devices import describe_devices


def configure(parser: argparse.ArgumentParser) -> None:
    """Add a note to the help. The command has no options."""
    parser.epilog = "Give part of a name to --device or --speaker: numbers change between runs."


def run(args: argparse.Namespace) -> None:
    """Print the devices."""
    print(*describe_devices(), sep="\n")
