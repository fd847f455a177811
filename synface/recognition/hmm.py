"""The numbering of HMM states.

Each phone is a left-to-right HMM of three states, and phone p has the states 3p, 3p + 1 and 3p + 2.
Both Python and compiled code can call the functions that are marked `register_jitable`.
"""

from typing import Any, TypeVar

import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike, NDArray

from synface._support.arrays import Floats, Ints
from synface._support.jit import leaf

STATES_PER_PHONE = 3
FIRST, MIDDLE, LAST = range(STATES_PER_PHONE)  # the positions of a state within its phone
Numbers = TypeVar("Numbers", int, NDArray[Any])


@register_jitable
def state_of(phone: Numbers, position: int) -> Numbers:
    """Return the state of a phone at `position`, which is FIRST, MIDDLE or LAST."""
    return STATES_PER_PHONE * phone + position


@register_jitable
def phone_of(state: Numbers) -> Numbers:
    """Return the phone to which a state belongs."""
    return state // STATES_PER_PHONE


@register_jitable
def position_of(state: Numbers) -> Numbers:
    """Return the position of a state within its phone: FIRST, MIDDLE or LAST."""
    return state % STATES_PER_PHONE


def middle_state(phone: int) -> int:
    """Return a phone's middle state, which is where a sustained phone stays."""
    return state_of(phone, MIDDLE)


def states_of(phones: ArrayLike) -> Ints:
    """Return all states of each phone, along a new last axis of length STATES_PER_PHONE."""
    return STATES_PER_PHONE * np.asarray(phones, np.int64)[..., None] + np.arange(STATES_PER_PHONE)


def phone_starts(states: NDArray[Any]) -> Ints:
    """Return the frames of a path at which a phone begins, even if it is the same one again."""
    phones, positions = np.divmod(states, STATES_PER_PHONE)
    phone_changes = np.diff(phones, prepend=-1) != 0
    phone_restarts = np.diff(positions, prepend=0) < 0
    return np.flatnonzero(phone_changes | phone_restarts)


def sum_by_phone(values: NDArray[Any]) -> NDArray[Any]:
    """Sum over the states of each phone, which turns (..., states) into (..., phones)."""
    phones = values.shape[-1] // STATES_PER_PHONE
    return values.reshape(*values.shape[:-1], phones, STATES_PER_PHONE).sum(axis=-1)


@leaf
def phone_mass(posteriors: Floats, phone: int) -> float:
    """Return a phone's posterior: the sum over its states in one frame's state posteriors."""
    first = np.uint64(STATES_PER_PHONE * phone)
    return posteriors[first] + posteriors[first + np.uint64(1)] + posteriors[first + np.uint64(2)]
