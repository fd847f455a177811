"""`synface adapt` fine-tunes the live model on one person's recordings, using the teacher."""

import argparse
from pathlib import Path

from synface.cli.extras import require_studio
from synface.cli.options import add_teacher_options
from synface.recognition.model import BUNDLED_MODEL


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "folder",
        type=Path,
        help="a folder of one person's recordings, or a single one; no transcripts are needed",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="MODEL",
        help="write the adapted model to this file",
    )
    parser.add_argument(
        "--start-from",
        type=Path,
        default=BUNDLED_MODEL,
        metavar="MODEL",
        help="adapt this model (default: the bundled one)",
    )
    add_teacher_options(parser)


def run(args: argparse.Namespace) -> None:
    """Adapt the model, and write it."""
    require_studio()
    from synface._support.memory import keep_freed_memory
    from synface.training.adaptation import adapt

    keep_freed_memory()
    adapt(args.folder, args.output, args.start_from, args.teacher, args.whisper)
    print(f"wrote {args.output}; use it with --model")
