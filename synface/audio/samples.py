"""Whatever a caller pushes, as the mono float32 that the kernels take."""

import numpy as np
from numpy.typing import ArrayLike

from synface._support.arrays import Floats
from synface.errors import SynfaceError

MAX_CHANNELS = 64
_FLOAT32 = np.dtype(np.float32)


def to_mono(samples: ArrayLike) -> Floats:
    try:
        array = np.asarray(samples)
    except ValueError:
        raise SynfaceError("samples must have the shape (n,) or (n, channels)") from None
    if array.dtype is _FLOAT32 and array.ndim == 1 and array.flags.carray:
        return array
    kind, size = array.dtype.kind, array.dtype.itemsize
    if kind != "f" and (kind != "i" or size not in (2, 4)):
        given = type(samples).__name__ if kind in "SUO" else array.dtype
        raise SynfaceError(f"samples must be an array of floats in -1..1 or of int16, not {given}")
    if array.ndim != 1 and (array.ndim != 2 or not 1 <= array.shape[1] <= MAX_CHANNELS):
        raise SynfaceError(
            f"samples must have the shape (n,) or (n, channels), with at most {MAX_CHANNELS} "
            f"channels, not {array.shape}"
        )
    if kind == "i" and array.ndim == 1:
        return np.multiply(array, 2.0 ** (1 - 8 * size), dtype=np.float32)
    channels = array.T if array.ndim == 2 else array[None]
    with np.errstate(all="ignore"):  # the resampler deals with NaN and infinity
        mono = channels[0].astype(np.float32)
        for channel in channels[1:]:
            mono += channel
        mono *= (2.0 ** (1 - 8 * size) if kind == "i" else 1.0) / len(channels)
    return mono
