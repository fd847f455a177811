"""Trains and runs a machine lip reader: phone HMMs with diagonal Gaussian mixtures.

Its input is a *track*: a mouth's controls, shaped (frames at READER_FPS, controls). Its features
are the track's principal components, with their deltas and delta-deltas.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from synface._support.arrays import Floats, Ints
from synface.timebase import FRAME_RATE
from synface.words.alphabet import PAUSE, Phones, TimedPhone, without_times
from synface.words.search import (
    HmmCosts,
    HmmGraph,
    decode,
    forced_alignment_graph,
    phone_loop_graph,
)

READER_FPS = 50
READER_STEP = FRAME_RATE / READER_FPS  # 10 ms frames in one frame of a track
READER_STATES = 2  # for each phone, so that the shortest lasts 40 ms
MAX_COMPONENTS = 16  # principal components

_MIN_COMPONENT_VARIANCE = 1e-4  # as a share of the first principal component's
_LIKELIHOOD_SCALE = 0.5  # frames overlap and features are correlated, so likelihoods overstate
_MIN_LOG_RATIO = -30  # of a Gaussian's density to the best one's, before it is exponentiated
_BIGRAM_PRIOR_COUNT = 0.1  # added for every pair of phones
_MIXTURE_SIZES = (1, 1, 2, 4, 8)  # the most Gaussians of a state, in each round of training
_MIN_FRAMES_PER_GAUSSIAN = 40
_SPLIT_DEVIATIONS = 0.4  # by which the copy of a split Gaussian is moved
_EM_STEPS = 4  # in each round
_VARIANCE_PRIOR_FRAMES = 3  # of unit variance, which keep a thinly trained Gaussian wide
_VARIANCE_FLOOR = 0.05  # an animated mouth holds its shapes exactly
_MIN_STAY_PROBABILITY = 0.1
_MAX_STAY_PROBABILITY = 0.98

Transcript = Sequence[Sequence[TimedPhone]]  # the phones of each word of an utterance


@dataclass(frozen=True)
class LipReader:
    """A trained lip reader. The names of its fields are keys of the confusion file.

    Phones are indexed by their codes, so `phones` below is PAUSE + 1.

    Attributes:
        centre: (controls,): the mean of each control.
        basis: (controls, components): the principal components.
        spread: (features,): the standard deviation by which each feature is divided.
        weights: (Gaussians, phones, READER_STATES): mixture weights; 0 for an unused Gaussian.
        means: (Gaussians, phones, READER_STATES, features).
        variances: Shaped like `means`.
        stay: (phones, READER_STATES): the probability of staying in a state for another frame.
        bigram: (phones, phones): the probability that the column's phone follows the row's.
    """

    centre: Floats
    basis: Floats
    spread: Floats
    weights: Floats
    means: Floats
    variances: Floats
    stay: Floats
    bigram: Floats

    @cached_property
    def phone_loop(self) -> HmmGraph:
        """A graph of any sequence of phones, weighted by the reader's bigram."""
        return phone_loop_graph(self.bigram)

    def hmm_costs(self, track: Floats) -> HmmCosts:
        """Return the cost of each HMM state in each frame of a track."""
        features = _with_deltas((track - self.centre) @ self.basis) / self.spread
        log_densities = _statistics(features) @ self._log_density_matrix
        log_densities = log_densities.reshape(len(track), *self.weights.shape)
        # The log of the sum over each state's Gaussians.
        peaks = log_densities.max(axis=1)
        ratios = np.exp(np.maximum(log_densities - peaks[:, None], _MIN_LOG_RATIO))
        log_likelihoods = peaks + np.log(ratios.sum(axis=1))
        best = log_likelihoods.max(axis=(1, 2), keepdims=True)
        emissions = np.float32(_LIKELIHOOD_SCALE) * (best - log_likelihoods)
        return HmmCosts(emissions, -np.log(self.stay), -np.log1p(-self.stay), READER_STEP)

    @cached_property
    def _log_density_matrix(self) -> Floats:
        return _make_log_density_matrix(self.weights, self.means, self.variances)


