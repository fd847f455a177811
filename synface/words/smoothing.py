"""Turns a matrix of confusion counts into probabilities that leave room for unseen confusions."""

from typing import Literal

import numpy as np

from synface._support.arrays import Doubles
from synface.words.alphabet import PAUSE, phone_distances, viseme_classes

Smoothing = Literal["none", "base", "exponential", "viseme", "phonetic"]
DEFAULT_STRENGTHS = {"none": 0.0, "base": 0.1, "exponential": 5.0, "viseme": 0.1, "phonetic": 30.0}
_DIAGONAL = np.diag_indices(PAUSE)
_NATS_PER_DISTANCE = 6.0  # how fast the phonetic prior falls with articulatory distance


def smooth(counts: Doubles, method: Smoothing, strength: float) -> Doubles:
    """Return probabilities in the shape of `counts`, with each row summing to 1.

    Args:
        counts: (PAUSE, PAUSE or more). Rows are what was said, and columns what was recognised, by
            phone code. Row GAP counts insertions, with the chances not taken on its diagonal.
            Column GAP counts deletions. Any further columns are outcomes of several phones.
        method: "none" leaves an unseen confusion impossible. "base" spreads a share of the diagonal
            over its row, and "viseme" also divides the rest among a consonant's viseme.
            "exponential" makes each probability p proportional to exp(strength * p). "phonetic"
            adds counts to each row, most of them to similar phones.
        strength: That share, that factor, or that number of counts.
    """
    counts = counts.copy()
    if method == "phonetic":
        counts[:, :PAUSE] += strength * _normalise(np.exp(-_NATS_PER_DISTANCE * phone_distances()))
    # A phone that was never recognised correctly still needs a diagonal to share.
    counts[_DIAGONAL] = np.maximum(counts[_DIAGONAL], 1.0)
    matrix = _normalise(counts)
    if method == "exponential":
        # An outcome of several phones stays impossible in the rows where it was not seen.
        is_possible = (counts > 0) | (np.arange(counts.shape[1]) < PAUSE)
        return _normalise(np.exp(strength * (matrix - 1)) * is_possible)
    if method == "base":
        _spread_diagonal(matrix, strength, classes={})
    elif method == "viseme":
        _spread_diagonal(matrix, strength, viseme_classes())
    return matrix


def _spread_diagonal(matrix: Doubles, share: float, classes: dict[int, list[int]]) -> None:
    """Give `share` of each diagonal cell to the phones outside its class, and the rest to those in.

    A phone that `classes` lacks is in a class of its own.
    """
    for phone in range(PAUSE):
        in_class = np.isin(np.arange(PAUSE), classes.get(phone, [phone]))
        diagonal = matrix[phone, phone]
        matrix[phone, phone] = 0.0
        shares = np.where(in_class, (1 - share) / in_class.sum(), share / (~in_class).sum())
        matrix[phone, :PAUSE] += diagonal * shares


def _normalise(matrix: Doubles) -> Doubles:
    return matrix / matrix.sum(axis=1, keepdims=True)
