"""Exponentials that vectorise; a call into the C library for each value would not."""

import math

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf

_LN_2 = math.log(2)
_LOG2_E = 1 / _LN_2


@leaf
def largest(values: Floats) -> np.float32:
    bits, top = values.view(np.int32), np.int32(-(2**31))
    for k in range(len(bits)):  # flipping a negative float's bits makes integers of the same order
        top = max(top, np.int32(bits[k] ^ (np.int32(bits[k] >> 31) & 0x7FFFFFFF)))
    return np.int32(top ^ (np.int32(top >> 31) & 0x7FFFFFFF)).view(np.float32)


@leaf
def softmax(logits: Floats, out: Floats) -> None:
    """Set out[:len(logits)]. Relative error is under 1e-5, and nothing falls below 1e-26."""
    top, total = largest(logits), np.float32(0)
    for k in range(len(logits)):
        power = max(logits[k] - top, np.float32(-55)) * np.float32(_LOG2_E)
        whole = np.rint(power)
        r = (power - whole) * np.float32(_LN_2)
        series = np.float32(1 / 6) + r * (np.float32(1 / 24) + r * np.float32(1 / 120))
        series = np.float32(1) + r * (np.float32(1) + r * (np.float32(0.5) + r * series))
        out[k] = series * np.int32((np.int32(whole) + 127) << 23).view(np.float32)
        total += out[k]
    for k in range(len(logits)):
        out[k] /= total
