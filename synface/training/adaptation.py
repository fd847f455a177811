"""Adapts a live model to one person: the teacher labels their speech, and the model learns it."""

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
from synface.training.recipe import load_recipe
from synface.training.run import MODEL_FILE, train
from synface.training.teacher.teacher import load_teacher
from synface.training.training_data import RunPaths

log = logging.getLogger("synface")

MIN_SPEECH_SECONDS = 15
MAX_AUDIO_SECONDS = 600  # which keeps the whole job within five minutes
_MAX_CLIP_SECONDS = 20


def adapt(
    source: Path,
    output: Path,
    start_from: Path,
    teacher: Path | None = None,
    whisper: Path | None = None,
) -> None:
    """Fine-tune a model on one person's untranscribed speech, with the recipe `person`.

    Args:
        source: A recording, or a folder of them. Only the first MAX_AUDIO_SECONDS are used.
        output: Where to write the new model.
        start_from: The model to adapt.
        teacher: A teacher's file, or None for the bundled one.
        whisper: Where Whisper's weights are, as for `find_whisper`.

    Raises:
        SynfaceError: There is no audio, or it has less than MIN_SPEECH_SECONDS of speech.
    """
    recordings = find_audio(source) if source.is_dir() else [source]
    if not recordings or not source.exists():
        raise SynfaceError(f"there is no audio in {source}")
    for path in recordings:
        note_input(path)
    recipe = with_network_of(load_recipe("person"), start_from)
    with replacing(output) as partial, tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        labeller = TeacherLabeller(load_teacher(teacher, whisper), language=None)
        seconds = _write_corpus(_read_clips(recordings), labeller, folder / recipe.data.train)
        if seconds < MIN_SPEECH_SECONDS:
            raise SynfaceError(
                f"{source} has {seconds:.0f} s of speech; it needs {MIN_SPEECH_SECONDS} s or "
                "more, and a few minutes are best"
            )
        log.info("learning from %.0f s of speech", seconds)
        paths = RunPaths(corpus=folder, cache=folder, teacher=teacher, whisper=whisper)
        with contextlib.redirect_stdout(io.StringIO()):  # it would name the temporary files
            train(recipe, paths, folder, start_from=start_from)
        partial.write_bytes((folder / MODEL_FILE).read_bytes())


def _read_clips(recordings: Iterable[Path]) -> Iterator[Floats]:
    """Yield the first MAX_AUDIO_SECONDS as 16 kHz clips. Log and skip unreadable recordings."""
    seconds_left = float(MAX_AUDIO_SECONDS)
    for path in recordings:
        try:
            speech = _read_beginning(path, seconds_left)
        except SynfaceError as error:
            log.warning("skipped: %s", error)
            continue
        yield from np.array_split(speech, 1 + len(speech) // (_MAX_CLIP_SECONDS * SAMPLE_RATE))
        seconds_left -= len(speech) / SAMPLE_RATE
        if seconds_left < 0.1:
            log.info("only the first %d minutes are used", MAX_AUDIO_SECONDS // 60)
            return


def _read_beginning(path: Path, seconds: float) -> Floats:
    """Return up to `seconds` of a recording at 16 kHz, without decoding the rest."""
    with AudioFile(path) as audio:
        blocks = [np.zeros(0, np.float32)]
        samples_left = round(seconds * audio.rate)
        for block in audio:
            blocks.append(block[:samples_left])
            samples_left -= len(block)
            if samples_left <= 0:
                break
        return resample(np.concatenate(blocks), audio.rate)


def _write_corpus(clips: Iterable[Floats], labeller: TeacherLabeller, manifest: Path) -> float:
    """Write a manifest, with the clips that hold speech beside it. Return the seconds of speech."""
    speech_frames = 0
    with gzip.open(manifest, "wt") as out:
        for number, clip in enumerate(clips):
            try:
                phones = labeller(clip, "")["phones"]
            except SynfaceError:  # the clip has no speech
                continue
            name = f"{number}.wav"
            soundfile.write(manifest.with_name(name), clip, SAMPLE_RATE, "FLOAT")
            print(json.dumps({"id": name, "audio": name, "phones": phones}), file=out)
            speech_frames += sum(end - start for phone, start, end, _ in phones if phone != SILENCE)
    return speech_frames / FRAME_RATE