def train_reader(
    tracks: Sequence[Floats],
    transcripts: Sequence[Transcript],
    realign: bool,
    max_components: int = MAX_COMPONENTS,
) -> LipReader:
    """Train a lip reader, in rounds that add Gaussians to its mixtures.

    Args:
        tracks: The mouth in each utterance.
        transcripts: What each utterance says, and when.
        realign: Whether the times are only a start, so that each later round aligns the words anew.
        max_components: The most principal components to keep.
    """
    centre, basis = _principal_components(np.concatenate(tracks), max_components)
    features = np.concatenate([_with_deltas((track - centre) @ basis) for track in tracks])
    spread = features.std(axis=0) + np.float32(1e-6)
    features /= spread
    gaussians = (1, PAUSE + 1, READER_STATES)
    reader = LipReader(
        centre=centre,
        basis=basis,
        spread=spread,
        weights=np.ones(gaussians, np.float32),
        means=np.zeros((*gaussians, len(spread)), np.float32),
        variances=np.ones((*gaussians, len(spread)), np.float32),
        stay=np.full((PAUSE + 1, READER_STATES), 0.5, np.float32),
        bigram=phone_bigram(transcripts),
    )
    for round_number, mixture_size in enumerate(_MIXTURE_SIZES):
        if realign and round_number > 0:
            transcripts = [
                _realigned(reader, track, words)
                for track, words in zip(tracks, transcripts, strict=True)
            ]
        states = [
            _frame_states(words, len(track))
            for track, words in zip(tracks, transcripts, strict=True)
        ]
        reader = _refit(reader, features, np.concatenate(states), mixture_size)
    return reader


def force_align(costs: HmmCosts, words: Sequence[Phones]) -> list[list[TimedPhone]]:
    """Return each word's phones with their times, or an empty list if the frames are too few."""
    hypotheses = decode(forced_alignment_graph(words), costs)
    if not hypotheses:
        return []
    phones = (timed for timed in hypotheses[0].phones if timed.phone != PAUSE)
    return [[next(phones) for _ in word] for word in words]


def phone_bigram(transcripts: Sequence[Transcript]) -> Floats:
    """Return the probability that each phone (a column) follows each phone (a row).

    An utterance begins and ends with a pause, and a gap between two phones is one too. With no
    transcripts, the bigram is uniform.
    """
    counts = np.full((PAUSE + 1, PAUSE + 1), _BIGRAM_PRIOR_COUNT, np.float32)
    for words in transcripts:
        codes = [PAUSE]
        previous_end = 0.0
        for word in words:
            for timed in word:
                if 0 < previous_end < timed.start:
                    codes.append(PAUSE)
                codes.append(timed.phone)
                previous_end = timed.end
        for first, second in pairwise([*codes, PAUSE]):
            counts[first, second] += 1
    return counts / counts.sum(axis=1, keepdims=True)


def _principal_components(frames: Floats, max_components: int) -> tuple[Floats, Floats]:
    """Return the frames' mean, and their principal directions as columns, the strongest first."""
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(frames.T)))  # the weakest first
    significant = np.count_nonzero(variances > _MIN_COMPONENT_VARIANCE * variances[-1])
    kept = max(min(significant, max_components), 1)
    return frames.mean(axis=0), np.ascontiguousarray(directions[:, ::-1][:, :kept], np.float32)


def _with_deltas(values: Floats) -> Floats:
    """Append unscaled deltas and delta-deltas, each a regression over five frames."""
    columns = [values]
    for _ in range(2):
        last = columns[-1]
        padded = np.concatenate([last[:1], last[:1], last, last[-1:], last[-1:]])
        columns.append(padded[3:-1] - padded[1:-3] + 2 * (padded[4:] - padded[:-4]))
    return np.hstack(columns).astype(np.float32)


def _statistics(features: Floats) -> Floats:
    """Return [x**2, x, 1] for each frame x. A diagonal Gaussian's log density is linear in that."""
    return np.hstack([features**2, features, np.ones((len(features), 1), np.float32)])


def _make_log_density_matrix(weights: Floats, means: Floats, variances: Floats) -> Floats:
    """Return the matrix that takes `_statistics` to the weighted log density of each Gaussian."""
    constant = np.log(weights + 1e-30) - 0.5 * (means**2 / variances + np.log(variances)).sum(-1)
    terms = np.concatenate([-0.5 / variances, means / variances, constant[..., None]], axis=-1)
    return terms.reshape(weights.size, -1).T.astype(np.float32)


