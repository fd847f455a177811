"""Whatever a caller pushes, as the mono float32 that the kernels take."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from synface._support.arrays import Doubles, Floats
from synface._support.jit import stage
from synface.audio.scale import Rescaler
from synface.errors import SynfaceError, SynfaceWarning

MAX_CHANNELS = 64
_FLOAT32 = np.dtype(np.float32)
_MEMORY = 1 / 4096  # the weight of a sample in the comparison of two channels
_OPPOSED = -0.5  # a correlation; microphones in one room stay above it
_EVIDENCE = 8000  # samples


class NoSuchChannelError(SynfaceError):
    pass


class Mixer:
    """One stream's way to mono. `channel` counts from 1; None mixes them all.

    With a `channel`, several channels stay apart, shaped (n, channels) with that one first. The
    engine needs the others to recognise bleed, and `own_channel` drops them.
    """

    def __init__(self, channel: int | None = None) -> None:
        self._channel = channel
        self._likeness = np.zeros((0, 0))
        self._rescaler = Rescaler()
        self._small, self._is_doubting = 0, True  # int32 samples that int16 could hold

    def to_mono(self, samples: ArrayLike) -> Floats:
        """Floats in -1..1, int16 or int32, shaped (n,) or (n, channels)."""
        try:
            array = np.asarray(samples)
        except ValueError:
            raise SynfaceError("samples must have the shape (n,) or (n, channels)") from None
        if array.dtype is _FLOAT32 and array.ndim == 1 and array.flags.carray and not self._channel:
            return self._rescaler.rescale(array)
        scale = self._scale(array, type(samples).__name__)
        channels = array if array.ndim == 2 else array[:, None]
        if self._channel:
            if self._channel > channels.shape[1]:
                raise NoSuchChannelError(
                    f"there is no channel {self._channel}, only {channels.shape[1]}"
                )
            channels = np.roll(channels, 1 - self._channel, axis=1)
        with np.errstate(all="ignore"):  # the resampler deals with NaN and infinity
            floats = np.multiply(channels, scale, dtype=np.float32, order="C")
        if array.dtype.kind == "f":
            floats = self._rescaler.rescale(floats)
        if floats.shape[1] == 1:
            return floats.ravel()
        return floats if self._channel else self._mix(floats, 1 / floats.shape[1])

    def floats_to_mono(self, data: bytearray, channels: int) -> Floats:
        """The same for a device's float32, with nothing to check."""
        floats = np.ndarray((len(data) // (4 * channels), channels), _FLOAT32, data)
        return self.to_mono(floats) if self._channel else self._mix(floats, 1 / channels)

    def _mix(self, floats: Floats, gain: float) -> Floats:
        if len(self._likeness) != floats.shape[1]:
            self._likeness = np.tile([0.0, 0.0, 0.0, 1.0], (floats.shape[1], 1))
        _mix(floats, gain, self._likeness, mono := np.empty(len(floats), _FLOAT32))
        return mono

    def _scale(self, array: NDArray[Any], name: str) -> float:
        kind, size = array.dtype.kind, array.dtype.itemsize
        if kind != "f" and (kind != "i" or size not in (2, 4)):
            given = name if kind in "SUO" else array.dtype
            raise SynfaceError(
                f"samples must be an array of floats in -1..1 or of int16, not {given}"
            )
        if array.ndim != 1 and (array.ndim != 2 or not 1 <= array.shape[1] <= MAX_CHANNELS):
            raise SynfaceError(
                f"samples must have the shape (n,) or (n, channels), with at most {MAX_CHANNELS} "
                f"channels, not {array.shape}"
            )
        if (kind, size) == ("i", 4) and self._is_doubting and array.any():
            self._doubt_int32(array)
        return 2.0 ** (1 - 8 * size) if kind == "i" else 1.0

    def _doubt_int32(self, array: NDArray[Any]) -> None:
        self._is_doubting = array.min() >= -(2**15) and array.max() <= 2**15
        self._small += len(array) * bool((array & 255).any())  # quiet 24-bit sound has none there
        if self._is_doubting and self._small >= _EVIDENCE:
            self._is_doubting = False
            message = (
                "these int32 samples stay within 32768, the scale of int16; push them as int16"
            )
            warnings.warn(message, SynfaceWarning, stacklevel=5)


def to_mono(samples: ArrayLike) -> Floats:
    """A whole recording."""
    return Mixer().to_mono(samples)


def own_channel(samples: Floats) -> Floats:
    """Return the mono samples of a block that a Mixer gave, without any other channels."""
    return samples if samples.ndim == 1 else np.ascontiguousarray(samples[:, 0])


def check_channels(count: int) -> int:
    if not 1 <= count <= MAX_CHANNELS:
        raise SynfaceError(f"it has {count} channels; 1 to {MAX_CHANNELS} work")
    return count


@stage
def _mix(channels: Floats, gain: float, likeness: Doubles, mono: Floats) -> None:
    """Add the channels up. One that is wired in opposite phase to the sum so far is turned over.

    A row of `likeness` is the channel's recent product with that sum, both powers, and its sign.
    """
    for n in range(len(channels)):
        total = float(channels[n, 0])
        for c in range(1, channels.shape[1]):
            sample, row = float(channels[n, c]), likeness[c]
            if abs(total) + abs(sample) < 1e6:
                product = row[0] = row[0] + _MEMORY * (total * sample - row[0] + 1e-30)
                before = row[1] = row[1] + _MEMORY * (total * total - row[1] + 1e-30)
                own = row[2] = row[2] + _MEMORY * (sample * sample - row[2] + 1e-30)
                if product >= 0 or product * product > _OPPOSED**2 * before * own:
                    row[3] = 1.0 if product >= 0 else -1.0
            total += row[3] * sample
        mono[n] = gain * total
