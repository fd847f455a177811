"""`synface rig` writes a rig file to edit, with the names of a 3D model's own shapes."""

import argparse
import logging
import sys
from pathlib import Path

from synface._support.atomic import replacing
from synface.animation.avatars.avatar import find_rig
from synface.animation.avatars.model import load_model
from synface.animation.avatars.rig_file import rig_text
from synface.errors import SynfaceError

log = logging.getLogger("synface")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("file", type=Path, help="a VRM or GLB model")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write the rig to this new YAML file (default: standard output)",
    )


def run(args: argparse.Namespace) -> None:
    """Write the rig, and log which mouth shapes were found in the model."""
    model = load_model(args.file)
    text = rig_text(model)
    if not args.output:
        sys.stdout.buffer.write(text.encode(errors="replace"))
    elif args.output.is_file():
        raise SynfaceError(f"{args.output} exists, and may hold your edits; choose another name")
    else:
        with replacing(args.output) as unfinished:
            unfinished.write_text(text, "utf-8", "replace")
    rig, findings = find_rig(model)
    summary = f"found {', '.join(findings)}" if rig.weights else "found no mouth; choose its shapes"
    log.info("%s: %s", args.file.name, summary)
