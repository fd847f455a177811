"""`synface teach` trains the teacher: the offline model for labelling and for the best exports."""

import argparse
from pathlib import Path

from synface.cli.extras import require_studio
from synface.cli.options import add_whisper_option
from synface.cli.train import add_data_options, make_data_paths


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("corpus", type=Path, help="the folder with the recipe's manifests")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help="write the teacher to this file",
    )
    parser.add_argument(
        "--recipe",
        default="teacher",
        metavar="NAME|FILE",
        help="train by this bundled recipe or YAML file (default: teacher)",
    )
    parser.add_argument(
        "--start-from", type=Path, metavar="TEACHER", help="begin with this teacher's weights"
    )
    add_data_options(parser, default_cache="the output's folder")
    add_whisper_option(parser)


def run(args: argparse.Namespace) -> None:
    """Train the teacher, and write it."""
    require_studio()
    from synface._support.memory import keep_freed_memory
    from synface.training.recipe import load_recipe
    from synface.training.teach import teach

    keep_freed_memory()
    recipe = load_recipe(args.recipe)
    paths = make_data_paths(args, default_cache=args.output.parent)
    teach(recipe, paths, args.output, args.start_from)
    print(f"wrote {args.output}")
