"""Fits a live model to one person: the teacher hears their speech, and the model learns from it."""

import contextlib
import gzip
import io
import json
import logging
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import soundfile

from synface._support.arrays import Floats
from synface._support.atomic import replacing
from synface._support.inputs import note_input
from synface.audio.files import AudioFile, find_audio
from synface.audio.resampler import resample
from synface.errors import SynfaceError
from synface.phones import SILENCE
from synface.timebase import FRAME_RATE, SAMPLE_RATE
from synface.training.choice import with_network_of
from synface.training.labelling import TeacherLabeller
from synface.training.material import Places
from synface.training.recipe import load_recipe
from synface.training.run import train
from synface.training.teacher.teacher import load_teacher

log = logging.getLogger("synface")
LEAST_SPEECH_SECONDS = 15
MOST_SECONDS = 600  # of audio, which keeps the whole job within five minutes
_PIECE_SECONDS = 20


def adapt(
    source: Path,
    output: Path,
    start_from: Path,
    teacher: Path | None = None,
    whisper: Path | None = None,
) -> None:
    """`source` is a recording, or a folder of them."""
    recordings = find_audio(source) if source.is_dir() else [source]
    if not recordings or not source.exists():
        raise SynfaceError(f"there is no audio in {source}")
    for path in recordings:
        note_input(path)
    recipe = with_network_of(load_recipe("person"), start_from)
    with replacing(output) as partial, tempfile.TemporaryDirectory() as name:
        folder, label = Path(name), TeacherLabeller(load_teacher(teacher, whisper), None)
        seconds = _write_corpus(_pieces(recordings), label, folder / recipe.data.train)
        if seconds < LEAST_SPEECH_SECONDS:
            raise SynfaceError(
                f"{source} has {seconds:.0f} s of speech; it needs {LEAST_SPEECH_SECONDS} s or "
                "more, and a few minutes are best"
            )
        log.info("learning from %.0f s of speech", seconds)
        with contextlib.redirect_stdout(io.StringIO()):  # it names the temporary files
            train(recipe, Places(folder, folder, None, teacher, whisper), folder,
                  start_from=start_from)  # fmt: skip
        partial.write_bytes((folder / "model.synface").read_bytes())


def _pieces(recordings: Iterable[Path]) -> Iterator[Floats]:
    """16 kHz clips of the first `MOST_SECONDS`. A recording that cannot be read is named."""
    left = float(MOST_SECONDS)
    for path in recordings:
        try:
            speech = _beginning(path, left)
        except SynfaceError as error:
            log.warning("skipped: %s", error)
            continue
        yield from np.array_split(speech, 1 + len(speech) // (_PIECE_SECONDS * SAMPLE_RATE))
        left -= len(speech) / SAMPLE_RATE
        if left < 0.1:
            log.info("only the first %d minutes are used", MOST_SECONDS // 60)
            return


def _beginning(path: Path, seconds: float) -> Floats:
    with AudioFile(path) as audio:
        blocks, left = [np.zeros(0, np.float32)], round(seconds * audio.rate)
        for block in audio:
            blocks.append(block[:left])
            if (left := left - len(block)) <= 0:
                break
        return resample(np.concatenate(blocks), audio.rate)


def _write_corpus(pieces: Iterable[Floats], label: TeacherLabeller, manifest: Path) -> float:
    """Keep the pieces that hold speech, beside their manifest, and return its seconds."""
    frames = 0
    with gzip.open(manifest, "wt") as out:
        for number, piece in enumerate(pieces):
            try:
                phones = label(piece, "")["phones"]
            except SynfaceError:  # a pause
                continue
            name = f"{number}.wav"
            soundfile.write(manifest.with_name(name), piece, SAMPLE_RATE, "FLOAT")
            print(json.dumps({"id": name, "audio": name, "phones": phones}), file=out)
            frames += sum(end - start for phone, start, end, _ in phones if phone != SILENCE)
    return frames / FRAME_RATE
