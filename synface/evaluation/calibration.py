"""Fits the weights that turn a phone's confidence measures into a probability.

An event is right when its phone is the labelled one in any of its first four frames. A finished
segment is right when that holds in at least half of its frames. Silence is left out.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Doubles, Floats, Ints
from synface.evaluation.manifest import Clip
from synface.evaluation.scoring import Scorer
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline, make_setup
from synface.recognition import confidence
from synface.recognition.decided import Decided
from synface.recognition.events import Event
from synface.recognition.model import Model
from synface.recognition.setup import pack_model
from synface.timebase import SAMPLE_RATE

LATENCIES = (10, 20, 30, 50, 100, None)
_OFFSET_SCALE = 0.3  # of each phone's own term, which holds a rare phone's offset near the mean
_RIDGE = 1 / 3
_NEWTON_STEPS = 25


class Judgement(NamedTuple):
    """A decoded phone, and whether the labels agree with it."""

    clip: int  # its place among the clips
    start: int  # the frames that were judged
    end: int
    phone: int
    measures: Doubles  # as `confidence.conclude` gives them
    confidence: float
    is_right: bool


def judge(
    pipeline: Pipeline, clips: Sequence[tuple[Clip, Floats]]
) -> tuple[list[Judgement], list[Judgement]]:
    """Recognise clips at 16 kHz, and judge every phone as an event and as a finished segment."""
    scorer = Scorer(pipeline.setup.visemes)
    events, segments = [], []
    for number, (clip, speech) in enumerate(clips):
        truth = scorer.truth(clip)
        for (start, phone, onset, _), (end, _, _, whole) in pairwise(_onsets(pipeline, speech)):
            if phone == scorer.silence or end > len(truth):
                continue
            early = start + confidence.ONSET_FRAMES
            events.append(
                Judgement(number, start, early, phone, *onset, phone in truth[start:early])
            )
            is_right = bool((truth[start:end] == phone).mean() >= 0.5)
            segments.append(Judgement(number, start, end, phone, *whole, is_right))
    return events, segments


def fit_calibration(model: Model, clips: Sequence[tuple[Clip, Floats]]) -> dict[int, list[float]]:
    """Return the `calibration` of a model's header, fitted on labelled clips at 16 kHz."""
    packed, phones = pack_model(model), len(model.header.phones)
    calibration = {}
    for latency_ms in LATENCIES:
        config = Config(latency_ms=latency_ms, gate=0)
        events, segments = judge(Pipeline(config, make_setup(packed, config)), clips)
        calibration[latency_ms or 0] = _fit_weights(events, phones) + _fit_weights(segments, phones)
    return calibration


_Evidence = tuple[Doubles, float]  # measures, and the confidence that they gave


def _onsets(pipeline: Pipeline, speech: Floats) -> list[tuple[int, int, _Evidence, _Evidence]]:
    """Each onset's frame, phone and evidence, and the evidence of the segment that it ends."""
    found = []

    def on_step(_: list[Event], decided: Decided) -> None:
        onsets = decided.onsets
        for n in range(onsets.count):
            own = onsets.measures[n].copy(), onsets.confidences[n]
            ended = onsets.ended_measures[n].copy(), onsets.ended_confidences[n]
            found.append((onsets.frames[n], onsets.phones[n], own, ended))

    pipeline.engine(SAMPLE_RATE, is_detailed=True).run(speech, on_step)
    return found


def _fit_weights(judged: list[Judgement], phones: int) -> list[float]:
    """The weights of the shared terms, and then each phone's offset."""
    measures = np.reshape([j.measures for j in judged], (len(judged), confidence.COUNT + 1))
    numbers: Ints = np.array([j.phone for j in judged], np.int64)
    terms = np.hstack([
        confidence.regression_terms(measures),
        _OFFSET_SCALE * np.eye(phones)[numbers],
        np.ones((len(judged), 1)),
    ])  # fmt: skip
    weights = _logistic_regression(terms, np.array([j.is_right for j in judged], float))
    shared, own, intercept = np.split(weights, [confidence.TERMS, -1])
    return [round(float(weight), 4) for weight in (*shared, *(_OFFSET_SCALE * own + intercept))]


def _logistic_regression(terms: Doubles, outcomes: Doubles) -> Doubles:
    """Newton's method, with a ridge penalty."""
    weights = np.zeros(terms.shape[1])
    for _ in range(_NEWTON_STEPS):
        predicted = 0.5 + 0.5 * np.tanh(terms @ weights / 2)
        gradient = terms.T @ (predicted - outcomes) + _RIDGE * weights
        curvature = (terms.T * (predicted * (1 - predicted))) @ terms
        weights -= np.linalg.solve(curvature + _RIDGE * np.eye(len(weights)), gradient)
    return weights
