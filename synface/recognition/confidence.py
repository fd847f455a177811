"""Estimates the probability that a decoded phone is right (after Leung and Siu, 2003).

An accumulator gathers the frames of one hypothesised phone: its first few for an event, or all of
them for a finished segment. They give five measures, each from 0 to 1:

posterior         the phone's mean posterior
peak              its highest posterior
latest            its posterior in the last frame
articulatory      the paper's equation 11: its share of the product of its features' posteriors
likelihood_ratio  the likelihood of its best path, against that of a free loop of states

A logistic regression on these, with an offset for each phone, gives the confidence. See
docs/confidence.md.
"""

import math

import numpy as np

from synface._support.arrays import Doubles, Floats
from synface._support.jit import leaf
from synface._support.structs import Matrix, Struct, Vector
from synface.recognition.hmm import STATES_PER_PHONE, phone_mass, state_of
from synface.recognition.model import CALIBRATION_TERMS, Model
from synface.recognition.softmax import softmax

MEASURES = ("posterior", "peak", "latest", "articulatory", "likelihood_ratio")
MEASURE_COUNT = len(MEASURES)
# The columns of a row of measures, which ends with the number of frames.
_POSTERIOR, _PEAK, _LATEST, _ARTICULATORY, _LIKELIHOOD_RATIO, _FRAMES = range(MEASURE_COUNT + 1)
TERMS = CALIBRATION_TERMS  # of the regression: each measure, each one's logarithm, and 1 / frames
ONSET_FRAMES = 4  # that the confidence of an event rests on, if so many have arrived

_LOG_FLOOR = 1e-4  # is added to a measure before its logarithm is taken
_UNLIMITED_LATENCY_MS = 400  # what unlimited latency counts as, in finding the nearest calibration
_IMPOSSIBLE = -1e30  # stands for log(0)


class ConfidenceModel(Struct):
    """The tables behind confidence. They are read-only, and all streams of a recogniser share them.

    Attributes:
        phone_values: (phones, groups). Each phone's value in each articulatory group, as an index
            into the articulatory outputs.
        group_starts: (groups + 1,). Where each group starts among those outputs, and their end.
        log_priors: (states,). The log prior of each HMM state.
        onset_weights: (TERMS + phones,). The regression's weights for an event. It is empty if the
            model is not calibrated.
        segment_weights: The same for a finished segment.
    """

    phone_values: Matrix[np.int64]
    group_starts: Vector[np.int64]
    log_priors: Vector[np.float32]
    onset_weights: Vector[np.float64]
    segment_weights: Vector[np.float64]


class Accumulator(Struct):
    """The running statistics of one hypothesised phone's frames.

    Attributes:
        model: The shared tables.
        weights: The model's `onset_weights` or its `segment_weights`.
        path_scores: (STATES_PER_PHONE,). The log-likelihood ratio of the best path to each of the
            phone's states.
        feature_logits: (articulatory outputs,). The logits, summed over the frames.
        phone_scores: (phones,). Scratch: how well the articulatory features fit each phone.
        frames: The number of frames.
        posterior_sum: The sum of the phone's posteriors.
        peak_posterior: The highest of them.
        latest_posterior: The last of them.
    """

    model: ConfidenceModel
    weights: Vector[np.float64]
    path_scores: Vector[np.float64]
    feature_logits: Vector[np.float64]
    phone_scores: Vector[np.float32]
    frames: int = 0
    posterior_sum: float = 0.0
    peak_posterior: float = 0.0
    latest_posterior: float = 0.0


def make_confidence_model(model: Model, latency_ms: int | None) -> ConfidenceModel:
    """Gather a model's tables, with the weights that were fitted nearest to `latency_ms`.

    Unlimited latency is None here, and 0 among the keys of the model's calibration.
    """

    def distance(fitted_ms: int) -> float:
        ratio = (fitted_ms or _UNLIMITED_LATENCY_MS) / (latency_ms or _UNLIMITED_LATENCY_MS)
        return abs(np.log(ratio))

    calibration = model.header.calibration
    weights = calibration[min(calibration, key=distance)] if calibration else []
    onset_weights, segment_weights = np.split(np.array(weights, float), 2)
    phone_values, group_starts = model.header.feature_layout()
    return ConfidenceModel(
        phone_values=phone_values,
        group_starts=group_starts,
        log_priors=np.log(model.arrays["priors"]),
        onset_weights=onset_weights,
        segment_weights=segment_weights,
    )


