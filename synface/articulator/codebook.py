"""K-means codebooks, which turn vectors into the network's discrete values."""

import warnings

import numpy as np

from synface.arrays import Doubles, Ints
from synface.articulator.dbn import MISSING
from synface.jit import kernel

_MOST_VECTORS = 40_000  # more take longer and barely move the centres
_ROUNDS = 25


def fit_codebook(vectors: Doubles, size: int) -> Doubles:
    """Centres (size, dimensions) in order of their first column, from the rows that have no NaN.

    With too few different vectors, the last centre is repeated.
    """
    from scipy.cluster.vq import kmeans2  # only training needs SciPy

    rng = np.random.default_rng(0)
    sample = rng.permutation(vectors[~np.isnan(vectors).any(axis=1)])[:_MOST_VECTORS]
    distinct = np.unique(sample, axis=0)
    with warnings.catch_warnings(action="ignore"):  # an empty cluster keeps its centre
        centres, _ = kmeans2(sample, rng.permutation(distinct)[:size], _ROUNDS, minit="matrix")
    order = np.argsort(centres[:, 0], kind="stable")
    return centres[np.pad(order, (0, size - len(order)), mode="edge")]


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
