"""Tunes the decoder's settings for each latency, on a model's posteriors for labelled speech.

A full grid over so many settings is too large. So each in turn is stepped up and down from the best
so far, for a few rounds, and a step is kept if it raises `metrics.merit`.
"""

import itertools
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from typing import Any

from synface.evaluation.metrics import merit, summarise
from synface.evaluation.posteriors import Posteriors
from synface.recognition.settings import DecoderSettings

Tuned = tuple[DecoderSettings, dict[str, float]]  # with their scores on the tuning speech

INITIAL_SETTINGS = DecoderSettings(
    penalty=-5.5,
    dynamic="information",
    dynamic_weight=1.5,
    entropy_weight=1.0,
    grammar="bigram",
    grammar_factor=0.4,
    prior_weight=0.2,
    decide="viseme",
    margin=0.6,
    closure_margin=1.2,
    posterior_share=0.7,
    rest_bonus=1.0,  # not tuned: it trades laughs against noise, and these clips have neither
)
_LATENCIES_MS = (10, 20, 30, 40, 50, 70, 100, 150, None)
# Each step moves some settings together. A dynamic term raises the mean penalty, so the base
# penalty falls with it.
_STEPS = [
    {"margin": 0.6},
    {"closure_margin": 0.4},
    {"posterior_share": 0.15},
    {"penalty": 1.5},
    {"acoustic_scale": 0.35},
    {"prior_weight": 0.2},
    {"grammar_factor": 0.4, "penalty": -1.0},
    {"dynamic_weight": 1.5, "penalty": -1.0},
    {"entropy_weight": 1.0, "penalty": -1.0},
]
_DEFAULT_MINIMUM = 0
_DEFAULT_MAXIMUM = 20
_MINIMA = {
    "acoustic_scale": 0.3,
    "penalty": -20,
    "dynamic_weight": 0.5,
    "closure_margin": 1.2,  # with less, a low "oo" is taken for a hum
}
_MAXIMA = {"posterior_share": 0.7}  # beyond it speech gains little, and noise moves the mouth
_MIN_GAIN = 0.02  # of merit, for a step to be kept
_DELAYS_TRIED = 4  # the longest that fit in a latency
_STEP_SCALES = (1, 1, 0.5, 0.5)


def latency_splits(settings: DecoderSettings, delays: list[int]) -> Iterator[DecoderSettings]:
    """Yield ways to split the same latency between the network's delay and the look-ahead.

    None spends it on `peek`, which costs time and gains little.
    """
    if settings.look_ahead == "unlimited":
        for delay in delays[-_DELAYS_TRIED:]:
            yield replace(settings, delay=delay)
        return
    frames = settings.delay + settings.look_ahead
    fitting = [delay for delay in delays if delay <= frames]
    for delay in fitting[-_DELAYS_TRIED:]:
        yield replace(settings, delay=delay, look_ahead=frames - delay)


def tune(
    posteriors: Posteriors,
    start: DecoderSettings,
    step_scales: Sequence[float] = _STEP_SCALES,
    delays: list[int] | None = None,
) -> Tuned:
    """Improve decoder settings by coordinate ascent. A static penalty stays static.

    Args:
        posteriors: The speech to tune on.
        start: The settings to begin with.
        step_scales: For each round, the factor by which `_STEPS` are scaled.
        delays: The network's delays. If they are given, every other round tries `latency_splits`.
    """

    @cache
    def scores(settings: DecoderSettings) -> dict[str, float]:
        return summarise(posteriors.count(posteriors.decode(settings)).sum(axis=0))

    def better_of(best: DecoderSettings, trial: DecoderSettings) -> DecoderSettings:
        return trial if merit(scores(trial)) > merit(scores(best)) + _MIN_GAIN else best

    fixed = set()
    if start.dynamic == "static":
        fixed |= {"dynamic_weight", "entropy_weight"}
    if start.decide == "path":
        fixed |= {"margin", "closure_margin", "posterior_share"}
    steps = [step for step in _STEPS if not fixed & step.keys()]

    best = start
    for round_number, scale in enumerate(step_scales):
        if delays and round_number % 2 == 0:
            for trial in latency_splits(best, delays):
                best = better_of(best, trial)
        for step, factor in itertools.product(steps, (scale, -scale)):
            best = better_of(best, _stepped(best, step, factor))
    return best, scores(best)


def tune_presets(
    posteriors: Posteriors, step_scales: Sequence[float] = _STEP_SCALES
) -> list[Tuned]:
    """Tune a preset for each latency from 10 ms to unlimited, in a thread for each core."""
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        return list(pool.map(lambda ms: _tune_preset(posteriors, ms, step_scales), _LATENCIES_MS))
    finally:
        pool.shutdown(cancel_futures=True)  # after Ctrl-C, do not tune the others


def _tune_preset(posteriors: Posteriors, latency_ms: int | None, scales: Sequence[float]) -> Tuned:
    """Tune the preset of one latency, or for None that of files, which takes the best path."""
    if latency_ms:
        # The first 10 ms are the frame itself.
        start = replace(INITIAL_SETTINGS, look_ahead=latency_ms // 10 - 1)
    else:
        start = replace(
            INITIAL_SETTINGS,
            look_ahead="unlimited",
            decide="path",
            margin=0,
            closure_margin=0,
            posterior_share=0,
        )
    return tune(posteriors, start, scales, posteriors.model.header.delays)


def _stepped(settings: DecoderSettings, step: dict[str, float], factor: float) -> DecoderSettings:
    """Return settings that have moved by `factor` times a step, within their limits."""
    changes: dict[str, Any] = {}
    for name, size in step.items():
        value = getattr(settings, name) + factor * size
        value = max(value, _MINIMA.get(name, _DEFAULT_MINIMUM))
        value = min(value, _MAXIMA.get(name, _DEFAULT_MAXIMUM))
        changes[name] = round(float(value), 3)
    return replace(settings, **changes)
