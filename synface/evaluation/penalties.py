"""Learns a table of insertion penalties, one for each change of viseme, from labelled speech."""

from dataclasses import replace

import numpy as np

from synface._support.arrays import Doubles, Floats, Ints
from synface.evaluation import metrics
from synface.evaluation.posteriors import Posteriors
from synface.evaluation.scoring import Scorer
from synface.phones import VISEMES
from synface.recognition.model import Model
from synface.recognition.settings import DecoderSettings

# The decoder that a model's own table is learned for.
BY_VISEME = DecoderSettings(delay=4, peek=1, decide="viseme", margin=1.0, penalty=-1)

# For the search for the base penalty. A slope is of the change ratio, for each nat.
_MAX_SEARCH_STEPS = 8
_RATIO_TOLERANCE = 0.004
_INITIAL_SLOPE = -0.03
_FLATTEST_SLOPE = -0.005
_MAX_STEP_NATS = 4

# For learning the table.
_ROUNDS = 5
_PROBE_NATS = 1.5  # by which all penalties are raised and lowered, to estimate the gradient
_LEARNING_RATE = 0.35
_PSEUDO_COUNT = 25.0  # onsets that are added to each count, so that a rare change moves little


def fit_penalties(posteriors: Posteriors) -> Floats:
    """Learn the array `penalties` of the posteriors' model, as `learn_table` returns it."""
    delays = posteriors.model.header.delays
    delay = max(d for d in delays if d <= BY_VISEME.delay)
    settings = replace(BY_VISEME, delay=delay, peek=min(BY_VISEME.peek, delays.index(delay)))
    settings, _ = match_change_rate(posteriors, settings)
    return learn_table(posteriors, settings)


def counts_of(posteriors: Posteriors, settings: DecoderSettings) -> Ints:
    """Decode, and return the counts of `metrics`, a row for each clip."""
    return posteriors.count(posteriors.decode(settings))


def change_ratio(counts: Ints) -> float:
    """Return the viseme changes shown over those labelled, for rows of counts."""
    return metrics.summarise(counts.sum(axis=0))["change_ratio"]


def match_change_rate(
    posteriors: Posteriors, settings: DecoderSettings
) -> tuple[DecoderSettings, Ints]:
    """Find the base penalty at which visemes change as often as in the labels, by secant steps.

    Returns:
        The settings with that penalty, and the counts of the last decoding, a row for each clip.
    """
    slope = _INITIAL_SLOPE
    previous: tuple[float, float] | None = None
    for _ in range(_MAX_SEARCH_STEPS):
        counts = counts_of(posteriors, settings)
        excess = change_ratio(counts) - 1
        if abs(excess) < _RATIO_TOLERANCE:
            break
        if previous:
            previous_penalty, previous_excess = previous
            slope = (excess - previous_excess) / (settings.penalty - previous_penalty)
            slope = min(slope, _FLATTEST_SLOPE)
        previous = (settings.penalty, excess)
        step = float(np.clip(excess / slope, -_MAX_STEP_NATS, _MAX_STEP_NATS))
        settings = replace(settings, penalty=settings.penalty - step)
    return settings, counts


def with_table(posteriors: Posteriors, table: Floats) -> Posteriors:
    """Return the same posteriors, with `table` as their model's learned penalties."""
    model = posteriors.model
    return replace(posteriors, model=Model(model.header, model.arrays | {"penalties": table}))


def learn_table(posteriors: Posteriors, settings: DecoderSettings) -> Floats:
    """Learn the penalties that give the most on-time onsets for the same number of onsets.

    Each round decodes with all penalties raised, and again with all lowered. A change of viseme
    gets a higher penalty if its extra onsets are on time less often than the others' are.

    Returns:
        The nats to add to the base penalty, indexed by (phone before, phone after).
    """
    visemes = Scorer(posteriors.model.header.visemes).visemes
    raised = replace(settings, dynamic="learned", penalty=settings.penalty + _PROBE_NATS)
    lowered = replace(settings, dynamic="learned", penalty=settings.penalty - _PROBE_NATS)
    table = np.zeros((len(VISEMES), len(VISEMES)))
    for _ in range(_ROUNDS):
        trial = with_table(posteriors, _by_phone(table, visemes))
        hits, onsets = _count_onsets(trial, raised, visemes)
        lowered_hits, lowered_onsets = _count_onsets(trial, lowered, visemes)
        extra_hits = lowered_hits - hits
        extra_onsets = lowered_onsets - onsets
        mean_hit_rate = extra_hits.sum() / max(extra_onsets.sum(), 1)
        gradient = mean_hit_rate * extra_onsets - extra_hits
        # A cell moves by its own evidence, and by that of its column and its row, which have more.
        for axis in ((), 0, 1):
            evidence = onsets.sum(axis, keepdims=True) + _PSEUDO_COUNT
            table += _LEARNING_RATE * gradient.sum(axis, keepdims=True) / np.sqrt(evidence)
        table -= (table * onsets).sum() / max(onsets.sum(), 1)  # keep the mean penalty as it was
        np.fill_diagonal(table, 0)
    return _by_phone(table, visemes)


def _by_phone(table: Doubles, visemes: Ints) -> Floats:
    """Expand a table over pairs of visemes to one over pairs of phones."""
    return table[np.ix_(visemes, visemes)].astype(np.float32)


def _count_onsets(
    posteriors: Posteriors, settings: DecoderSettings, visemes: Ints
) -> tuple[Doubles, Doubles]:
    """Decode, and count the on-time onsets and all onsets, by (viseme before, viseme after)."""
    hits, totals = np.zeros((2, len(VISEMES), len(VISEMES)))
    for reference, hypothesis in zip(posteriors.truths, posteriors.decode(settings), strict=True):
        shown = visemes[hypothesis]
        onsets = np.flatnonzero(np.diff(shown)) + 1
        lags = metrics.onset_lags(visemes[reference], shown)[onsets]
        transitions = (shown[onsets - 1], shown[onsets])
        np.add.at(hits, transitions, np.abs(lags) <= metrics.ON_TIME_FRAMES)
        np.add.at(totals, transitions, 1)
    return hits, totals
