"""A random number generator for compiled code.

Its numbers depend on the seed alone, whatever other streams and threads do.
"""

import math

import numpy as np

from synface._support.jit import leaf
from synface._support.structs import Struct

# Park and Miller's generator.
_MODULUS = 2**31 - 1
_MULTIPLIER = 48_271

_MAX_LOG_RATIO = 1.6  # of an interval to its median: about ln 5


class Rng(Struct):
    """The state of one generator."""

    state: int


def make_rng(seed: int, part: int) -> Rng:
    """Return a generator for the part of the face with this number. Each part's is independent."""
    return Rng(state=int(np.random.default_rng([seed, part]).integers(1, _MODULUS)))


@leaf
def uniform(rng: Rng) -> float:
    """Draw a number from 0 to 1."""
    rng.state = rng.state * _MULTIPLIER % _MODULUS
    return rng.state / _MODULUS


@leaf
def triangular(rng: Rng, limit: float) -> float:
    """Draw a number from `-limit` to `limit`, most often near 0."""
    return limit * (uniform(rng) - uniform(rng))


@leaf
def random_interval(rng: Rng, median: float) -> int:
    """Draw a whole number from a fifth of `median` to five times it.

    The distribution is skewed, as the intervals between a body's movements are.
    """
    return int(median * math.exp(triangular(rng, _MAX_LOG_RATIO)))
