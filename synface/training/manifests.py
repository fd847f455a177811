"""Writes a manifest for a folder of recordings, whatever labels them."""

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
from synface.training.transcripts import find_utterances

log = logging.getLogger("synface")
Labeller = Callable[[Floats, str], dict[str, Any]]  # 16 kHz speech and its text -> manifest fields


def write_manifest(
    folder: Path, output: Path, load: Callable[[], Labeller], code_page: str = ""
) -> None:
    """Skip and name each recording that the labeller refuses. `load` waits for the checks.

    Transcripts that are not Unicode are read in `code_page`.
    """
    if not output.name.endswith((".jsonl", ".jsonl.gz")):
        raise SynfaceError(f"the output must end in .jsonl or .jsonl.gz, not {output.name}")
    utterances, lines = find_utterances(folder), []
    if not utterances:
        raise SynfaceError(f"there is no audio in {folder}")
    label = load()
    output.parent.mkdir(parents=True, exist_ok=True)
    with replacing(output) as partial:
        for utterance in tqdm(utterances, unit="clip", disable=None):
            try:
                text, speech = utterance.text(code_page), read_speech(utterance.audio)
                labels = label(speech, text)
            except SynfaceError as error:
                tqdm.write(f"synface: skipped {utterance.audio}: {error}", sys.stderr)
                continue
            entry = {
                "id": utterance.id,
                "audio": _path_from(partial.parent, utterance.audio.resolve()),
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


def _path_from(folder: Path, audio: Path) -> str:
    if folder.drive != audio.drive:
        return audio.as_posix()
    return Path(os.path.relpath(audio, folder)).as_posix()
