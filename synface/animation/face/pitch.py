"""Tracks the voice's pitch every 10 ms, by normalised autocorrelation at 4 kHz."""

import math

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Struct, Vector
from synface.animation.face.denormals import DENORMAL_GUARD
from synface.timebase import FRAME_RATE

UNVOICED = 0.0  # in place of a pitch
_RATE = 4000  # Hz, to which the audio is decimated

# In samples at that rate.
_HOP = _RATE // FRAME_RATE
_WINDOW = 96
_MIN_PERIOD = 4  # 1,000 Hz
_MAX_PERIOD = 64  # 62 Hz

# The coefficients of two one-pole filters, which leave the first harmonics and no offset.
_LOW_PASS = 0.5
_HIGH_PASS = 0.06

_MAX_SUM = 1e9  # of the input samples in one decimated sample; beyond it, they count as 0
_MIN_ENERGY = 1e-7  # of a window; below it, the frame is unvoiced
_MIN_CORRELATION = 0.55  # likewise
# Multiples of the period correlate well too. So the true period is the shortest whose peak has
# this share of the best correlation.
_MIN_SHARE_OF_BEST = 0.88
_HISTORY_FRAMES = 1 << 13  # a script or the teacher may decide a frame a minute late


class PitchTrack(Struct):
    """One stream's pitch tracker, and the pitches of its recent frames."""

    input_rate: int  # in Hz
    recent: Vector[np.float32]  # (_MAX_PERIOD + _WINDOW,): the newest filtered samples
    correlations: Vector[np.float32]  # scratch space, by period
    semitones: Vector[np.float32]  # above 1 Hz; a ring, with frame t at t % _HISTORY_FRAMES
    frames: int = 0  # finished so far
    hop_filled: int = 0  # the samples that the next frame has so far
    # Each decimated sample is the mean of some input samples. These are for the next one.
    phase: int = 0  # it is complete when this reaches `input_rate`
    total: float = 0.0
    count: int = 0
    # The two filters' states.
    low_passed: float = 0.0
    rumble: float = 0.0


def make_pitch_track(rate: int) -> PitchTrack:
    """Return an empty track for audio at `rate` Hz."""
    return PitchTrack(
        input_rate=rate,
        recent=np.zeros(_MAX_PERIOD + _WINDOW, np.float32),
        correlations=np.zeros(_MAX_PERIOD + 1, np.float32),
        semitones=np.zeros(_HISTORY_FRAMES, np.float32),
    )


@stage
def track_pitch(track: PitchTrack, samples: Floats) -> None:
    """Take the next mono samples, and record the pitch of each frame that they complete."""
    recent = track.recent
    input_rate = track.input_rate
    phase = track.phase
    total = track.total
    count = track.count
    for sample in samples:
        total += sample
        count += 1
        phase += _RATE
        if phase < input_rate:
            continue
        mean = total / count if abs(total) < _MAX_SUM else 0.0  # NaN fails the test too
        total = 0.0
        count = 0
        phase -= input_rate
        track.low_passed += _LOW_PASS * (mean - track.low_passed) + DENORMAL_GUARD
        track.rumble += _HIGH_PASS * (track.low_passed - track.rumble)
        recent[len(recent) - _HOP + track.hop_filled] = track.low_passed - track.rumble
        track.hop_filled += 1
        if track.hop_filled == _HOP:
            _end_frame(track)
    track.phase = phase
    track.total = total
    track.count = count


@leaf
def pitch_at(track: PitchTrack, frame: int) -> float:
    """Return a frame's pitch in semitones above 1 Hz, or `UNVOICED`.

    A frame that is not finished yet gets the pitch of the newest one that is.
    """
    return track.semitones[max(min(frame, track.frames - 1), 0) % _HISTORY_FRAMES]


@leaf
def _end_frame(track: PitchTrack) -> None:
    """Record the newest frame's pitch, and shift `recent` by one hop."""
    recent = track.recent
    frame = track.frames
    # A head is slow, so odd frames can repeat the estimate before them.
    pitch = pitch_at(track, frame) if frame % 2 else _estimate_pitch(track)
    track.semitones[frame % _HISTORY_FRAMES] = pitch
    track.frames = frame + 1
    track.hop_filled = 0
    later = recent[_HOP:]
    for i in range(len(later)):
        recent[i] = later[i]


@leaf
def _estimate_pitch(track: PitchTrack) -> float:
    """Return the pitch of the newest window in semitones above 1 Hz, or `UNVOICED`."""
    recent = track.recent
    correlations = track.correlations
    window = track.recent[_MAX_PERIOD:]
    energy = np.float32(0.0)
    for i in range(_WINDOW):
        energy += window[i] * window[i]
    if energy < _MIN_ENERGY:
        return UNVOICED

    best = 0.0
    for period in range(_MIN_PERIOD - 1, _MAX_PERIOD + 1):
        lagged = recent[_MAX_PERIOD - period :]
        product = np.float32(0.0)
        lagged_energy = np.float32(0.0)
        for i in range(_WINDOW):
            product += window[i] * lagged[i]
            lagged_energy += lagged[i] * lagged[i]
        correlations[period] = 2 * product / (energy + lagged_energy)
        best = max(best, correlations[period])

    for period in range(_MIN_PERIOD, _MAX_PERIOD):
        before = correlations[period - 1]
        here = correlations[period]
        after = correlations[period + 1]
        is_peak = before < here >= after
        if is_peak and here > max(_MIN_SHARE_OF_BEST * best, _MIN_CORRELATION):
            # The top of the parabola through those three points.
            exact_period = period + 0.5 * (before - after) / (before - 2 * here + after)
            return 12 / math.log(2) * math.log(_RATE / exact_period)
    return UNVOICED
