"""`synface sweep` scores a grid of the decoder's look-aheads and insertion penalties."""

import argparse
from pathlib import Path

from synface._support.bundled import CONFIGS
from synface.cli.argument_types import number
from synface.cli.extras import require_extra
from synface.errors import SynfaceError
from synface.recognition.model import BUNDLED_MODEL
from synface.timebase import FRAME_RATE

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
        metavar="FILE",
        help="try the settings in this YAML file (default: the bundled sweep.yaml, or "
        "sweep-posteriors.yaml)",
    )
    subject = parser.add_mutually_exclusive_group()
    subject.add_argument(
        "--model",
        type=Path,
        default=BUNDLED_MODEL,
        metavar="FILE",
        help="score this model (default: the bundled one)",
    )
    subject.add_argument(
        "--posteriors",
        type=Path,
        metavar="FOLDER",
        help="decode your own posteriors: a NAME.npy for each recording, with the columns that "
        "the folder's phones.txt lists",
    )
    parser.add_argument(
        "--frame-rate",
        type=number(float, 5, 1000),
        metavar="N",
        help="the rows a second of your own posteriors (default: 100)",
    )
    parser.add_argument(
        "--visemes",
        metavar="FILE",
        help="the viseme map of your own posteriors, unless their phones are ARPAbet or IPA",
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
    from synface.evaluation.sweep.subjects import FileSubject, ModelSubject, Subject

    if args.posteriors:
        subject: Subject = FileSubject(args.posteriors, args.frame_rate or FRAME_RATE, args.visemes)
    elif args.frame_rate or args.visemes:
        raise SynfaceError("--frame-rate and --visemes describe --posteriors, which is not given")
    else:
        subject = ModelSubject(args.model)
    grid = args.grid or CONFIGS / ("sweep-posteriors.yaml" if args.posteriors else "sweep.yaml")
    workers = Workers(args.jobs or _ALL_CORES, args.dask)
    sweep(args.manifest, args.output, grid, subject, max(args.every, 1), workers)
