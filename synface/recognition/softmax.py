"""A softmax that vectorises, which one that calls the C library's `exp` for each value does not."""

import math

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf

_LN_2 = math.log(2)
_LOG2_E = 1 / _LN_2
_MIN_LOGIT = -55  # below the largest one; lower logits are raised to this

# The layout of a float32.
_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127
_ALL_BUT_SIGN_BIT = 0x7FFFFFFF


@leaf
def _maximum(values: Floats) -> np.float32:
    """Return the largest value, by way of integers, whose maximum vectorises.

    Flipping all but the sign bit of each negative float gives integers in the floats' order.
    """
    bits = values.view(np.int32)
    top = np.int32(-(2**31))
    for k in range(len(bits)):
        top = max(top, np.int32(bits[k] ^ (np.int32(bits[k] >> 31) & _ALL_BUT_SIGN_BIT)))
    return np.int32(top ^ (np.int32(top >> 31) & _ALL_BUT_SIGN_BIT)).view(np.float32)


@leaf
def softmax(logits: Floats, out: Floats) -> None:
    """Write the softmax of `logits` to out[:len(logits)]. The two may be the same array.

    The relative error is under 1e-5, and no probability falls below 1e-26.
    """
    top = _maximum(logits)
    total = np.float32(0)
    for k in range(len(logits)):
        # exp(x) = 2 ** n * exp(r), for the whole n that makes r smallest. exp(r) is a Taylor
        # series, and 2 ** n is made by writing n into the exponent bits of a float.
        power = max(logits[k] - top, np.float32(_MIN_LOGIT)) * np.float32(_LOG2_E)
        n = np.rint(power)
        r = (power - n) * np.float32(_LN_2)
        series = np.float32(1 / 6) + r * (np.float32(1 / 24) + r * np.float32(1 / 120))
        series = np.float32(1) + r * (np.float32(1) + r * (np.float32(0.5) + r * series))
        two_to_the_n = np.int32((np.int32(n) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float32)
        out[k] = series * two_to_the_n
        total += out[k]
    for k in range(len(logits)):
        out[k] /= total
