"""Checks the samples that a caller pushes, and converts them to mono float32 from -1 to 1."""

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
_INT32_SAMPLES_TO_WARN = 8000  # that would all fit in int16

# The columns of a channel's polarity state. The first three are running means: of its product with
# the sum of the channels before it, of that sum's power, and of its own power.
_PRODUCT = 0
_SUM_POWER = 1
_OWN_POWER = 2
_SIGN = 3
_SMOOTHING = 1 / 4096  # the weight of one sample in those means
_DENORMAL_GUARD = 1e-30  # keeps them from decaying in silence to denormal numbers, which are slow
_GLITCH_LEVEL = 1e6  # larger samples, and NaN, are kept out of them
_INVERTED_CORRELATION = -0.5  # microphones in one room stay above this


class NoSuchChannelError(SynfaceError):
    """The chosen channel is beyond those that the audio has."""


class Mixer:
    """Converts one stream's blocks to mono float32. It keeps state, so each stream needs its own.

    Args:
        channel: The speaker's channel, counted from 1. None averages all channels, and inverts any
            that is wired in opposite polarity. With a channel, audio that has several is not mixed:
            it stays shaped (n, channels), with that one first. The engine needs the others to
            recognise bleed, and `own_channel` drops them.
    """

    def __init__(self, channel: int | None = None) -> None:
        self._channel = channel
        self._polarity = np.zeros((0, 0))  # a row for each channel
        self._rescaler = Rescaler()
        self._may_be_int16 = True  # no int32 sample has gone beyond the range of int16 yet
        self._small_int32_samples = 0

    def to_mono(self, samples: ArrayLike) -> Floats:
        """Convert the next block. The result may be the given array itself.

        Args:
            samples: Floats from -1 to 1, int16 or int32, shaped (n,) or (n, channels). Floats on
                the scale of int16 are scaled down.

        Raises:
            SynfaceError: The samples have another type, shape or scale, or lack the channel.
        """
        try:
            array = np.asarray(samples)
        except ValueError:
            raise SynfaceError("samples must have the shape (n,) or (n, channels)") from None
        if array.dtype is _FLOAT32 and array.ndim == 1 and array.flags.carray and not self._channel:
            return self._rescaler.rescale(array)
        scale = self._checked_scale(array, type(samples).__name__)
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
        """Convert a sound device's interleaved float32. Unless a channel is chosen, skip checks."""
        floats = np.ndarray((len(data) // (4 * channels), channels), _FLOAT32, data)
        return self.to_mono(floats) if self._channel else self._mix(floats, 1 / channels)

    def _mix(self, floats: Floats, gain: float) -> Floats:
        channels = floats.shape[1]
        if len(self._polarity) != channels:
            self._polarity = np.zeros((channels, _SIGN + 1))
            self._polarity[:, _SIGN] = 1.0
        mono = np.empty(len(floats), _FLOAT32)
        _mix_channels(floats, gain, self._polarity, mono)
        return mono

    def _checked_scale(self, array: NDArray[Any], type_name: str) -> float:
        """Check the type and shape, and return the factor that brings full scale to 1."""
        kind = array.dtype.kind
        item_bytes = array.dtype.itemsize
        if kind != "f" and (kind != "i" or item_bytes not in (2, 4)):
            given = type_name if kind in "SUO" else array.dtype  # bytes, text or other objects
            raise SynfaceError(
                f"samples must be an array of floats in -1..1 or of int16, not {given}"
            )
        if array.ndim != 1 and (array.ndim != 2 or not 1 <= array.shape[1] <= MAX_CHANNELS):
            raise SynfaceError(
                f"samples must have the shape (n,) or (n, channels), with at most {MAX_CHANNELS} "
                f"channels, not {array.shape}"
            )
        if kind == "i" and item_bytes == 4 and self._may_be_int16 and array.any():
            self._warn_if_really_int16(array)
        return 2.0 ** (1 - 8 * item_bytes) if kind == "i" else 1.0

    def _warn_if_really_int16(self, array: NDArray[Any]) -> None:
        """Warn once of int32 samples that were widened from int16 without being scaled up."""
        self._may_be_int16 = array.min() >= -(2**15) and array.max() <= 2**15
        if (array & 255).any():  # quiet 24-bit audio is small too, but its lowest byte is 0
            self._small_int32_samples += len(array)
        if self._may_be_int16 and self._small_int32_samples >= _INT32_SAMPLES_TO_WARN:
            self._may_be_int16 = False
            warnings.warn(
                "these int32 samples stay within 32768, the scale of int16; push them as int16",
                SynfaceWarning,
                stacklevel=5,  # the caller of a stream's `push`
            )


def to_mono(samples: ArrayLike) -> Floats:
    """Convert a whole recording to mono float32, as `Mixer.to_mono` does."""
    return Mixer().to_mono(samples)


def own_channel(samples: Floats) -> Floats:
    """Return the speaker's mono samples from a block that a `Mixer` gave."""
    return samples if samples.ndim == 1 else np.ascontiguousarray(samples[:, 0])


def check_channels(count: int) -> int:
    """Return a file's channel count, or raise SynfaceError if it is not from 1 to 64."""
    if not 1 <= count <= MAX_CHANNELS:
        raise SynfaceError(f"it has {count} channels; 1 to {MAX_CHANNELS} work")
    return count


@stage
def _mix_channels(channels: Floats, gain: float, polarity: Doubles, mono: Floats) -> None:
    """Write the sum of the channels, times `gain`, to `mono`.

    A channel that is wired in opposite polarity would cancel the voice. So one is inverted when its
    correlation with the sum so far is strongly negative, and restored when that is positive again.
    """
    for n in range(len(channels)):
        total = float(channels[n, 0])
        for c in range(1, channels.shape[1]):
            sample = float(channels[n, c])
            state = polarity[c]
            if abs(total) + abs(sample) < _GLITCH_LEVEL:
                product = state[_PRODUCT]
                product += _SMOOTHING * (total * sample - product + _DENORMAL_GUARD)
                state[_PRODUCT] = product
                sum_power = state[_SUM_POWER]
                sum_power += _SMOOTHING * (total * total - sum_power + _DENORMAL_GUARD)
                state[_SUM_POWER] = sum_power
                own_power = state[_OWN_POWER]
                own_power += _SMOOTHING * (sample * sample - own_power + _DENORMAL_GUARD)
                state[_OWN_POWER] = own_power
                if product >= 0:
                    state[_SIGN] = 1.0
                elif product * product > _INVERTED_CORRELATION**2 * sum_power * own_power:
                    state[_SIGN] = -1.0
            total += state[_SIGN] * sample
        mono[n] = gain * total
