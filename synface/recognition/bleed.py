"""Finds bleed: the frames in which one channel holds only a voice that is louder on another.

Another channel being louder is not enough, since it may carry music, or a caller who talks at the
same time. Its level must also have been rising and falling together with this channel's.
"""

import math

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Struct, Vector
from synface.timebase import FRAME_RATE, SAMPLE_RATE

BLEED = -1.0  # in place of the speaker detector's probability
_MARGIN_DB = 5.0  # by which the other channel is louder; a stereo pair's two sides differ by less
_FALL_DB = 0.5  # of a held level in each frame, which covers a room's reverberation
_OWN_FALL_DB = 1.0  # the same for this channel's own sounds; what is softer may be their consonants
_SMOOTHING = 0.15  # the share of the way that a trend follows its level, in each frame
_MEMORY = 1 / 300  # the weight of a frame in the correlation of two channels
_LEAST_CORRELATION = 0.45
_LARGEST_STEP_DB = 10.0  # so that one jump from digital silence does not decide the correlation


class Bleed(Struct):
    """One stream's state. The arrays have a value for each channel, and channel 0 is its own."""

    rate: int
    previous: Vector[np.float64]  # the last sample
    energy: Vector[np.float64]  # of the frame so far
    held_db: Vector[np.float64]
    trend_db: Vector[np.float64]
    # Running means over the frames in which a channel was the louder, of steps from the trend:
    products: Vector[np.float64]  # its step times channel 0's,
    squares: Vector[np.float64]  # its own squared,
    own_squares: Vector[np.float64]  # and channel 0's squared
    samples: int = 0  # so far
    frames: int = 0
    own_db: float = -100.0  # the held level of channel 0's sounds that no other channel explains
    is_bleed: bool = False  # the last frame


class BleedFinder:
    """Finds the bleed in one stream, and keeps each frame's verdict until it is asked for."""

    def __init__(self, sample_rate: int, channels: int) -> None:
        self.channels = channels
        previous, energy, products, squares, own_squares = np.zeros((5, channels))
        held_db, trend_db = np.full((2, channels), -100.0)
        self._state = Bleed(
            rate=sample_rate, previous=previous, energy=energy, held_db=held_db, trend_db=trend_db,
            products=products, squares=squares, own_squares=own_squares,
        )  # fmt: skip
        self._waiting = np.zeros(0, bool)

    def push(self, block: Floats) -> None:
        """Take float32 samples, shaped (n, channels), with the stream's own channel first."""
        found = np.empty(len(block) * FRAME_RATE // self._state.rate + 1, bool)
        count = _find_bleed(self._state, block, found)
        self._waiting = np.concatenate([self._waiting, found[:count]])

    def suppress(self, nearness: Floats) -> None:
        """Put BLEED in `nearness`, the detector's probabilities for the next frames, where due."""
        is_bleed, self._waiting = self._waiting[: len(nearness)], self._waiting[len(nearness) :]
        nearness[: len(is_bleed)][is_bleed] = BLEED
        if self._state.is_bleed:  # the frames that pad a stream's end go on as it ended
            nearness[len(is_bleed) :] = BLEED


def compile_bleed() -> None:
    """Compile now what only a stream with several channels needs, and not while someone speaks."""
    BleedFinder(SAMPLE_RATE, 2).push(np.zeros((0, 2), np.float32))


@stage
def _find_bleed(bleed: Bleed, block: Floats, found: np.ndarray) -> int:
    """Write whether each frame that `block` completes is bleed, and return their count."""
    previous, energy = bleed.previous, bleed.energy
    count = 0
    for n in range(len(block)):
        for channel in range(len(energy)):
            sample = float(block[n, channel]) if abs(block[n, channel]) < 1e6 else 0.0
            emphasised = sample - 0.9 * previous[channel]  # rumble says nothing of who speaks
            energy[channel] += emphasised * emphasised
            previous[channel] = sample
        bleed.samples += 1
        if bleed.samples * FRAME_RATE >= (bleed.frames + 1) * bleed.rate:
            found[count] = bleed.is_bleed = _end_frame(bleed)
            bleed.frames += 1
            count += 1
    return count


@leaf
def _end_frame(bleed: Bleed) -> bool:
    """Return whether a louder channel that leaks into channel 0 explains this frame's sound."""
    is_explained = False
    own_db = own_step = 0.0
    for channel in range(len(bleed.energy)):
        level_db = 10 * math.log10(bleed.energy[channel] * FRAME_RATE / bleed.rate + 1e-10)
        bleed.energy[channel] = 0.0
        bleed.held_db[channel] = max(level_db, bleed.held_db[channel] - _FALL_DB)
        step = min(max(level_db - bleed.trend_db[channel], -_LARGEST_STEP_DB), _LARGEST_STEP_DB)
        bleed.trend_db[channel] += _SMOOTHING * (level_db - bleed.trend_db[channel])
        if channel == 0:
            own_db, own_step = level_db, step
        elif bleed.held_db[channel] > own_db + _MARGIN_DB:
            is_explained |= _leaks(bleed, channel, step, own_step)
    bleed.own_db -= _OWN_FALL_DB
    if not is_explained:
        bleed.own_db = max(bleed.own_db, own_db)
    return own_db > bleed.own_db


@leaf
def _leaks(bleed: Bleed, channel: int, step: float, own_step: float) -> bool:
    """Add a frame to a channel's correlation with channel 0, and return whether that is high."""
    bleed.products[channel] += _MEMORY * (step * own_step - bleed.products[channel])
    bleed.squares[channel] += _MEMORY * (step * step - bleed.squares[channel])
    bleed.own_squares[channel] += _MEMORY * (own_step * own_step - bleed.own_squares[channel])
    spread = math.sqrt(bleed.squares[channel] * bleed.own_squares[channel])
    return bleed.products[channel] > _LEAST_CORRELATION * spread
