"""A recogniser tried on a manifest, as `synface eval` does it."""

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
    """What is done to each clip first, in this order. Clips take the recordings in turn."""

    rooms: Sequence[Floats] = ()
    drr_db: float | None = None  # None leaves a room as it was measured
    music: Sequence[Floats] = ()
    music_snr_db: float = 10
    noises: Sequence[Floats] = ()
    snr_db: float = 10
    telephone: bool = False

    def apply(self, samples: Floats, rate: int, seed: int) -> tuple[Floats, int]:
        if not (self.rooms or self.music or self.noises or self.telephone):
            return samples, rate
        voice = resample(samples, rate)
        if self.rooms:
            voice = in_room(voice, self.rooms[seed % len(self.rooms)], self.drr_db)
        mixed = voice
        for sounds, snr_db in ((self.music, self.music_snr_db), (self.noises, self.snr_db)):
            if sounds:
                mixed = mixed + (in_noise(voice, sounds, snr_db, seed) - voice)
        return (by_telephone(mixed), LINE_RATE) if self.telephone else (mixed, SAMPLE_RATE)


def read_sounds(paths: Sequence[Path]) -> list[Floats]:
    """Recordings at 16 kHz. A folder stands for those in it."""
    sounds = []
    for path in paths:
        files = find_audio(path) if path.is_dir() else [path]
        if not files:
            raise SynfaceError(f"{path} has no audio")
        for file in files:
            sounds.append(read_speech(file))
            if not sounds[-1].any():
                raise SynfaceError(f"{file} holds no sound")
    return sounds


def run_trial(
    pipeline: Pipeline, clips: Sequence[Clip], degradation: Degradation, hypotheses: Path | None
) -> dict[str, float]:
    """The scores. Each clip's phone changes go to `hypotheses`, if that is given."""
    check_output(hypotheses or "")
    scorer, counts, lines = Scorer(pipeline.setup.visemes), [], []
    for seed, clip in enumerate(tqdm(clips, unit="clip", disable=None)):
        with AudioFile(clip.audio) as audio:
            check_length(clip, len(samples := audio.read()) / audio.rate)
        events = recognise(pipeline, *degradation.apply(samples, audio.rate, seed))
        counts.append(scorer.count_events(clip, events))
        if hypotheses:
            changes = [[event.time, event.phone] for event in events]
            lines.append(json.dumps({"id": clip.id, "changes": changes}) + "\n")
    if hypotheses:
        with replacing(hypotheses) as partial:
            partial.write_text("".join(lines))
    return summarise(np.sum(counts, axis=0))
