"""Implements `synface eval`: scores a recogniser on labelled clips, which it may degrade first."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tqdm import tqdm

from synface._support.arrays import Floats
from synface._support.atomic import replacing
from synface._support.inputs import check_output
from synface.audio.files import AudioFile, find_audio, read_speech
from synface.audio.resampler import resample
from synface.errors import SynfaceError
from synface.evaluation.conditions import LINE_RATE, by_telephone, in_noise, in_room
from synface.evaluation.manifest import Clip, check_length
from synface.evaluation.metrics import summarise
from synface.evaluation.scoring import Scorer, recognise
from synface.pipeline.pipeline import Pipeline
from synface.timebase import SAMPLE_RATE


@dataclass(frozen=True)
class Degradation:
    """What is done to each clip before it is recognised, in the order of these attributes.

    All recordings are at 16 kHz. Successive clips take those of each list in turn.

    Attributes:
        rooms: Impulse responses to speak through.
        drr_db: Their direct-to-reverberant ratio. None leaves each as it was measured.
        music: Recordings to play behind the voice.
        music_snr_db: The level of the voice over the music.
        noises: More recordings to mix in.
        snr_db: The level of the voice over those.
        telephone: Whether the mixture then goes through a telephone line.
    """

    rooms: Sequence[Floats] = ()
    drr_db: float | None = None
    music: Sequence[Floats] = ()
    music_snr_db: float = 10
    noises: Sequence[Floats] = ()
    snr_db: float = 10
    telephone: bool = False

    def apply(self, samples: Floats, rate: int, seed: int) -> tuple[Floats, int]:
        """Degrade mono audio at `rate` Hz, and return it with its new rate.

        `seed` chooses the recordings, and where in them to start.
        """
        if not (self.rooms or self.music or self.noises or self.telephone):
            return samples, rate
        voice = resample(samples, rate)
        if self.rooms:
            voice = in_room(voice, self.rooms[seed % len(self.rooms)], self.drr_db)
        mixed = voice
        for sounds, snr_db in ((self.music, self.music_snr_db), (self.noises, self.snr_db)):
            if sounds:  # each level is set against the voice alone, and not against the mixture
                background = in_noise(voice, sounds, snr_db, seed) - voice
                mixed = mixed + background
        if self.telephone:
            return by_telephone(mixed), LINE_RATE
        return mixed, SAMPLE_RATE


def read_sounds(paths: Sequence[Path]) -> list[Floats]:
    """Read recordings as mono at 16 kHz. A folder stands for all those in and below it.

    Raises:
        SynfaceError: A folder has no audio, or a file is unreadable or silent.
    """
    sounds = []
    for path in paths:
        files = find_audio(path) if path.is_dir() else [path]
        if not files:
            raise SynfaceError(f"{path} has no audio")
        for file in files:
            sound = read_speech(file)
            if not sound.any():
                raise SynfaceError(f"{file} holds no sound")
            sounds.append(sound)
    return sounds


def run_trial(
    pipeline: Pipeline,
    clips: Sequence[Clip],
    degradation: Degradation,
    hypotheses_file: Path | None,
) -> dict[str, float]:
    """Degrade and recognise the clips, and return the scores of `metrics.summarise`.

    With a `hypotheses_file`, also write a line of JSON there for each clip. It has the clip's `id`,
    and its recognised phones as `changes`, a list of [seconds, phone].

    Raises:
        SynfaceError: A recording is unreadable or does not fit its labels, a label is unknown, or
            the file would overwrite an input.
    """
    if hypotheses_file:
        check_output(hypotheses_file)
    scorer = Scorer(pipeline.setup.visemes)
    counts = []
    lines = []
    for index, clip in enumerate(tqdm(clips, unit="clip", disable=None)):
        with AudioFile(clip.audio) as audio:
            samples = audio.read()
        check_length(clip, len(samples) / audio.rate)
        degraded, rate = degradation.apply(samples, audio.rate, seed=index)
        events = recognise(pipeline, degraded, rate)
        counts.append(scorer.count_events(clip, events))
        if hypotheses_file:
            changes = [[event.time, event.phone] for event in events]
            lines.append(json.dumps({"id": clip.id, "changes": changes}) + "\n")
    if hypotheses_file:
        with replacing(hypotheses_file) as partial:
            partial.write_text("".join(lines))
    return summarise(np.sum(counts, axis=0))
