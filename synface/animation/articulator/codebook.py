"""Quantises vectors with a K-means codebook, to give the network its discrete values."""

import numpy as np

from synface._support.arrays import Doubles, Ints
from synface._support.jit import kernel
from synface.animation.articulator.dbn import MISSING


def quantise(vectors: Doubles, centres: Doubles) -> Ints:
    """Return the index of the nearest centre to each vector, or `MISSING` for one with a NaN.

    `vectors` is shaped (rows, dimensions), and `centres` (codes, dimensions).
    """
    return _nearest(np.ascontiguousarray(vectors, float), np.ascontiguousarray(centres, float))


@kernel
def _nearest(vectors: Doubles, centres: Doubles) -> Ints:
    # These are loops because a matrix product would round differently for different numbers of
    # rows, and the result must not depend on how the audio is cut into blocks.
    codes = np.full(len(vectors), MISSING, np.int64)
    for row in range(len(vectors)):
        min_distance = np.inf
        for code in range(len(centres)):
            distance = 0.0
            for k in range(centres.shape[1]):
                distance += (vectors[row, k] - centres[code, k]) ** 2
            if distance < min_distance:
                codes[row] = code
                min_distance = distance
    return codes
