"""`synface adapt`."""

import argparse
from pathlib import Path

from synface.cli.options import add_teacher, require_studio
from synface.recognition.model import BUNDLED_MODEL


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="recordings of one person, or a single one; no transcripts")
    add("-o", "--output", type=Path, required=True, metavar="MODEL", help="the model to write")
    add("--start-from", type=Path, default=BUNDLED_MODEL, metavar="MODEL",
        help="default: the bundled model")  # fmt: skip
    add_teacher(parser)


def run(args: argparse.Namespace) -> None:
    require_studio()
    from synface._support.memory import keep_freed_memory
    from synface.training.adaptation import adapt

    keep_freed_memory()
    adapt(args.folder, args.output, args.start_from, args.teacher, args.whisper)
    print(f"wrote {args.output}; use it with --model")
