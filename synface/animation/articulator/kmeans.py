"""Fits a codebook. Only training needs SciPy."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from synface._support.arrays import Doubles

_MOST_VECTORS = 40_000  # more take longer and barely move the centres
_ROUNDS = 25


def fit_codebook(vectors: Doubles, size: int) -> Doubles:
    """Centres (size, dimensions) in order of their first column, from the rows that have no NaN.

    With too few different vectors, the last centre is repeated.
    """
    rng = np.random.default_rng(0)
    sample = rng.permutation(vectors[~np.isnan(vectors).any(axis=1)])[:_MOST_VECTORS]
    distinct = np.unique(sample, axis=0)
    with warnings.catch_warnings(action="ignore"):  # an empty cluster keeps its centre
        centres, _ = kmeans2(sample, rng.permutation(distinct)[:size], _ROUNDS, minit="matrix")
    order = np.argsort(centres[:, 0], kind="stable")
    return centres[np.pad(order, (0, size - len(order)), mode="edge")]
