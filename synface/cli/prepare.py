"""`synface prepare` turns downloaded corpora into a training set for `synface train`."""

import argparse
from pathlib import Path
from typing import Any

from synface.cli.argument_types import number
from synface.cli.extras import require_extra, require_studio
from synface.cli.options import add_teacher_options
from synface.recognition.model import BUNDLED_MODEL, load_model

_SOUNDS: dict[Any, str] = {
    "noise": "recordings without a voice",
    "music": "music without a voice",
    "rooms": "room impulse responses",
    "wordless": "laughs, screams and coughs, which open the mouth",
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "corpora",
        type=Path,
        nargs="+",
        metavar="CORPUS",
        help="a folder in the layout of LibriSpeech or Common Voice, any other folder of speech, "
        "or a manifest",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FOLDER",
        help="write the training set to this folder; run again to resume",
    )
    repeatable: dict[str, Any] = {"type": Path, "action": "append", "default": []}
    parser.add_argument(
        "--dev",
        metavar="CORPUS",
        help="hold out this corpus; may be repeated (default: a few speakers of the others)",
        **repeatable,
    )
    for kind, meaning in _SOUNDS.items():
        text = f"augment with this folder of {meaning}; may be repeated"
        parser.add_argument(f"--{kind}", metavar="FOLDER", help=text, **repeatable)
    parser.add_argument(
        "--language",
        metavar="CODE",
        help="read the transcripts in this language, unless a corpus names its own (default: en)",
    )
    parser.add_argument(
        "--jobs",
        type=number(int, 1, 4096),
        default=-1,
        metavar="N",
        help="run this many processes (default: one for each core)",
    )
    add_teacher_options(parser)


def run(args: argparse.Namespace) -> None:
    """Label and decode the corpora, and write the training set."""
    require_extra("train", "joblib")
    from synface.training.prepared.jobs import Labelling
    from synface.training.prepared.prepare import Ingredients, prepare

    model = load_model(BUNDLED_MODEL)
    if args.teacher:
        require_studio()
        from synface.training.teacher.teacher import load_teacher

        model = load_teacher(args.teacher, args.whisper).model
    sounds = {kind: getattr(args, kind) for kind in _SOUNDS}
    ingredients = Ingredients(args.corpora, args.dev, sounds, args.language)
    labelling = Labelling(model.header.phones, args.teacher, args.whisper)
    prepare(ingredients, labelling, args.output, args.jobs, require_studio)