def _realigned(reader: LipReader, track: Floats, words: Transcript) -> Transcript:
    """Return the words with the times that the reader finds, or as they are if it finds none."""
    return force_align(reader.hmm_costs(track), [without_times(word) for word in words]) or words


def _frame_states(words: Transcript, frame_count: int) -> Ints:
    """Return each frame's state, numbered as phone * READER_STATES + its place in the phone.

    A phone's states share its time evenly, and so do a pause's.
    """
    # Segment n runs from edges[n] to edges[n + 1]. A pause, often empty, follows every phone.
    edges = [0.0]
    segment_phones = [PAUSE]
    for word in words:
        for timed in word:
            edges += [timed.start, timed.end]
            segment_phones += [timed.phone, PAUSE]
    edges.append(frame_count * READER_STEP)
    # Just short of each frame's middle, which could fall exactly on an edge.
    times = (np.arange(frame_count) + 0.49) * READER_STEP
    positions = np.interp(times, edges, np.arange(len(edges)))  # in segments, with a fraction
    segments = np.minimum(positions.astype(np.int64), len(segment_phones) - 1)
    places = (positions % 1 * READER_STATES).astype(np.int64)
    return np.array(segment_phones)[segments] * READER_STATES + places


def _refit(reader: LipReader, features: Floats, states: Ints, mixture_size: int) -> LipReader:
    """Return a reader with each state's mixture and stay probability fitted to its own frames."""
    weights = np.zeros((mixture_size, PAUSE + 1, READER_STATES), np.float32)
    means = np.zeros((*weights.shape, features.shape[1]), np.float32)
    variances = np.ones_like(means)
    stay = reader.stay.copy()
    is_entry = np.diff(states, prepend=-1) != 0
    entry_counts = np.bincount(states[is_entry], minlength=stay.size)
    for phone, place in np.ndindex(stay.shape):
        state = phone * READER_STATES + place
        frames = features[states == state]
        if not len(frames):
            continue
        stay[phone, place] = np.clip(
            1 - entry_counts[state] / len(frames), _MIN_STAY_PROBABILITY, _MAX_STAY_PROBABILITY
        )
        count = max(min(mixture_size, len(frames) // _MIN_FRAMES_PER_GAUSSIAN), 1)
        fitted = _fit_mixture(
            frames,
            count,
            reader.weights[:, phone, place],
            reader.means[:, phone, place],
            reader.variances[:, phone, place],
        )
        for array, values in zip((weights, means, variances), fitted, strict=True):
            array[:count, phone, place] = values
    return replace(reader, weights=weights, means=means, variances=variances, stay=stay)


def _fit_mixture(
    frames: Floats, count: int, weights: Floats, means: Floats, variances: Floats
) -> tuple[Floats, Floats, Floats]:
    """Split a mixture's heaviest Gaussians until there are `count`, and take some steps of EM.

    Returns:
        The new weights, means and variances.
    """
    heaviest = np.argsort(-weights)[: max(np.count_nonzero(weights), 1)]
    parents = np.resize(heaviest, count)
    shifts = np.where(np.arange(count) < len(heaviest), 0.0, _SPLIT_DEVIATIONS)[:, None]
    weights = weights[parents] + np.float32(1e-3)
    variances = variances[parents]
    means = means[parents] + shifts * np.sqrt(variances)

    statistics = _statistics(frames)
    feature_count = frames.shape[1]
    for _ in range(_EM_STEPS if count > 1 else 1):
        log_densities = statistics @ _make_log_density_matrix(weights, means, variances)
        log_ratios = log_densities - log_densities.max(axis=1, keepdims=True)
        ratios = np.exp(np.maximum(log_ratios, _MIN_LOG_RATIO))
        responsibilities = ratios / ratios.sum(axis=1, keepdims=True)
        sums = responsibilities.T @ statistics
        occupancy = sums[:, -1:]
        weights = occupancy[:, 0] / len(frames)
        means = sums[:, feature_count:-1] / occupancy
        scatter = sums[:, :feature_count] - occupancy * means**2
        variances = (scatter + _VARIANCE_PRIOR_FRAMES) / (occupancy + _VARIANCE_PRIOR_FRAMES)
        variances = np.maximum(variances, np.float32(_VARIANCE_FLOOR))
    return weights, means, variances
