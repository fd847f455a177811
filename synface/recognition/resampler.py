"""A streaming polyphase resampler that holds back less than 2 ms.

General-purpose streaming resamplers buffer far more (soxr: 37 ms at 48 kHz, 115 ms at 8 kHz).
Output sample n is the signal at exactly n / target seconds, so times never drift or shift.
"""

from functools import lru_cache
from math import gcd
from numbers import Real
from typing import NamedTuple

import numpy as np

from synface.arrays import Floats, Ints
from synface.errors import SynfaceError
from synface.jit import kernel
from synface.timebase import SAMPLE_RATE

MIN_RATE, MAX_RATE = 8_000, 192_000
_REACH_SECONDS = 0.0015  # of the filter, to each side
_MAX_PHASES = 640  # enough for every usual rate; others round to 1/640 of a sample
_LOUDEST = 8.0  # samples beyond this are clipped, so that no sum overflows


class Resampler(NamedTuple):
    taps: Floats  # (phases, width), shared between streams
    history: Floats  # (2 * width,): the newest `width` samples, stored twice to stay contiguous
    counters: Ints  # write position; 1/up input samples still needed before the next output
    up: int
    down: int


def check_rate(rate: float) -> int:
    if not isinstance(rate, Real) or not MIN_RATE <= rate <= MAX_RATE or rate != int(rate):
        raise SynfaceError(
            f"the sample rate must be a whole number from {MIN_RATE} to {MAX_RATE} Hz, not {rate!r}"
        )
    return int(rate)


def make_resampler(rate: int, target: int = SAMPLE_RATE) -> Resampler:
    common = gcd(rate, target)
    up, down = target // common, rate // common
    taps = _design(rate, target, min(up, _MAX_PHASES))
    width = taps.shape[1]
    counters = np.array([0, width // 2 * up], np.int64)
    return Resampler(taps, np.zeros(2 * width, np.float32), counters, up, down)


def resample(samples: Floats, rate: int, target: int = SAMPLE_RATE) -> Floats:
    """Resample a whole mono signal."""
    resampler = make_resampler(rate, target)
    padded = np.concatenate([samples, np.zeros(resampler.taps.shape[1])], dtype=np.float32)
    return push_samples(resampler, padded)[: -(-len(samples) * target // rate)]


@kernel
def samples_needed(resampler: Resampler, outputs: int) -> int:
    """How many input samples it takes to produce the first `outputs` output samples."""
    return (outputs - 1) * resampler.down // resampler.up + resampler.taps.shape[1] // 2 + 1


@kernel
def push_samples(resampler: Resampler, samples: Floats) -> Floats:
    """Return every output sample that `samples` completes. NaN and infinity count as 0."""
    taps, history, counters, up, down = resampler
    phases, width = taps.shape
    position, ahead = counters[0], counters[1]
    out = np.empty(len(samples) * up // down + up // down + 2, np.float32)
    count = 0
    for sample in samples:
        clean = min(max(sample, -_LOUDEST), _LOUDEST) if np.isfinite(sample) else 0.0
        history[position] = history[position + width] = clean
        position = position + 1 if position + 1 < width else 0
        while ahead < up:
            phase = np.uint64(ahead if phases == up else ahead * phases // up)
            total = np.float32(0.0)
            for k in range(width):
                total += taps[phase, k] * history[np.uint64(position + k)]
            out[count] = total
            count += 1
            ahead += down
        ahead -= up
    counters[0], counters[1] = position, ahead
    return out[:count]


@lru_cache(maxsize=16)
def _design(rate: int, target: int, phases: int) -> Floats:
    """A Kaiser-windowed sinc for each fractional position between two input samples."""
    if rate == target:
        return np.ones((1, 1), np.float32)
    reach = round(_REACH_SECONDS * rate)
    offsets = np.arange(-reach, reach + 1) - np.arange(phases)[:, None] / phases
    window = np.i0(6.0 * np.sqrt(1 - (offsets / (reach + 1)) ** 2))
    taps = np.sinc(0.96 * min(rate, target) / rate * offsets) * window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
