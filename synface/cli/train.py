"""`synface train` trains the live recognition model from a recipe, or resumes such a run."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from synface.cli.argument_types import number
from synface.cli.extras import require_extra, require_studio
from synface.cli.options import add_teacher_options

if TYPE_CHECKING:
    from synface.training.training_data import RunPaths


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "corpus",
        type=Path,
        help="a set from `synface prepare`, a folder with the recipe's manifests, a single "
        "manifest, or labelled recordings",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FOLDER",
        help="write the model and the checkpoint to this folder; run again to resume",
    )
    parser.add_argument(
        "--recipe",
        metavar="NAME|FILE",
        help="train by this bundled recipe or YAML file (default: full for a prepared set; english "
        "for manifests; else own, which fine-tunes the bundled model)",
    )
    parser.add_argument(
        "--hours",
        type=number(float, 0.001, 1e6),
        metavar="N",
        help="train on this many hours of augmented audio (default: the recipe's length)",
    )
    parser.add_argument(
        "--device",
        metavar="NAME",
        help="train on this device of torch's, such as cpu or cuda (default: cuda if there is one)",
    )
    parser.add_argument(
        "--start-from", type=Path, metavar="MODEL", help="begin with this model's weights"
    )
    parser.add_argument(
        "--workers",
        type=number(int, 0, 256),
        metavar="N",
        help="augment the audio in this many extra processes (default: none on a CPU, and one for "
        "each spare core on a GPU)",
    )
    parser.add_argument(
        "--stop-after",
        type=number(int, 1),
        metavar="N",
        help="stop after this many more rounds, to resume later (default: run them all)",
    )
    add_teacher_options(parser)
    add_data_options(parser, default_cache="the output folder")


def run(args: argparse.Namespace) -> None:
    """Train the model, writing it and a checkpoint to the output folder."""
    require_extra("train", "torch", "scipy")
    from synface._support.memory import keep_freed_memory
    from synface.training.choice import choose_run
    from synface.training.run import train

    recipe, args.corpus, start_from = choose_run(args.corpus, args.recipe, args.start_from)
    uses_teacher = recipe.schedule.teacher_weight or recipe.data.realign
    if uses_teacher:
        require_studio()
    if recipe.finish:
        require_extra("train", "onnx", "onnxruntime")
    if args.hours:
        recipe = replace(recipe, schedule=replace(recipe.schedule, hours=args.hours))
    keep_freed_memory()
    train(
        recipe,
        make_data_paths(args, default_cache=args.output),
        args.output,
        start_from=start_from,
        device=args.device,
        workers=args.workers,
        stop_after=args.stop_after,
    )


def add_data_options(parser: argparse.ArgumentParser, default_cache: str) -> None:
    """Add the options that all training commands share. `default_cache` is only for the help."""
    parser.add_argument(
        "--cache",
        type=Path,
        metavar="FOLDER",
        help=f"keep the decoded audio in this folder (default: {default_cache})",
    )
    parser.add_argument(
        "--soundfont",
        type=Path,
        metavar="FILE",
        help="learn to ignore the instruments of this General MIDI SoundFont; needs FluidSynth",
    )


def make_data_paths(args: argparse.Namespace, default_cache: Path) -> "RunPaths":
    """Return the locations of the corpus, the cache, the SoundFont, the teacher and Whisper."""
    from synface.training.training_data import RunPaths

    # Not every training command has these two options.
    teacher = getattr(args, "teacher", None)
    whisper = getattr(args, "whisper", None)
    return RunPaths(args.corpus, args.cache or default_cache, args.soundfont, teacher, whisper)
