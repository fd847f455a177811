"""`synface align`."""

import argparse
import gzip
import json
import os
import sys
from pathlib import Path

from tqdm import tqdm

from synface.atomic import replacing
from synface.cli.options import log, require
from synface.errors import SynfaceError
from synface.sources.files import read_speech
from synface.timebase import SAMPLE_RATE
from synface.training.transcripts import find_utterances, split_words


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="in LibriSpeech's layout, or with NAME.txt beside each recording")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help=".jsonl or .jsonl.gz")
    add("--dictionary", type=Path, metavar="FILE", help="pronunciations (default: CMUdict)")
    add("--acoustic-model", type=Path, metavar="FOLDER", help="for PocketSphinx (default: English)")


def run(args: argparse.Namespace) -> None:
    require("align", "pocketsphinx")
    from synface.training.alignment import Aligner

    if not args.output.name.endswith((".jsonl", ".jsonl.gz")):
        raise SynfaceError(f"the output must end in .jsonl or .jsonl.gz, not {args.output.name}")
    utterances = find_utterances(args.folder)
    if not utterances:
        raise SynfaceError(f"there is no audio in {args.folder}")
    aligner, lines = Aligner(args.acoustic_model, args.dictionary), []
    args.output.parent.mkdir(parents=True, exist_ok=True)
    with replacing(args.output) as partial:
        for utterance in tqdm(utterances, unit="clip", disable=None):
            try:
                text, speech = utterance.text(), read_speech(utterance.audio)
                labels = aligner.align(speech, split_words(text))
            except SynfaceError as error:
                tqdm.write(f"synface: skipped {utterance.audio}: {error}", sys.stderr)
                continue
            entry = {
                "id": utterance.id,
                "audio": Path(
                    os.path.relpath(utterance.audio.resolve(), partial.parent)
                ).as_posix(),
                "speaker": utterance.speaker,
                "source": args.folder.resolve().name,
                "duration": round(len(speech) / SAMPLE_RATE, 3),
                "text": text,
            }
            lines.append(json.dumps(entry | labels, separators=(",", ":")) + "\n")
        if not lines:
            raise SynfaceError("no recording could be aligned")
        data = "".join(lines).encode()
        partial.write_bytes(gzip.compress(data) if args.output.suffix == ".gz" else data)
    log.info("wrote %d of %d recordings to %s", len(lines), len(utterances), args.output)
