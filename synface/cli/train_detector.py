"""`synface train-detector` trains the detector that tells the near speaker from other voices."""

import argparse
from pathlib import Path

from synface._support.atomic import replacing
from synface.cli.extras import require_extra
from synface.cli.train import add_data_options, make_data_paths
from synface.recognition.detector import load_detector, save_detector


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "corpus", type=Path, help="a folder with the recipe's manifests, noises, music and rooms"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help="write the detector to this file, such as mine.detector",
    )
    parser.add_argument(
        "--recipe",
        default="detector",
        metavar="NAME|FILE",
        help="train by this bundled recipe or YAML file (default: detector)",
    )
    parser.add_argument(
        "--start-from",
        type=Path,
        metavar="DETECTOR",
        help="begin with this detector's weights (default: random ones)",
    )
    add_data_options(parser, default_cache="the output's folder")


def run(args: argparse.Namespace) -> None:
    """Train the detector, and write it."""
    require_extra("train", "torch", "scipy")
    from synface._support.memory import keep_freed_memory
    from synface.training.detector.run import train_detector
    from synface.training.recipe import load_recipe

    recipe = load_recipe(args.recipe)
    start = load_detector(args.start_from) if args.start_from else None
    keep_freed_memory()
    paths = make_data_paths(args, default_cache=args.output.parent)
    with replacing(args.output) as unfinished:  # an output that cannot be written fails at once
        save_detector(train_detector(recipe, paths, start), unfinished)
    print(f"wrote {args.output}")
