"""`synface articulator`."""

import argparse
from pathlib import Path

from synface.animation.articulator.model import MAX_VALUES, save_articulator
from synface.animation.articulator.recordings import find_recordings
from synface.cli.options import number, require
from synface.errors import SynfaceError


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("tracks", type=Path,
        help="a folder of audio files with a CSV (time,opening,width) beside each, one such CSV, "
        "or a lip manifest")  # fmt: skip
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the model to write")
    add("--values", type=number(int, 2, MAX_VALUES), default=8, metavar="N",
        help="mouth positions to tell apart (default: 8)")  # fmt: skip
    add("--model", type=Path, metavar="FILE",
        help="the recogniser to train for (default: the bundled one)")  # fmt: skip


def run(args: argparse.Namespace) -> None:
    require("train", "scipy")
    from synface.animation.articulator.training import train

    recordings = find_recordings(args.tracks)
    if args.output.is_dir() or not args.output.absolute().parent.is_dir():
        raise SynfaceError(f"cannot write {args.output}: name a file in a folder that exists")
    save_articulator(train(recordings, args.values, args.model), args.output)
