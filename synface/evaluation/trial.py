"""A recogniser tried on a manifest, as `synface eval` does it."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from tqdm import tqdm

from synface._support.arrays import Floats
from synface._support.atomic import replacing
from synface._support.inputs import check_output
from synface.api.pipeline import Pipeline
from synface.audio.files import AudioFile, read_speech
from synface.audio.resampler import resample
from synface.errors import SynfaceError
from synface.evaluation.conditions import LINE_RATE, by_telephone, in_noise
from synface.evaluation.manifest import Clip, check_length
from synface.evaluation.metrics import summarise
from synface.evaluation.scoring import Scorer, recognise
from synface.timebase import SAMPLE_RATE


class Degradation:
    """What is done to each clip first: noise at `snr_db`, and then a telephone line."""

    def __init__(self, noises: Sequence[Path], snr_db: float, telephone: bool) -> None:
        self._noises = [read_speech(path) for path in noises]
        self._snr_db, self._telephone = snr_db, telephone
        if not all(map(len, self._noises)):
            raise SynfaceError("a --noise file holds no sound")

    def apply(self, samples: Floats, rate: int, seed: int) -> tuple[Floats, int]:
        if self._noises or self._telephone:
            samples, rate = resample(samples, rate), SAMPLE_RATE
        if self._noises:
            samples = in_noise(samples, self._noises, self._snr_db, seed)
        return (by_telephone(samples), LINE_RATE) if self._telephone else (samples, rate)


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
