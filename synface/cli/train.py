"""`synface train`."""

import argparse
import ctypes
import sys
from pathlib import Path

from synface.cli.options import number, require


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("corpus", type=Path, help="the folder with the recipe's manifests")
    add("-o", "--output", type=Path, required=True, metavar="FOLDER",
        help="for the model and the checkpoint; run again to resume")  # fmt: skip
    add("--recipe", default="english", metavar="NAME|FILE", help="default: english")
    add("--start-from", type=Path, metavar="MODEL", help="begin with this model's weights")
    add(
        "--cache",
        type=Path,
        metavar="FOLDER",
        help="for decoded audio (default: the output folder)",
    )
    add("--workers", type=number(int, 0, 64), default=0, metavar="N",
        help="processes that augment audio meanwhile (default: 0)")  # fmt: skip
    add("--stop-after", type=number(int, 1), metavar="N", help="pause after N rounds")


def run(args: argparse.Namespace) -> None:
    require("train", "torch", "scipy")
    from synface.training.recipe import load_recipe
    from synface.training.run import train

    recipe = load_recipe(args.recipe)
    _keep_freed_memory()
    train(
        recipe, args.corpus, args.output, cache=args.cache or args.output,
        start_from=args.start_from, workers=args.workers, stop_after=args.stop_after,
    )  # fmt: skip


def _keep_freed_memory() -> None:
    """glibc hands each step's large tensors back to the kernel, which nearly doubles its time."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        trim_threshold, mmap_max = -1, -4
        libc.mallopt(trim_threshold, 2**31 - 1)
        libc.mallopt(mmap_max, 0)
