"""K-means codebooks, which turn vectors into the network's discrete values."""

import numpy as np

from synface._support.arrays import Doubles, Ints
from synface._support.jit import kernel
from synface.animation.articulator.dbn import MISSING


def quantise(vectors: Doubles, centres: Doubles) -> Ints:
    """The nearest centre to each row, or MISSING for a row with a NaN."""
    return _nearest(np.ascontiguousarray(vectors, float), np.ascontiguousarray(centres, float))


@kernel
def _nearest(vectors: Doubles, centres: Doubles) -> Ints:
    """A matrix product would round differently for different numbers of rows."""
    codes = np.full(len(vectors), MISSING, np.int64)
    for row in range(len(vectors)):
        least = np.inf
        for code in range(len(centres)):
            distance = 0.0
            for k in range(centres.shape[1]):
                distance += (vectors[row, k] - centres[code, k]) ** 2
            if distance < least:
                codes[row], least = code, distance
    return codes
