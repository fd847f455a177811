"""The voice's pitch every 10 ms, by normalised autocorrelation at 4 kHz."""

import math

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Struct, Vector
from synface.timebase import FRAME_RATE

UNVOICED = 0.0
_RATE = 4000
_HOP = _RATE // FRAME_RATE
_COMPARED, _SHORTEST, _LONGEST = 96, 4, 64  # samples; the periods are of 1,000 and 62 Hz
_LEAST_LIKENESS = 0.55
_NEARLY = 0.88  # of the best likeness makes a shorter period the true one
_KEPT = 1 << 13  # frames: a script or the teacher may decide a minute late


class PitchTrack(Struct):
    rate: int
    recent: Vector[np.float32]  # (_LONGEST + _COMPARED,)
    likeness: Vector[np.float32]  # by period
    semitones: Vector[np.float32]  # over 1 Hz; frame t is at t % _KEPT
    frames: int = 0
    filled: int = 0  # of the last hop
    phase: int = 0
    total: float = 0.0  # of the input samples that the next one at _RATE is the mean of
    count: int = 0
    low: float = 0.0  # two filters, which leave the first harmonics and no offset
    rumble: float = 0.0


def make_pitch_track(rate: int) -> PitchTrack:
    sizes = _LONGEST + _COMPARED, _LONGEST + 1, _KEPT
    recent, likeness, semitones = (np.zeros(size, np.float32) for size in sizes)
    return PitchTrack(rate=rate, recent=recent, likeness=likeness, semitones=semitones)


@stage
def track_pitch(track: PitchTrack, samples: Floats) -> None:
    recent, rate, phase = track.recent, track.rate, track.phase
    total, count = track.total, track.count
    for sample in samples:
        total, count, phase = total + sample, count + 1, phase + _RATE
        if phase < rate:
            continue
        mean = total / count if abs(total) < 1e9 else 0.0  # which leaves NaN out too
        total, count, phase = 0.0, 0, phase - rate
        track.low += 0.5 * (mean - track.low) + 1e-20
        track.rumble += 0.06 * (track.low - track.rumble)
        recent[len(recent) - _HOP + track.filled] = track.low - track.rumble
        track.filled += 1
        if track.filled == _HOP:
            _end_frame(track)
    track.phase, track.total, track.count = phase, total, count


@leaf
def pitch_at(track: PitchTrack, frame: int) -> float:
    return track.semitones[max(min(frame, track.frames - 1), 0) % _KEPT]


@leaf
def _end_frame(track: PitchTrack) -> None:
    """A head is slow, so every other frame is enough."""
    recent, frame = track.recent, track.frames
    track.semitones[frame % _KEPT] = pitch_at(track, frame) if frame % 2 else _estimate(track)
    track.frames, track.filled = frame + 1, 0
    later = recent[_HOP:]
    for i in range(len(later)):
        recent[i] = later[i]


@leaf
def _estimate(track: PitchTrack) -> float:
    recent, likeness, newest = track.recent, track.likeness, track.recent[_LONGEST:]
    own, best = np.float32(0.0), 0.0
    for i in range(_COMPARED):
        own += newest[i] * newest[i]
    if own < 1e-7:
        return UNVOICED
    for period in range(_SHORTEST - 1, _LONGEST + 1):
        earlier, shared, other = recent[_LONGEST - period :], np.float32(0.0), np.float32(0.0)
        for i in range(_COMPARED):
            shared += newest[i] * earlier[i]
            other += earlier[i] * earlier[i]
        likeness[period] = 2 * shared / (own + other)
        best = max(best, likeness[period])
    for period in range(_SHORTEST, _LONGEST):
        before, here, after = likeness[period - 1], likeness[period], likeness[period + 1]
        if before < here >= after and here > max(_NEARLY * best, _LEAST_LIKENESS):
            exact = period + 0.5 * (before - after) / (before - 2 * here + after)
            return 12 / math.log(2) * math.log(_RATE / exact)
    return UNVOICED
