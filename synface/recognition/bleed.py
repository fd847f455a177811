"""Finds bleed: the frames in which one channel holds only a voice that is louder on another.

Another channel being louder is not enough, since it may carry music, or a caller who talks at the
same time. Its level must also have been rising and falling together with this channel's.
"""

import math

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Struct, Vector
from synface.recognition.network import Batch
from synface.timebase import FRAME_RATE, SAMPLE_RATE

BLEED = -1.0  # marks a frame of bleed, in place of the speaker detector's probability

_MARGIN_DB = 5.0  # by which the other channel is louder; a stereo pair's two sides differ by less
_PEAK_FALL_DB = 0.5  # each frame; so slow that the held peak covers a room's reverberation
_OWN_PEAK_FALL_DB = 1.0  # the same for the speaker's own sounds; softer ones may be consonants
_TREND_RATE = 0.15  # the share of the way that a trend follows its level, in each frame
_CORRELATION_RATE = 1 / 300  # the weight of a frame in the correlation of two channels
_MIN_CORRELATION = 0.45
_MAX_DEVIATION_DB = 10.0  # so that one jump from digital silence does not decide the correlation
_PRE_EMPHASIS = 0.9  # removes rumble, which says nothing about who is speaking
_MAX_SAMPLE = 1e6  # a larger sample, or NaN, counts as 0
_SILENCE_POWER = 1e-10
_SILENCE_DB = -100.0  # the level of that power


class _BleedState(Struct):
    """One stream's state. The arrays have a value for each channel, and channel 0 is the speaker's.

    A channel's deviation is its level minus its trend. The three running means of deviations cover
    only the frames in which that channel was louder than channel 0.

    Attributes:
        rate: The sample rate, in Hz.
        previous: The last sample.
        energy: The energy of the unfinished frame.
        peak_db: The level, with its peaks held and slowly falling.
        trend_db: The smoothed level.
        products: The running mean of the channel's deviation times channel 0's.
        squares: The running mean of the channel's squared deviation.
        own_squares: The running mean of channel 0's squared deviation.
        samples: The samples so far.
        frames: The frames so far.
        own_peak_db: The held peak of those sounds on channel 0 that no other channel explains.
        is_bleed: Whether the last frame was bleed.
    """

    rate: int
    previous: Vector[np.float64]
    energy: Vector[np.float64]
    peak_db: Vector[np.float64]
    trend_db: Vector[np.float64]
    products: Vector[np.float64]
    squares: Vector[np.float64]
    own_squares: Vector[np.float64]
    samples: int = 0
    frames: int = 0
    own_peak_db: float = _SILENCE_DB
    is_bleed: bool = False


class BleedFinder:
    """Finds the bleed in one stream, and queues each frame's result until `suppress` uses it.

    Args:
        sample_rate: Of the audio, in Hz.
        channels: The number of channels in each block.
    """

    def __init__(self, sample_rate: int, channels: int) -> None:
        self.channels = channels
        self._state = _BleedState(
            rate=sample_rate,
            previous=np.zeros(channels),
            energy=np.zeros(channels),
            peak_db=np.full(channels, _SILENCE_DB),
            trend_db=np.full(channels, _SILENCE_DB),
            products=np.zeros(channels),
            squares=np.zeros(channels),
            own_squares=np.zeros(channels),
        )
        self._queued = np.zeros(0, bool)

    def push(self, block: Floats) -> None:
        """Take float32 samples, shaped (n, channels), with the speaker's channel first."""
        is_bleed = np.empty(len(block) * FRAME_RATE // self._state.rate + 1, bool)
        count = _find_bleed(self._state, block, is_bleed)
        self._queued = np.concatenate([self._queued, is_bleed[:count]])

    def suppress(self, batch: Batch, member: int) -> None:
        """Write BLEED over the detector's output for a member's frames, wherever they are bleed."""
        first, end = batch.starts[member : member + 2]
        near_probabilities = batch.near_probabilities[first:end]
        is_bleed = self._queued[: len(near_probabilities)]
        self._queued = self._queued[len(near_probabilities) :]
        near_probabilities[: len(is_bleed)][is_bleed] = BLEED
        if self._state.is_bleed:  # the frames that pad a stream's end go on as it ended
            near_probabilities[len(is_bleed) :] = BLEED


def compile_bleed() -> None:
    """Compile the bleed finder now, so that this does not happen while someone is speaking."""
    BleedFinder(SAMPLE_RATE, 2).push(np.zeros((0, 2), np.float32))


@stage
def _find_bleed(state: _BleedState, block: Floats, is_bleed: np.ndarray) -> int:
    """Write whether each frame that `block` completes is bleed, and return the number of frames."""
    previous = state.previous
    energy = state.energy
    count = 0
    for n in range(len(block)):
        for channel in range(len(energy)):
            sample = float(block[n, channel]) if abs(block[n, channel]) < _MAX_SAMPLE else 0.0
            emphasised = sample - _PRE_EMPHASIS * previous[channel]
            energy[channel] += emphasised * emphasised
            previous[channel] = sample
        state.samples += 1
        if state.samples * FRAME_RATE >= (state.frames + 1) * state.rate:
            state.is_bleed = _finish_frame(state)
            is_bleed[count] = state.is_bleed
            state.frames += 1
            count += 1
    return count


@leaf
def _finish_frame(state: _BleedState) -> bool:
    """Update the levels from a completed frame, and return whether the frame is bleed.

    It is bleed if a louder, correlated channel explains it, and it is above the held peak of the
    speaker's own sounds.
    """
    is_explained = False
    own_db = 0.0
    own_deviation = 0.0
    for channel in range(len(state.energy)):
        level_db = 10 * math.log10(state.energy[channel] * FRAME_RATE / state.rate + _SILENCE_POWER)
        state.energy[channel] = 0.0
        state.peak_db[channel] = max(level_db, state.peak_db[channel] - _PEAK_FALL_DB)
        deviation = level_db - state.trend_db[channel]
        deviation = min(max(deviation, -_MAX_DEVIATION_DB), _MAX_DEVIATION_DB)
        state.trend_db[channel] += _TREND_RATE * (level_db - state.trend_db[channel])
        if channel == 0:
            own_db = level_db
            own_deviation = deviation
        elif state.peak_db[channel] > own_db + _MARGIN_DB:
            is_explained |= _update_correlation(state, channel, deviation, own_deviation)
    state.own_peak_db -= _OWN_PEAK_FALL_DB
    if not is_explained:
        state.own_peak_db = max(state.own_peak_db, own_db)
    return own_db > state.own_peak_db


@leaf
def _update_correlation(state: _BleedState, channel: int, other: float, own: float) -> bool:
    """Add a frame's deviations of `channel` and channel 0, and return whether they correlate."""
    state.products[channel] += _CORRELATION_RATE * (other * own - state.products[channel])
    state.squares[channel] += _CORRELATION_RATE * (other * other - state.squares[channel])
    state.own_squares[channel] += _CORRELATION_RATE * (own * own - state.own_squares[channel])
    spread = math.sqrt(state.squares[channel] * state.own_squares[channel])
    return state.products[channel] > _MIN_CORRELATION * spread
