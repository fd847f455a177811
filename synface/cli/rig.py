"""`synface rig`."""

import argparse
import logging
import sys
from pathlib import Path

from synface._support.atomic import replacing
from synface.animation.avatars.model import load_model
from synface.animation.avatars.mouth import find_rig
from synface.animation.avatars.rig_file import rig_text
from synface.errors import SynfaceError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a VRM or GLB model")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: stdout")


def run(args: argparse.Namespace) -> None:
    text = rig_text(model := load_model(args.file))
    if not args.output:
        sys.stdout.buffer.write(text.encode(errors="replace"))
    elif args.output.is_file():
        raise SynfaceError(f"{args.output} exists, and may hold your edits; choose another name")
    else:
        with replacing(args.output) as partial:
            partial.write_text(text, "utf-8", "replace")
    rig, says = find_rig(model)
    found = f"found {', '.join(says)}" if rig.weights else "found no mouth; choose its shapes"
    logging.getLogger("synface").info("%s: %s", args.file.name, found)
