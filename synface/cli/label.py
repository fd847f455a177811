"""`synface label`."""

import argparse
from pathlib import Path

from synface.cli.options import add_teacher, require_studio
from synface.language.pronouncer import code_page
from synface.training.manifests import write_manifest


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="recordings; NAME.txt beside one is its transcript")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help=".jsonl or .jsonl.gz")
    add("--language", metavar="CODE", help="of the transcripts, such as de or ja (default: en)")
    add_teacher(parser)


def run(args: argparse.Namespace) -> None:
    require_studio()
    from synface.training.labelling import TeacherLabeller
    from synface.training.teacher.teacher import load_teacher

    def load() -> TeacherLabeller:
        return TeacherLabeller(load_teacher(args.teacher, args.whisper), args.language)

    write_manifest(args.folder, args.output, load, code_page(args.language or "en"))
