"""`synface teach`."""

import argparse
from pathlib import Path

from synface.cli.options import add_whisper, require_studio
from synface.cli.train import add_places, places


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("corpus", type=Path, help="the folder with the recipe's manifests")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the teacher to write")
    add("--recipe", default="teacher", metavar="NAME|FILE", help="default: teacher")
    add("--start-from", type=Path, metavar="TEACHER", help="begin with this teacher's weights")
    add_places(parser, "the output's folder")
    add_whisper(parser)


def run(args: argparse.Namespace) -> None:
    require_studio()
    from synface._support.memory import keep_freed_memory
    from synface.training.recipe import load_recipe
    from synface.training.teach import teach

    keep_freed_memory()
    teach(load_recipe(args.recipe), places(args, args.output.parent), args.output, args.start_from)
    print(f"wrote {args.output}")
