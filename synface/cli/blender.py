"""`synface blender` writes the Blender add-on, set up to run this installation of synface."""

import argparse
import sys
from pathlib import Path

from synface._support.atomic import replacing
from synface.errors import SynfaceError
from synface.export import blender

_ADD_ON = Path(blender.__file__).with_name("synface_blender.py")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path(),
        metavar="PATH",
        help=f"write to this file or folder (default: {_ADD_ON.name} in the current folder)",
    )


def run(args: argparse.Namespace) -> None:
    """Copy the add-on, with the path of this Python filled in."""
    path = args.output / _ADD_ON.name if args.output.is_dir() else args.output
    # Blender imports the file as a module of that name.
    if path.suffix != ".py" or "." in path.stem or path.stem == "synface":
        raise SynfaceError(f"Blender needs a name like {_ADD_ON.name}, not {path.name}")
    text = _ADD_ON.read_text("utf-8").replace('PYTHON = ""', f"PYTHON = {sys.executable!a}")
    with replacing(path) as unfinished:
        unfinished.write_text(text, "utf-8")
    print(f"wrote {path}; in Blender, choose it at Edit > Preferences > Add-ons > Install")
