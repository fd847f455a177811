"""`synface train`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from synface.cli.options import add_teacher, number, require, require_studio

if TYPE_CHECKING:
    from synface.training.material import Places


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "corpus",
        type=Path,
        help="a folder with the recipe's manifests; or one manifest, or labelled recordings",
    )
    add("-o", "--output", type=Path, required=True, metavar="FOLDER",
        help="for the model and the checkpoint; run again to resume")  # fmt: skip
    add("--recipe", metavar="NAME|FILE",
        help="default: english; for your own data, `own`, from the bundled model")  # fmt: skip
    add("--start-from", type=Path, metavar="MODEL", help="begin with this model's weights")
    add("--workers", type=number(int, 0, 64), default=0, metavar="N",
        help="processes that augment audio meanwhile (default: 0)")  # fmt: skip
    add("--stop-after", type=number(int, 1), metavar="N", help="pause after N rounds")
    add_teacher(parser)
    add_places(parser, "the output folder")


def add_places(parser: argparse.ArgumentParser, usual_cache: str) -> None:
    add = parser.add_argument
    add("--cache", type=Path, metavar="FOLDER", help=f"for decoded audio (default: {usual_cache})")
    add("--soundfont", type=Path, metavar="FILE",
        help="General MIDI instruments to learn to ignore, played by FluidSynth")  # fmt: skip


def places(args: argparse.Namespace, usual_cache: Path) -> "Places":
    from synface.training.material import Places

    teacher = getattr(args, "teacher", None)
    return Places(args.corpus, args.cache or usual_cache, args.soundfont, teacher, args.whisper)


def run(args: argparse.Namespace) -> None:
    require("train", "torch", "scipy")
    from synface._support.memory import keep_freed_memory
    from synface.training.choice import choose_run
    from synface.training.run import train

    recipe, args.corpus, start_from = choose_run(args.corpus, args.recipe, args.start_from)
    if recipe.schedule.teacher_weight or recipe.data.realign:
        require_studio()
    keep_freed_memory()
    train(
        recipe, places(args, args.output), args.output,
        start_from=start_from, workers=args.workers, stop_after=args.stop_after,
    )  # fmt: skip
