"""How sure a decoded phone is, after Leung and Siu (2003). See docs/confidence.md.

A tally gathers the frames of one hypothesised phone: its first few for an event, or all of them
for a finished segment. Five measures, each from 0 to 1, come out of it, and a logistic regression
on them, with an offset for each phone, gives the probability that the phone is right.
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
COUNT = len(MEASURES)
_POSTERIOR, _PEAK, _LATEST, _ARTICULATORY, _LIKELIHOOD_RATIO, _FRAMES = range(COUNT + 1)
TERMS = CALIBRATION_TERMS  # each measure as it is and as a logarithm, and 1 / frames
ONSET_FRAMES = 4
_FLOOR = 1e-4


class ConfidenceModel(Struct):
    """Read-only, and shared by all streams of a recogniser."""

    values: Matrix[np.int64]  # (phones, groups): each phone's articulatory outputs, from the first
    edges: Vector[np.int64]  # (groups + 1,): where each group starts
    log_priors: Vector[np.float32]  # (states,)
    onset_weights: Vector[np.float64]  # (TERMS + phones,); empty when uncalibrated
    segment_weights: Vector[np.float64]


class Tally(Struct):
    model: ConfidenceModel
    weights: Vector[np.float64]  # the model's, for an onset or for a segment
    path: Vector[np.float64]  # the log likelihood ratio of the best path to each of its states
    feature_logits: Vector[np.float64]  # (articulatory outputs,), summed
    phone_odds: Vector[np.float32]  # (phones,): room for what the features say of each phone
    frames: int = 0
    posterior_sum: float = 0.0
    peak: float = 0.0
    latest: float = 0.0


def make_confidence_model(model: Model, latency_ms: int | None) -> ConfidenceModel:
    """With the weights that were fitted at the nearest latency; 0 ms stands for files."""
    fitted, (values, edges) = model.header.calibration, model.header.feature_layout()
    nearest = min(fitted, key=lambda ms: abs(np.log((ms or 400) / (latency_ms or 400))), default=0)
    onset, segment = np.split(np.array(fitted.get(nearest, []), float), 2)
    return ConfidenceModel(
        values=values, edges=edges, log_priors=np.log(model.arrays["priors"]),
        onset_weights=onset, segment_weights=segment,
    )  # fmt: skip


def make_tally(model: ConfidenceModel, weights: Doubles) -> Tally:
    return Tally(
        model=model,
        weights=weights,
        path=np.zeros(STATES_PER_PHONE),
        feature_logits=np.zeros(model.edges[-1]),
        phone_odds=np.zeros(len(model.values), np.float32),
    )


@leaf
def add_frame(tally: Tally, phone: int, logits: Floats, posteriors: Floats) -> None:
    """Add one frame: a head's outputs, and the state posteriors that they give."""
    log_priors, path, summed = tally.model.log_priors, tally.path, tally.feature_logits
    free = logits[0] - log_priors[0]  # a free loop of states takes the likeliest one in each frame
    for state in range(len(log_priors)):
        free = max(free, logits[state] - log_priors[state])
    best = -1e30  # the phone's own path may start and end anywhere, but never goes back
    for position in range(STATES_PER_PHONE):
        state, best = state_of(phone, position), max(best, path[position])
        path[position] = best + (logits[state] - log_priors[state]) - free
    tally.frames += 1
    tally.latest = phone_mass(posteriors, phone)
    tally.posterior_sum += tally.latest
    tally.peak = max(tally.peak, tally.latest)
    for value in range(len(summed)):
        summed[value] += logits[len(log_priors) + value]


@leaf
def conclude(tally: Tally, phone: int, measures: Doubles) -> float:
    """Fill `measures` (COUNT + 1, the frames last), empty the tally, and return the confidence."""
    frames, values, odds, weights = (
        tally.frames,
        tally.model.values,
        tally.phone_odds,
        tally.weights,
    )
    # Equation 11. Each feature's softmax denominator is the same for all phones, and cancels.
    for other in range(len(odds)):
        odds[other] = 0.0
        for group in range(values.shape[1]):
            odds[other] += tally.feature_logits[values[other, group]]
    softmax(odds, odds)
    best = -1e30
    for position in range(STATES_PER_PHONE):
        best, tally.path[position] = max(best, tally.path[position]), 0.0
    measures[_POSTERIOR] = tally.posterior_sum / frames
    measures[_PEAK], measures[_LATEST] = tally.peak, tally.latest
    # These two are for each frame, so that long phones compare with short ones.
    measures[_ARTICULATORY] = math.exp(math.log(float(odds[phone])) / frames)
    measures[_LIKELIHOOD_RATIO], measures[_FRAMES] = math.exp(best / frames), frames
    tally.frames, tally.posterior_sum, tally.peak = 0, 0.0, 0.0
    for value in range(len(tally.feature_logits)):
        tally.feature_logits[value] = 0.0
    if not len(weights):
        return min(measures[_POSTERIOR], 1.0)
    total = weights[TERMS + phone] + weights[TERMS - 1] / frames
    for k in range(COUNT):
        total += weights[k] * measures[k] + weights[COUNT + k] * math.log(measures[k] + _FLOOR)
    return 1 / (1 + math.exp(-total))


def regression_terms(measures: Doubles) -> Doubles:
    """What `conclude` weighs, for rows of measures: (rows, TERMS)."""
    plain, frames = measures[:, :COUNT], measures[:, COUNT:]
    return np.hstack([plain, np.log(plain + _FLOOR), 1 / frames])


@leaf
def articulation(model: ConfidenceModel, logits: Floats, out: Floats) -> None:
    """The posterior of each articulatory value, from one frame of a head's outputs."""
    edges, features = model.edges, logits[len(model.log_priors) :]
    for group in range(len(edges) - 1):
        softmax(features[edges[group] : edges[group + 1]], out[edges[group] :])
    for value in range(len(out)):
        out[value] = min(out[value], np.float32(1))
