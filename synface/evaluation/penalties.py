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
_ROUNDS = 5
_PROBE = 1.5  # nats by which all penalties are raised and lowered
_STEP = 0.35
_DOUBT = 25.0  # onsets that are added to each count, so that a rare change moves little


def counts_of(posteriors: Posteriors, settings: DecoderSettings) -> Ints:
    """Decode, and return the counts of `metrics`, a row for each clip."""
    return posteriors.count(posteriors.decode(settings))


def at_true_rate(posteriors: Posteriors, settings: DecoderSettings) -> tuple[DecoderSettings, Ints]:
    """Move the base penalty, by the secant method, until the change ratio is 1."""
    slope, last = -0.03, None
    for _ in range(8):
        counts = counts_of(posteriors, settings)
        excess = change_ratio(counts) - 1
        if abs(excess) < 0.004:
            break
        if last:
            slope = min((excess - last[1]) / (settings.penalty - last[0]), -0.005)
        last = settings.penalty, excess
        settings = replace(
            settings, penalty=settings.penalty - float(np.clip(excess / slope, -4, 4))
        )
    return settings, counts


def with_table(posteriors: Posteriors, table: Floats) -> Posteriors:
    """Return the same posteriors, with `table` as their model's learned penalties."""
    model = posteriors.model
    return replace(posteriors, model=Model(model.header, model.arrays | {"penalties": table}))


def _onsets(
    posteriors: Posteriors, settings: DecoderSettings, visemes: Ints
) -> tuple[Doubles, Doubles]:
    """For each change of viseme, how many shown onsets are on time, and how many there are."""
    hits, shown_count = np.zeros((2, len(VISEMES), len(VISEMES)))
    for truth, heard in zip(posteriors.truths, posteriors.decode(settings), strict=True):
        shown = visemes[heard]
        at = np.flatnonzero(np.diff(shown)) + 1
        on_time = np.abs(metrics.onset_lags(visemes[truth], shown)[at]) <= metrics.ONSET_SLACK
        np.add.at(hits, (shown[at - 1], shown[at]), on_time)
        np.add.at(shown_count, (shown[at - 1], shown[at]), 1)
    return hits, shown_count


def learn_table(posteriors: Posteriors, settings: DecoderSettings) -> Floats:
    """Climb the score: raise and lower all penalties, and see which changes of viseme gain.

    A cell moves with its own evidence and with that of its row and column, which have more.
    """
    visemes = Scorer(posteriors.model.header.visemes).visemes
    table, settings = np.zeros((len(VISEMES), len(VISEMES))), replace(settings, dynamic="learned")
    for _ in range(_ROUNDS):
        trial = with_table(posteriors, table[np.ix_(visemes, visemes)].astype(np.float32))
        probes = (replace(settings, penalty=settings.penalty + step) for step in (_PROBE, -_PROBE))
        (raised, count), (lowered, more) = (_onsets(trial, probe, visemes) for probe in probes)
        # The change ratio is fixed, so each onset has a price: the mean yield of the extra ones.
        price = (lowered - raised).sum() / max((more - count).sum(), 1)
        pull = raised - lowered + price * (more - count)
        for axis in ((), 0, 1):
            table += (
                _STEP
                * pull.sum(axis, keepdims=True)
                / np.sqrt(count.sum(axis, keepdims=True) + _DOUBT)
            )
        table -= (table * count).sum() / max(count.sum(), 1)
        np.fill_diagonal(table, 0)
    return table[np.ix_(visemes, visemes)].astype(np.float32)


def change_ratio(counts: Ints) -> float:
    """Return the viseme changes shown over those labelled, for rows of counts."""
    return metrics.summarise(counts.sum(axis=0))["change_ratio"]


def fit_penalties(posteriors: Posteriors) -> Floats:
    """Return a model's `penalties`: (phones, phones), in nats."""
    delays = posteriors.model.header.delays
    delay = max(d for d in delays if d <= BY_VISEME.delay)
    settings = replace(BY_VISEME, delay=delay, peek=min(BY_VISEME.peek, delays.index(delay)))
    return learn_table(posteriors, at_true_rate(posteriors, settings)[0])
