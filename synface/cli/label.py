"""`synface label` labels the phones of recordings with the teacher, and writes a manifest."""

import argparse
from pathlib import Path

from synface.cli.extras import require_studio
from synface.cli.options import add_teacher_options
from synface.language.pronouncer import code_page
from synface.training.manifests import write_manifest


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "folder",
        type=Path,
        help="a folder of recordings; a NAME.txt beside one is used as its transcript",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help="write the manifest to this .jsonl or .jsonl.gz file",
    )
    parser.add_argument(
        "--language",
        metavar="CODE",
        help="read the transcripts in this language, such as de or ja (default: en)",
    )
    add_teacher_options(parser)


def run(args: argparse.Namespace) -> None:
    """Label the recordings, and write the manifest."""
    require_studio()
    from synface.training.labelling import TeacherLabeller
    from synface.training.teacher.teacher import load_teacher

    def load_labeller() -> TeacherLabeller:
        return TeacherLabeller(load_teacher(args.teacher, args.whisper), args.language)

    write_manifest(args.folder, args.output, load_labeller, code_page(args.language or "en"))
