"""The kinds of random draw that several augmentations share."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from synface._support.arrays import Doubles

T = TypeVar("T")


def chance(probability: float, rng: Generator) -> bool:
    """Return True with this probability.

    Unlike `rng.random() < probability`, it draws no number for a probability of 0. So a new
    augmentation that is off by default leaves the examples of existing recipes as they are.
    """
    return probability > 0 and rng.random() < probability


def pick(items: Sequence[T], rng: Generator) -> T:
    """Return one of the items, each with the same probability."""
    return items[int(rng.integers(len(items)))]


def log_uniform(low: float, high: float, rng: Generator) -> float:
    """Draw a number between `low` and `high`, uniformly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def log_uniform_array(low: float, high: float, count: int, rng: Generator) -> Doubles:
    """Draw `count` numbers between `low` and `high`, uniformly on a logarithmic scale."""
    return np.exp(rng.uniform(np.log(low), np.log(high), count))
