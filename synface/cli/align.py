"""`synface align` force-aligns recordings with their transcripts, and writes a manifest."""

import argparse
from pathlib import Path

from synface.cli.extras import require_extra
from synface.training.manifests import write_manifest


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "folder",
        type=Path,
        help="a folder of recordings in LibriSpeech's layout, or with NAME.txt beside each",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help="write the manifest to this .jsonl or .jsonl.gz file",
    )
    parser.add_argument(
        "--dictionary", type=Path, metavar="FILE", help="add these pronunciations to CMUdict"
    )
    parser.add_argument(
        "--acoustic-model",
        type=Path,
        metavar="FOLDER",
        help="align with this PocketSphinx model (default: its English one)",
    )


def run(args: argparse.Namespace) -> None:
    """Align the recordings with PocketSphinx, and write the manifest."""
    require_extra("align", "pocketsphinx")
    from synface.training.sphinx import Aligner

    # For transcripts that are not Unicode. With another acoustic model, the language is unknown.
    code_page = "" if args.acoustic_model else "cp1252"
    write_manifest(
        args.folder, args.output, lambda: Aligner(args.acoustic_model, args.dictionary), code_page
    )
