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
from synface.recognition.model import Model
from synface.recognition.setup import pack_model
from synface.timebase import SAMPLE_RATE

_LATENCIES_MS = (10, 20, 30, 50, 100, None)  # each gets weights of its own
_OFFSET_SCALE = 0.3  # of each phone's own term, which holds a rare phone's offset near the mean
_RIDGE = 1 / 3
_NEWTON_STEPS = 25


class Judgement(NamedTuple):
    """A decoded phone, and whether the labels agree with it.

    Attributes:
        clip: Its clip's index.
        start: The first frame that was judged.
        end: The frame after the last.
        phone: Its number in the model.
        measures: Its confidence measures, as `confidence.compute_confidence` gives them.
        confidence: What the model's present calibration makes of those, from 0 to 1.
        is_right: Whether the labels agree.
    """

    clip: int
    start: int
    end: int
    phone: int
    measures: Doubles
    confidence: float
    is_right: bool


class _Evidence(NamedTuple):
    """A phone's confidence measures, and the confidence that they gave."""

    measures: Doubles
    confidence: float


class _Onset(NamedTuple):
    """The start of a decoded phone, which is also the end of the one before."""

    frame: int
    phone: int
    of_event: _Evidence
    of_previous_segment: _Evidence


def judge(
    pipeline: Pipeline, clips: Sequence[tuple[Clip, Floats]]
) -> tuple[list[Judgement], list[Judgement]]:
    """Recognise labelled clips, each given with its 16 kHz audio, and judge every decoded phone.

    Returns:
        The phones judged as events, and the same phones judged as finished segments.
    """
    scorer = Scorer(pipeline.setup.visemes)
    events = []
    segments = []
    for index, (clip, speech) in enumerate(clips):
        reference = scorer.reference_phones(clip)
        for onset, following in pairwise(_recognise_onsets(pipeline, speech)):
            phone = onset.phone
            start = onset.frame
            end = following.frame
            if phone == scorer.silence or end > len(reference):
                continue
            event_end = start + confidence.ONSET_FRAMES
            is_right = phone in reference[start:event_end]
            events.append(Judgement(index, start, event_end, phone, *onset.of_event, is_right))
            is_right = bool((reference[start:end] == phone).mean() >= 0.5)
            evidence = following.of_previous_segment
            segments.append(Judgement(index, start, end, phone, *evidence, is_right))
    return events, segments


def fit_calibration(model: Model, clips: Sequence[tuple[Clip, Floats]]) -> dict[int, list[float]]:
    """Fit the `calibration` of a model's header on labelled clips, each with its 16 kHz audio.

    Returns:
        For each latency in ms, with 0 for unlimited, the weights for events and then for segments.
    """
    packed = pack_model(model)
    phone_count = len(model.header.phones)
    calibration = {}
    for latency_ms in _LATENCIES_MS:
        config = Config(latency_ms=latency_ms, gate=0)
        events, segments = judge(Pipeline(config, make_setup(packed, config)), clips)
        weights = _fit_weights(events, phone_count) + _fit_weights(segments, phone_count)
        calibration[latency_ms or 0] = weights
    return calibration


def _recognise_onsets(pipeline: Pipeline, speech: Floats) -> list[_Onset]:
    found = []

    def on_step(decided: Decided) -> None:
        onsets = decided.onsets
        for n in range(onsets.count):  # copied, since the next step overwrites them
            event = _Evidence(onsets.measures[n].copy(), onsets.confidences[n])
            segment = _Evidence(onsets.ended_measures[n].copy(), onsets.ended_confidences[n])
            found.append(_Onset(onsets.frames[n], onsets.phones[n], event, segment))

    pipeline.engine(SAMPLE_RATE, is_detailed=True).run(speech, on_step)
    return found


def _fit_weights(judged: list[Judgement], phone_count: int) -> list[float]:
    """Return the weights of the terms that all phones share, and then each phone's offset."""
    measures = np.reshape([j.measures for j in judged], (len(judged), confidence.MEASURE_COUNT + 1))
    phones: Ints = np.array([j.phone for j in judged], np.int64)
    shared_terms = confidence.regression_terms(measures)
    phone_terms = _OFFSET_SCALE * np.eye(phone_count)[phones]
    constant_term = np.ones((len(judged), 1))
    terms = np.hstack([shared_terms, phone_terms, constant_term])
    weights = _logistic_regression(terms, np.array([j.is_right for j in judged], float))
    shared_weights, phone_weights, intercept = np.split(weights, [confidence.TERMS, -1])
    offsets = _OFFSET_SCALE * phone_weights + intercept
    return [round(float(weight), 4) for weight in (*shared_weights, *offsets)]


def _logistic_regression(terms: Doubles, outcomes: Doubles) -> Doubles:
    """Fit a weight to each column of `terms`, by Newton's method with a ridge penalty."""
    weights = np.zeros(terms.shape[1])
    for _ in range(_NEWTON_STEPS):
        predicted = 0.5 + 0.5 * np.tanh(terms @ weights / 2)  # the sigmoid, without overflow
        gradient = terms.T @ (predicted - outcomes) + _RIDGE * weights
        hessian = (terms.T * (predicted * (1 - predicted))) @ terms
        weights -= np.linalg.solve(hessian + _RIDGE * np.eye(len(weights)), gradient)
    return weights
