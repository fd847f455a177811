"""Fits a K-means codebook. This is apart from `codebook` because only training needs SciPy."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from synface._support.arrays import Doubles

_MAX_VECTORS = 40_000  # more take longer and barely move the centres
_ITERATIONS = 25


def fit_codebook(vectors: Doubles, size: int) -> Doubles:
    """Cluster the rows of `vectors` that have no NaN. The same rows always give the same result.

    Returns:
        The centres, shaped (size, dimensions), in order of their first column. With fewer than
        `size` different vectors, the last centre is repeated.
    """
    rng = np.random.default_rng(0)
    complete = vectors[~np.isnan(vectors).any(axis=1)]
    sample = rng.permutation(complete)[:_MAX_VECTORS]
    initial_centres = rng.permutation(np.unique(sample, axis=0))[:size]
    with warnings.catch_warnings(action="ignore"):  # an empty cluster keeps its centre
        centres, _ = kmeans2(sample, initial_centres, _ITERATIONS, minit="matrix")
    order = np.argsort(centres[:, 0], kind="stable")
    return centres[np.pad(order, (0, size - len(order)), mode="edge")]
