"""Chance that depends on the seed alone, whatever other streams and threads do."""

import math

import numpy as np

from synface._support.jit import leaf
from synface._support.structs import Struct

_MODULUS, _MULTIPLIER = 2**31 - 1, 48_271  # Park and Miller's generator


class Dice(Struct):
    state: int


def make_dice(seed: int, part: int) -> Dice:
    """Each part of the face has its own."""
    return Dice(state=int(np.random.default_rng([seed, part]).integers(1, _MODULUS)))


@leaf
def roll(dice: Dice) -> float:
    """From 0 to 1."""
    dice.state = dice.state * _MULTIPLIER % _MODULUS
    return dice.state / _MODULUS


@leaf
def around(dice: Dice, reach: float) -> float:
    """Within `reach` of 0, and mostly near it."""
    return reach * (roll(dice) - roll(dice))


@leaf
def wait(dice: Dice, usual: float) -> int:
    """From a fifth of `usual` to five times it: the intervals of a body are skewed."""
    return int(usual * math.exp(around(dice, 1.6)))
