"""From a matrix of counts to one of probabilities that leaves room for unseen confusions.

Rows are what was said and columns what came out, by phone code. Row GAP counts insertions, with
the chances not taken on its diagonal; column GAP counts deletions. Further columns are strings.
"""

from typing import Literal

import numpy as np

from synface._support.arrays import Doubles
from synface.words.alphabet import PAUSE, distances, look_alikes

Smoothing = Literal["none", "base", "exponential", "viseme", "phonetic"]
STRENGTHS = {"none": 0.0, "base": 0.1, "exponential": 5.0, "viseme": 0.1, "phonetic": 30.0}
_DIAGONAL = np.diag_indices(PAUSE)
_NATS_PER_DISTANCE = 6.0


def smooth(counts: Doubles, method: Smoothing, strength: float) -> Doubles:
    """`strength` is the share of the diagonal to spread, the exponent, or a number of counts."""
    counts = counts.copy()
    if method == "phonetic":
        counts[:, :PAUSE] += strength * _normalise(np.exp(-_NATS_PER_DISTANCE * distances()))
    # A phone that never came out right still needs a diagonal to share.
    counts[_DIAGONAL] = np.maximum(counts[_DIAGONAL], 1.0)
    matrix = _normalise(counts)
    if method == "exponential":
        possible = (counts > 0) | (np.arange(counts.shape[1]) < PAUSE)
        return _normalise(np.exp(strength * (matrix - 1)) * possible)
    if method in ("base", "viseme"):
        classes = look_alikes() if method == "viseme" else {}
        for phone in range(PAUSE):
            alike = np.isin(np.arange(PAUSE), classes.get(phone, [phone]))
            mass, matrix[phone, phone] = matrix[phone, phone], 0.0
            shares = np.where(alike, (1 - strength) / alike.sum(), strength / (~alike).sum())
            matrix[phone, :PAUSE] += mass * shares
    return matrix


def _normalise(matrix: Doubles) -> Doubles:
    return matrix / matrix.sum(axis=1, keepdims=True)
