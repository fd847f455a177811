"""How sure a decoded phone is, after Leung and Siu (2003). See docs/confidence.md.

A tally gathers the frames of one hypothesised phone: its first few for an event, or all of them
for a finished segment. Five measures, each from 0 to 1, come out of it, and a logistic regression
on them, with an offset for each phone, gives the probability that the phone is right.
"""

from typing import NamedTuple

import numpy as np

from synface.arrays import Doubles, Floats, Ints
from synface.jit import leaf
from synface.recognition.model import CALIBRATION_TERMS, Header, Model
from synface.recognition.softmax import softmax

MEASURES = ("posterior", "peak", "latest", "articulatory", "likelihood_ratio")
COUNT = len(MEASURES)
TERMS = CALIBRATION_TERMS  # each measure as it is and as a logarithm, and 1 / frames
ONSET_FRAMES = 4
_FRAMES, _SUM, _PEAK, _LATEST, _PATH, _LOGITS = 0, 1, 2, 3, 4, 7
_FLOOR = 1e-4


class Judge(NamedTuple):
    values: Ints  # (phones, groups): each phone's articulatory outputs, counted from the first
    edges: Ints  # (groups + 1,): where each group starts
    log_priors: Floats  # (states,)
    weights: Doubles  # (2, TERMS + phones), for onsets and segments; empty when uncalibrated


def make_judge(model: Model, latency_ms: int | None) -> Judge:
    header = model.header
    values, edges = header.feature_layout()
    return Judge(values, edges, np.log(model.arrays["priors"]), _calibration(header, latency_ms))


def _calibration(header: Header, latency_ms: int | None) -> Doubles:
    """The weights fitted at the nearest latency; 0 ms stands for files."""
    if not header.calibration:
        return np.zeros((2, 0))
    nearest = min(header.calibration, key=lambda ms: abs(np.log((ms or 400) / (latency_ms or 400))))
    return np.reshape(header.calibration[nearest], (2, -1))


def make_tallies(judge: Judge, count: int) -> Doubles:
    return np.zeros((count, _LOGITS + judge.edges[-1]))


@leaf
def add_frame(judge: Judge, tally: Doubles, phone: int, logits: Floats, spare: Floats) -> None:
    """Add one frame of a head's outputs. `spare` is left holding its state posteriors."""
    states = len(judge.log_priors)
    for state in range(states):
        spare[state] = logits[state] - judge.log_priors[state]
    free = spare[0]  # a free loop of states takes the likeliest one in each frame
    for state in range(states):
        free = max(free, spare[state])
    best = -1e30  # the phone's own path may start and end anywhere, but never goes back
    for position in range(3):
        best = max(best, tally[_PATH + position])
        tally[_PATH + position] = best + spare[3 * phone + position] - free
    softmax(logits[:states], spare)
    posterior = spare[3 * phone] + spare[3 * phone + 1] + spare[3 * phone + 2]
    tally[_FRAMES] += 1
    tally[_SUM] += posterior
    tally[_PEAK] = max(tally[_PEAK], posterior)
    tally[_LATEST] = posterior
    for value in range(judge.edges[-1]):
        tally[_LOGITS + value] += logits[states + value]


@leaf
def conclude(
    judge: Judge, kind: int, tally: Doubles, phone: int, measures: Doubles, spare: Floats
) -> float:
    """Fill `measures` (COUNT + 1, the frames last), and return the calibrated confidence."""
    frames, phones = tally[_FRAMES], len(judge.values)
    # Equation 11. Each feature's softmax denominator is the same for all phones, and cancels.
    for other in range(phones):
        spare[other] = 0.0
        for value in judge.values[other]:
            spare[other] += tally[_LOGITS + value]
    softmax(spare[:phones], spare)
    path = max(tally[_PATH], tally[_PATH + 1], tally[_PATH + 2])
    measures[0], measures[1], measures[2] = tally[_SUM] / frames, tally[_PEAK], tally[_LATEST]
    measures[3] = spare[phone] ** (1 / frames)  # for each frame, to compare long with short
    measures[4], measures[5] = np.exp(path / frames), frames
    weights = judge.weights[kind]
    if not len(weights):
        return min(measures[0], 1.0)
    odds = weights[TERMS + phone] + weights[TERMS - 1] / frames
    for k in range(COUNT):
        odds += weights[k] * measures[k] + weights[COUNT + k] * np.log(measures[k] + _FLOOR)
    return 1 / (1 + np.exp(-odds))


def regression_terms(measures: Doubles) -> Doubles:
    """What `conclude` weighs, for rows of measures: (rows, TERMS)."""
    plain, frames = measures[:, :COUNT], measures[:, COUNT:]
    return np.hstack([plain, np.log(plain + _FLOOR), 1 / frames])


@leaf
def articulation(judge: Judge, logits: Floats, out: Doubles, spare: Floats) -> None:
    """The posterior of each articulatory value in one frame."""
    edges, first = judge.edges, len(judge.log_priors)
    for group in range(len(edges) - 1):
        softmax(logits[first + edges[group] : first + edges[group + 1]], spare[edges[group] :])
    for value in range(edges[-1]):
        out[value] = min(spare[value], 1.0)
