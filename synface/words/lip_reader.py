"""A machine lip reader: phone HMMs with Gaussian mixtures, on mouth tracks and their deltas."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from synface._support.arrays import Floats, Ints
from synface.timebase import FRAME_RATE
from synface.words.alphabet import PAUSE, Phones, Timed
from synface.words.search import Evidence, HmmGraph, chain, decode, phone_loop

RATE = 50  # frames a second of every track
STATES = 2  # for each phone, so that the shortest lasts 40 ms
STEP = FRAME_RATE / RATE
COMPONENTS = 16  # the most principal components kept
_SCALE = 0.5  # frames overlap and their features are correlated, so likelihoods overstate
_VARIANCE_FLOOR = 0.05  # a drawn mouth holds shapes exactly
_FRAMES_PER_GAUSSIAN = 40
_MIXTURES = (1, 1, 2, 4, 8)  # in each round of training


@dataclass(frozen=True)
class LipReader:
    centre: Floats  # (columns,)
    basis: Floats  # (columns, components)
    spread: Floats  # (features,)
    weights: Floats  # (mixtures, PAUSE + 1, STATES); 0 for an unused Gaussian
    means: Floats  # (mixtures, PAUSE + 1, STATES, features)
    variances: Floats
    stay: Floats  # (PAUSE + 1, STATES)
    bigram: Floats  # (PAUSE + 1, PAUSE + 1), probabilities

    @cached_property
    def loop(self) -> HmmGraph:
        return phone_loop(self.bigram)

    def evidence(self, track: Floats) -> Evidence:
        """For a track (frames, columns) at RATE."""
        features = _with_deltas((track - self.centre) @ self.basis) / self.spread
        each = (_powers(features) @ self._terms).reshape(len(track), *self.weights.shape)
        top = each.max(axis=1)
        total = top + np.log(np.exp(np.maximum(each - top[:, None], -30)).sum(axis=1))
        costs = np.float32(_SCALE) * (total.max(axis=(1, 2), keepdims=True) - total)
        return Evidence(costs, -np.log(self.stay), -np.log1p(-self.stay), STEP)

    @cached_property
    def _terms(self) -> Floats:
        return _terms(self.weights, self.means, self.variances)


def train_reader(
    tracks: Sequence[Floats],
    labels: Sequence[Sequence[Sequence[Timed]]],
    realign: bool,
    components: int = COMPONENTS,
) -> LipReader:
    """Fit to tracks and the timed phones of their words.

    With `realign` the times are only a start, and each round aligns the words afresh.
    """
    stacked = np.concatenate(tracks)
    centre = stacked.mean(axis=0)
    energy, directions = np.linalg.eigh(np.atleast_2d(np.cov(stacked.T)))
    kept = max(min(np.count_nonzero(energy > 1e-4 * energy[-1]), components), 1)
    basis = np.ascontiguousarray(directions[:, ::-1][:, :kept], np.float32)
    features = np.concatenate([_with_deltas((track - centre) @ basis) for track in tracks])
    spread = features.std(axis=0) + np.float32(1e-6)
    features /= spread
    shape = (1, PAUSE + 1, STATES)
    reader = LipReader(
        centre, basis, spread, np.ones(shape, np.float32),
        np.zeros((*shape, len(spread)), np.float32), np.ones((*shape, len(spread)), np.float32),
        np.full(shape[1:], 0.5, np.float32), phone_bigram(labels),
    )  # fmt: skip
    for number, mixtures in enumerate(_MIXTURES):
        if realign and number:
            labels = [
                force_align(reader.evidence(track), [_string(word) for word in words]) or words
                for track, words in zip(tracks, labels, strict=True)
            ]
        states = [_states(words, len(track)) for track, words in zip(tracks, labels, strict=True)]
        reader = _refit(reader, features, np.concatenate(states), mixtures)
    return reader


def force_align(evidence: Evidence, words: Sequence[Phones]) -> list[list[Timed]]:
    """The times of each word's phones, or nothing if they do not fit."""
    for path in decode(chain(words), evidence):
        phones = (timed for timed in path.phones if timed.phone != PAUSE)
        return [[next(phones) for _ in word] for word in words]
    return []


def _string(word: Sequence[Timed]) -> Phones:
    return bytes(timed.phone for timed in word)


def _with_deltas(values: Floats) -> Floats:
    columns = [values]
    for _ in range(2):
        last = columns[-1]
        padded = np.concatenate([last[:1], last[:1], last, last[-1:], last[-1:]])
        columns.append(padded[3:-1] - padded[1:-3] + 2 * (padded[4:] - padded[:-4]))
    return np.hstack(columns).astype(np.float32)


