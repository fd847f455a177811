"""Checks posteriors from another recogniser, and puts them in the form that the search reads.

The search always steps by 10 ms through three states a phone. So its penalties and durations mean
the same for any input, and the lips can follow it as they follow synface's own network.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from synface._support.arrays import Floats, Ints
from synface.errors import SynfaceError
from synface.recognition.hmm import STATES_PER_PHONE
from synface.recognition.phone_set import PhoneSet
from synface.recognition.settings import DecoderSettings
from synface.timebase import FRAME_RATE

_SUM_TOLERANCE = 0.02  # which allows for float16, and for rounding in a text file
_FLOOR = 1e-10  # stands in for a probability of 0


def state_posteriors(posteriors: ArrayLike, phones: PhoneSet) -> Floats:
    """Return checked posteriors with a column for each state, and none of them quite 0.

    Raises:
        SynfaceError: They have the wrong shape, or are not probabilities.
    """
    values = _as_matrix(posteriors, phones.columns)
    _check_probabilities(values)
    if values.shape[1] == phones.columns:
        values = np.repeat(values / STATES_PER_PHONE, STATES_PER_PHONE, axis=1)
    missing_columns = phones.model.header.states - values.shape[1]  # those of an added silence
    return np.maximum(np.pad(values, ((0, 0), (0, missing_columns))), np.float32(_FLOOR))


def input_frames(steps: Ints, frame_rate: float) -> Ints:
    """Return the input's frame that holds the middle of each of these 10 ms steps."""
    return np.floor((steps + 0.5) * frame_rate / FRAME_RATE).astype(np.int64)


def steps_within(frames: int, frame_rate: float) -> int:
    """Return how many 10 ms steps have their middle in the input's first so many frames."""
    estimate = round(frames * FRAME_RATE / frame_rate)
    nearby = np.arange(max(estimate - 1, 0), estimate + 2)
    return int(nearby[input_frames(nearby, frame_rate) >= frames][0])


def in_steps(settings: DecoderSettings, frame_rate: float) -> DecoderSettings:
    """Convert the settings' look-ahead from frames at this rate to the 10 ms steps that fit."""
    if settings.look_ahead == "unlimited":
        return settings
    return replace(settings, look_ahead=int(settings.look_ahead * FRAME_RATE / frame_rate + 1e-9))


def _as_matrix(posteriors: ArrayLike, phones: int) -> Floats:
    try:
        values = np.asarray(posteriors)
    except (TypeError, ValueError, RuntimeError) as error:  # such as a tensor on a GPU
        raise SynfaceError(f"the posteriors are not an array of numbers: {error}") from None
    if values.dtype.kind not in "fiub":
        raise SynfaceError(f"the posteriors must be real numbers, not {values.dtype}")
    widths = phones, STATES_PER_PHONE * phones
    if values.shape == (0,):
        return np.zeros((0, phones), np.float32)
    if values.ndim != 2 or values.shape[1] not in widths:
        is_transposed = values.ndim == 2 and len(values) in widths
        raise SynfaceError(
            f"the posteriors of {phones} phones must be shaped (frames, {widths[0]}) or "
            f"(frames, {widths[1]}), not {values.shape}" + "; transpose them" * is_transposed
        )
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(values, np.float32)


def _check_probabilities(values: Floats) -> None:
    if (values < 0).any() or (values > 1 + _SUM_TOLERANCE).any():
        raise SynfaceError(
            "the posteriors must be probabilities from 0 to 1, but these look like logits or "
            "log-probabilities; apply a softmax to each row"
        )
    sums = values.sum(axis=1)
    wrong_rows = np.flatnonzero(~(np.abs(sums - 1) <= _SUM_TOLERANCE))  # NaN is wrong too
    if len(wrong_rows):
        row = wrong_rows[0]
        raise SynfaceError(
            f"each row of the posteriors must sum to 1, but row {row} sums to {sums[row]:.3g}"
        )