def make_accumulator(model: ConfidenceModel, weights: Doubles) -> Accumulator:
    """Make an empty accumulator, whose confidence will use these regression weights."""
    return Accumulator(
        model=model,
        weights=weights,
        path_scores=np.zeros(STATES_PER_PHONE),
        feature_logits=np.zeros(model.group_starts[-1]),
        phone_scores=np.zeros(len(model.phone_values), np.float32),
    )


@leaf
def accumulate_frame(evidence: Accumulator, phone: int, logits: Floats, posteriors: Floats) -> None:
    """Add one frame of `phone`, given as all of a head's outputs and their state posteriors."""
    log_priors = evidence.model.log_priors
    path_scores = evidence.path_scores
    feature_logits = evidence.feature_logits

    # A logit minus its log prior is a log-likelihood. A free loop takes each frame's best state.
    free_score = logits[0] - log_priors[0]
    for state in range(len(log_priors)):
        free_score = max(free_score, logits[state] - log_priors[state])
    # The phone's own path may start and end in any of its states, but it never goes back.
    best = _IMPOSSIBLE
    for position in range(STATES_PER_PHONE):
        state = state_of(phone, position)
        best = max(best, path_scores[position])
        path_scores[position] = best + (logits[state] - log_priors[state]) - free_score

    evidence.frames += 1
    evidence.latest_posterior = phone_mass(posteriors, phone)
    evidence.posterior_sum += evidence.latest_posterior
    evidence.peak_posterior = max(evidence.peak_posterior, evidence.latest_posterior)
    for value in range(len(feature_logits)):
        feature_logits[value] += logits[len(log_priors) + value]


@leaf
def compute_confidence(evidence: Accumulator, phone: int, measures: Doubles) -> float:
    """Compute the confidence from the accumulated frames, and empty the accumulator.

    Args:
        evidence: The accumulator, which must hold at least one frame.
        phone: The hypothesised phone.
        measures: (COUNT + 1,). Receives the MEASURES, and then the number of frames.

    Returns:
        The probability that the phone is right. An uncalibrated model gives the mean posterior.
    """
    frames = evidence.frames
    phone_values = evidence.model.phone_values
    phone_scores = evidence.phone_scores
    weights = evidence.weights

    # Equation 11. Each feature's softmax denominator is the same for all phones, and cancels.
    for other in range(len(phone_scores)):
        phone_scores[other] = 0.0
        for group in range(phone_values.shape[1]):
            phone_scores[other] += evidence.feature_logits[phone_values[other, group]]
    softmax(phone_scores, phone_scores)
    best_path_score = _IMPOSSIBLE
    for position in range(STATES_PER_PHONE):
        best_path_score = max(best_path_score, evidence.path_scores[position])
        evidence.path_scores[position] = 0.0

    measures[_POSTERIOR] = evidence.posterior_sum / frames
    measures[_PEAK] = evidence.peak_posterior
    measures[_LATEST] = evidence.latest_posterior
    # These two are geometric means over the frames, so that long phones compare with short ones.
    measures[_ARTICULATORY] = math.exp(math.log(float(phone_scores[phone])) / frames)
    measures[_LIKELIHOOD_RATIO] = math.exp(best_path_score / frames)
    measures[_FRAMES] = frames

    evidence.frames = 0
    evidence.posterior_sum = 0.0
    evidence.peak_posterior = 0.0
    for value in range(len(evidence.feature_logits)):
        evidence.feature_logits[value] = 0.0

    if not len(weights):
        return min(measures[_POSTERIOR], 1.0)
    logit = weights[TERMS + phone] + weights[TERMS - 1] / frames
    for k in range(MEASURE_COUNT):
        logit += weights[k] * measures[k] + weights[MEASURE_COUNT + k] * math.log(
            measures[k] + _LOG_FLOOR
        )
    return 1 / (1 + math.exp(-logit))


def regression_terms(measures: Doubles) -> Doubles:
    """Turn rows of measures, (rows, COUNT + 1), into the terms to fit weights to: (rows, TERMS)."""
    values = measures[:, :MEASURE_COUNT]
    frames = measures[:, MEASURE_COUNT:]
    return np.hstack([values, np.log(values + _LOG_FLOOR), 1 / frames])


@leaf
def articulatory_posteriors(model: ConfidenceModel, logits: Floats, out: Floats) -> None:
    """Write the posterior of each articulatory value to `out`, from all of a head's outputs."""
    starts = model.group_starts
    feature_logits = logits[len(model.log_priors) :]
    for group in range(len(starts) - 1):
        softmax(feature_logits[starts[group] : starts[group + 1]], out[starts[group] :])
    for value in range(len(out)):  # rounding may leave one just above 1
        out[value] = min(out[value], np.float32(1))
