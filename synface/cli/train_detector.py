"""`synface train-detector`."""

import argparse
from pathlib import Path

from synface._support.atomic import replacing
from synface.cli.options import require
from synface.cli.train import add_places
from synface.recognition.detector import save_detector


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("corpus", type=Path, help="a folder with the recipe's manifests, noises, music and rooms")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="such as mine.detector")
    add("--recipe", default="detector", metavar="NAME|FILE", help="default: detector")
    add_places(parser, "the output's folder")


def run(args: argparse.Namespace) -> None:
    require("train", "torch", "scipy")
    from synface._support.memory import keep_freed_memory
    from synface.training.detector.run import train_detector
    from synface.training.material import Places
    from synface.training.recipe import load_recipe

    recipe = load_recipe(args.recipe)
    keep_freed_memory()
    places = Places(args.corpus, args.cache or args.output.parent, args.soundfont)
    with replacing(args.output) as unfinished:  # an output that cannot be written fails at once
        save_detector(train_detector(recipe, places), unfinished)
    print(f"wrote {args.output}")
