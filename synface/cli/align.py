"""`synface align`."""

import argparse
from pathlib import Path

from synface.cli.options import require
from synface.training.manifests import write_manifest


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="in LibriSpeech's layout, or with NAME.txt beside each recording")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help=".jsonl or .jsonl.gz")
    add("--dictionary", type=Path, metavar="FILE", help="pronunciations to add to CMUdict")
    add("--acoustic-model", type=Path, metavar="FOLDER", help="for PocketSphinx (default: English)")


def run(args: argparse.Namespace) -> None:
    require("align", "pocketsphinx")
    from synface.training.sphinx import Aligner

    write_manifest(
        args.folder,
        args.output,
        lambda: Aligner(args.acoustic_model, args.dictionary),
        "" if args.acoustic_model else "cp1252",
    )
