"""`synface sweep`."""

import argparse
from pathlib import Path

from synface._support.bundled import CONFIGS
from synface.cli.options import number, require
from synface.recognition.model import BUNDLED_MODEL


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("manifest", type=Path, help="a manifest, or a folder with TextGrid, .phn or .lab files")
    add("-o", "--output", type=Path, default=Path("runs/sweep"), metavar="FOLDER",
        help="run again to resume (default: %(default)s)")  # fmt: skip
    add("--grid", type=Path, default=CONFIGS / "sweep.yaml", metavar="FILE",
        help="default: %(default)s")  # fmt: skip
    add(
        "--model", type=Path, default=BUNDLED_MODEL, metavar="FILE", help="default: the bundled one"
    )
    add("--every", type=int, default=1, metavar="N", help="use every Nth clip")
    add("--jobs", type=number(int, -64, 4096), default=-1, metavar="N", help="default: all cores")
    add("--dask", nargs="?", const="local", metavar="SCHEDULER",
        help="on a Dask cluster that shares the output folder (default: a local one)")  # fmt: skip


def run(args: argparse.Namespace) -> None:
    require("bench", "joblib", "matplotlib", *["distributed"] * bool(args.dask))
    from synface.evaluation.sweep.report import sweep
    from synface.evaluation.sweep.run import Workers

    workers = Workers(args.jobs or -1, args.dask)
    sweep(args.manifest, args.output, args.grid, args.model, max(args.every, 1), workers)