def _powers(features: Floats) -> Floats:
    return np.hstack([features**2, features, np.ones((len(features), 1), np.float32)])


def _terms(weights: Floats, means: Floats, variances: Floats) -> Floats:
    """The matrix that takes `_powers` to the weighted log density of each Gaussian."""
    constant = np.log(weights + 1e-30) - 0.5 * (means**2 / variances + np.log(variances)).sum(-1)
    terms = np.concatenate([-0.5 / variances, means / variances, constant[..., None]], axis=-1)
    return terms.reshape(weights.size, -1).T.astype(np.float32)


def _states(words: Sequence[Sequence[Timed]], frames: int) -> Ints:
    """Each frame's state. A phone's states share its time evenly, and so do a pause's."""
    phones = [timed for word in words for timed in word]
    edges = [0.0, *(time for timed in phones for time in timed[1:]), frames * STEP]
    codes = np.array([PAUSE, *(code for timed in phones for code in (timed.phone, PAUSE))])
    place = np.interp((np.arange(frames) + 0.49) * STEP, edges, np.arange(len(edges)))
    index = np.minimum(place.astype(np.int64), len(codes) - 1)
    return codes[index] * STATES + (place % 1 * STATES).astype(np.int64)


def phone_bigram(labels: Sequence[Sequence[Sequence[Timed]]]) -> Floats:
    """The chance of each phone after each, in utterances that begin and end with a pause."""
    counts = np.full((PAUSE + 1, PAUSE + 1), 0.1, np.float32)
    for words in labels:
        codes, end = [PAUSE], 0.0
        for timed in (timed for word in words for timed in word):
            codes += [PAUSE] * (timed.start > end > 0) + [timed.phone]
            end = timed.end
        for first, second in pairwise([*codes, PAUSE]):
            counts[first, second] += 1
    return counts / counts.sum(axis=1, keepdims=True)


def _refit(reader: LipReader, features: Floats, states: Ints, mixtures: int) -> LipReader:
    weights = np.zeros((mixtures, PAUSE + 1, STATES), np.float32)
    means = np.zeros((*weights.shape, features.shape[1]), np.float32)
    variances, stay = np.ones_like(means), reader.stay.copy()
    arrivals = np.bincount(states[np.diff(states, prepend=-1) != 0], minlength=stay.size)
    for phone, state in np.ndindex(stay.shape):
        frames = features[states == phone * STATES + state]
        if not len(frames):
            continue
        stay[phone, state] = np.clip(1 - arrivals[phone * STATES + state] / len(frames), 0.1, 0.98)
        old = (array[:, phone, state] for array in (reader.weights, reader.means, reader.variances))
        count = max(min(mixtures, len(frames) // _FRAMES_PER_GAUSSIAN), 1)
        for array, part in zip((weights, means, variances), _mix(frames, count, *old), strict=True):
            array[: len(part), phone, state] = part
    return replace(reader, weights=weights, means=means, variances=variances, stay=stay)


def _mix(
    frames: Floats, count: int, weights: Floats, means: Floats, variances: Floats
) -> tuple[Floats, Floats, Floats]:
    """Split the heaviest Gaussians until there are `count`, then take some steps of EM."""
    heaviest = np.argsort(-weights)[: max(np.count_nonzero(weights), 1)]
    picks = np.resize(heaviest, count)
    nudge = np.where(np.arange(count) < len(heaviest), 0.0, 0.4)[:, None]
    weights, variances = weights[picks] + np.float32(1e-3), variances[picks]
    means = means[picks] + nudge * np.sqrt(variances)
    powers, size = _powers(frames), frames.shape[1]
    for _ in range(4 if count > 1 else 1):
        each = powers @ _terms(weights, means, variances)
        shares = np.exp(np.maximum(each - each.max(axis=1, keepdims=True), -30))
        sums = (shares / shares.sum(axis=1, keepdims=True)).T @ powers
        mass = sums[:, -1:]
        weights, means = mass[:, 0] / len(frames), sums[:, size:-1] / mass
        # A few frames' worth of unit variance keeps a thinly trained Gaussian wide.
        variances = (sums[:, :size] - mass * means**2 + 3) / (mass + 3)
        variances = np.maximum(variances, np.float32(_VARIANCE_FLOOR))
    return weights, means, variances
