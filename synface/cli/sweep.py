"""`synface sweep` scores a grid of the decoder's look-aheads and insertion penalties."""

import argparse
from pathlib import Path

from synface._support.bundled import CONFIGS
from synface.cli.argument_types import number
from synface.cli.extras import require_extra
from synface.recognition.model import BUNDLED_MODEL

_ALL_CORES = -1  # as joblib counts jobs


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "manifest",
        type=Path,
        help="the speech: a manifest, or a folder of recordings with TextGrid, .phn or .lab files",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("runs/sweep"),
        metavar="FOLDER",
        help="write the results to this folder; run again to resume (default: %(default)s)",
    )
    parser.add_argument(
        "--grid",
        type=Path,
        default=CONFIGS / "sweep.yaml",
        metavar="FILE",
        help="try the settings in this YAML file (default: %(default)s)",
    )
    parser.add_argument(
        "--model",
        type=Path,
        default=BUNDLED_MODEL,
        metavar="FILE",
        help="score this model (default: the bundled one)",
    )
    parser.add_argument(
        "--every", type=int, default=1, metavar="N", help="use only every Nth clip (default: 1)"
    )
    parser.add_argument(
        "--jobs",
        type=number(int, -64, 4096),
        default=_ALL_CORES,
        metavar="N",
        help="run this many processes (default: one for each core)",
    )
    parser.add_argument(
        "--dask",
        nargs="?",
        const="local",
        metavar="SCHEDULER",
        help="run on the Dask cluster at this address, which must share the output folder; "
        "with no address, start a local one",
    )


def run(args: argparse.Namespace) -> None:
    """Score the grid, and write the results."""
    require_extra("bench", "joblib", "matplotlib")
    if args.dask:
        require_extra("bench", "distributed")
    from synface.evaluation.sweep.report import sweep
    from synface.evaluation.sweep.run import Workers

    workers = Workers(args.jobs or _ALL_CORES, args.dask)
    sweep(args.manifest, args.output, args.grid, args.model, max(args.every, 1), workers)
