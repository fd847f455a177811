"""Writes a manifest for a folder of recordings, with labels from an aligner or the teacher."""

import gzip
import json
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tqdm import tqdm

from synface._support.arrays import Floats
from synface._support.atomic import replacing
from synface.audio.files import read_speech
from synface.errors import SynfaceError
from synface.timebase import SAMPLE_RATE
from synface.training.transcripts import find_utterances, transcript_text

log = logging.getLogger("synface")

# Takes 16 kHz speech and its transcript, which may be empty, and returns a manifest entry's labels.
# It refuses a recording by raising SynfaceError.
Labeller = Callable[[Floats, str], dict[str, Any]]


def write_manifest(
    folder: Path, output: Path, make_labeller: Callable[[], Labeller], code_page: str = ""
) -> None:
    """Label each recording in a folder. One that fails is named on standard error, and skipped.

    Args:
        folder: Holds the recordings, and their transcripts as `find_utterances` looks for them.
        output: The manifest, ending in .jsonl or .jsonl.gz.
        make_labeller: May be slow, so it is called only after the arguments have been checked.
        code_page: The encoding of transcripts that are not Unicode.

    Raises:
        SynfaceError: The output has another suffix, or no recording could be found or labelled.
    """
    if not output.name.endswith((".jsonl", ".jsonl.gz")):
        raise SynfaceError(f"the output must end in .jsonl or .jsonl.gz, not {output.name}")
    utterances = find_utterances(folder)
    if not utterances:
        raise SynfaceError(f"there is no audio in {folder}")
    labeller = make_labeller()
    output.parent.mkdir(parents=True, exist_ok=True)
    with replacing(output) as partial:
        lines = []
        for utterance in tqdm(utterances, unit="clip", disable=None):
            try:
                text = transcript_text(utterance.transcript, code_page)
                speech = read_speech(utterance.audio)
                labels = labeller(speech, text)
            except SynfaceError as error:
                tqdm.write(f"synface: skipped {utterance.audio}: {error}", sys.stderr)
                continue
            entry = {
                "id": utterance.id,
                "audio": _relative_path(utterance.audio.resolve(), partial.parent),
                "speaker": utterance.speaker,
                "source": folder.resolve().name,
                "duration": round(len(speech) / SAMPLE_RATE, 3),
                "text": text,
            }
            lines.append(json.dumps(entry | labels, separators=(",", ":")) + "\n")
        if not lines:
            raise SynfaceError("no recording could be labelled")
        data = "".join(lines).encode()
        partial.write_bytes(gzip.compress(data) if output.suffix == ".gz" else data)
    log.info("wrote %d of %d recordings to %s", len(lines), len(utterances), output)


def _relative_path(path: Path, folder: Path) -> str:
    """Return `path` relative to `folder`, unless it is on another Windows drive."""
    if folder.drive != path.drive:
        return path.as_posix()
    return Path(os.path.relpath(path, folder)).as_posix()
