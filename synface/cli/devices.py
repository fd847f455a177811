"""`synface devices`."""

import argparse

from synface.audio.devices import describe_devices


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Give part of a name to --device or --speaker: numbers change between runs."


def run(args: argparse.Namespace) -> None:
    print(*describe_devices(), sep="\n")
