"""`synface articulator` trains the hidden-articulator model on measured lip movements."""

import argparse
from pathlib import Path

from synface.animation.articulator.model import MAX_VALUES, save_articulator
from synface.animation.articulator.recordings import find_recordings
from synface.cli.argument_types import number
from synface.cli.extras import require_extra
from synface.errors import SynfaceError


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "tracks",
        type=Path,
        help="the lip measurements: a folder of recordings with a CSV (time,opening,width) beside "
        "each, one such CSV, or a lip manifest",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help="write the articulator model to this file",
    )
    parser.add_argument(
        "--values",
        type=number(int, 2, MAX_VALUES),
        default=8,
        metavar="N",
        help="distinguish this many mouth positions (default: 8)",
    )
    parser.add_argument(
        "--model",
        type=Path,
        metavar="FILE",
        help="train it for this recognition model (default: the bundled one)",
    )


def run(args: argparse.Namespace) -> None:
    """Train the articulator model, and write it."""
    require_extra("train", "scipy")
    from synface.animation.articulator.training import train

    recordings = find_recordings(args.tracks)
    if args.output.is_dir() or not args.output.absolute().parent.is_dir():
        raise SynfaceError(f"cannot write {args.output}: name a file in a folder that exists")
    save_articulator(train(recordings, args.values, args.model), args.output)
