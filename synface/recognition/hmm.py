"""Each phone is a left-to-right HMM of three states. All states are numbered in one row."""

from typing import Any, TypeVar

import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike, NDArray

from synface._support.arrays import Floats, Ints
from synface._support.jit import leaf

STATES_PER_PHONE = 3
FIRST, MIDDLE, LAST = range(STATES_PER_PHONE)
Numbers = TypeVar("Numbers", int, NDArray[Any])


@register_jitable
def state_of(phone: Numbers, position: int) -> Numbers:
    return STATES_PER_PHONE * phone + position


@register_jitable
def phone_of(state: Numbers) -> Numbers:
    return state // STATES_PER_PHONE


@register_jitable
def position_of(state: Numbers) -> Numbers:
    """FIRST, MIDDLE or LAST."""
    return state % STATES_PER_PHONE


def middle_state(phone: int) -> int:
    """The state that a held phone stays in."""
    return state_of(phone, MIDDLE)


def states_of(phones: ArrayLike) -> Ints:
    """Phones (...) -> their states (..., STATES_PER_PHONE)."""
    return STATES_PER_PHONE * np.asarray(phones, np.int64)[..., None] + np.arange(STATES_PER_PHONE)


def phone_starts(states: NDArray[Any]) -> Ints:
    """The frames of a path at which a phone begins, even if it is the same one again."""
    phones, positions = np.divmod(states, STATES_PER_PHONE)
    return np.flatnonzero((np.diff(phones, prepend=-1) != 0) | (np.diff(positions, prepend=0) < 0))


def sum_by_phone(values: NDArray[Any]) -> NDArray[Any]:
    """(..., states) -> (..., phones)."""
    phones = values.shape[-1] // STATES_PER_PHONE
    return values.reshape(*values.shape[:-1], phones, STATES_PER_PHONE).sum(axis=-1)


@leaf
def phone_mass(posteriors: Floats, phone: int) -> float:
    """The sum of one phone's states in a row of posteriors."""
    first = np.uint64(STATES_PER_PHONE * phone)
    return posteriors[first] + posteriors[first + np.uint64(1)] + posteriors[first + np.uint64(2)]
