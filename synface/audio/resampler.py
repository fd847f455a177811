"""A streaming polyphase resampler that holds back less than 2 ms.

General-purpose streaming resamplers buffer far more (soxr: 37 ms at 48 kHz, 115 ms at 8 kHz).
Output sample n is the signal at exactly n / target seconds, so times never drift or shift.
"""

from functools import lru_cache
from math import gcd
from numbers import Real

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Matrix, Struct, Vector
from synface.errors import SynfaceError
from synface.timebase import SAMPLE_RATE

MIN_RATE, MAX_RATE = 8_000, 192_000
_REACH_SECONDS = 0.0015  # of the filter, to each side
_MAX_PHASES = 640  # enough for every usual rate; others round to 1/640 of a sample
_AT_ONCE = 256
_ZERO = np.float32(0)
_LOUDEST = np.float32(8)  # samples beyond this are clipped, so that no sum overflows


class Resampler(Struct):
    taps: Matrix[np.float32]  # (phases, width), shared between streams
    recent: Vector[np.float32]  # the last width - 1 samples, then room for new ones
    sums: Vector[np.float32]  # room for one phase of their output
    up: int  # the ratio of the rates is up / down
    down: int
    ahead: int  # input still needed before the next output, in 1 / up of a sample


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
    recent, sums = (np.zeros(_AT_ONCE + more, np.float32) for more in (width - 1, 0))
    return Resampler(taps=taps, recent=recent, sums=sums, up=up, down=down, ahead=width // 2 * up)


def resample(samples: Floats, rate: int, target: int = SAMPLE_RATE) -> Floats:
    """Resample a whole mono signal."""
    resampler = make_resampler(rate, target)
    padded = np.concatenate([samples, np.zeros(resampler.taps.shape[1])], dtype=np.float32)
    resampled = push_samples(resampler, padded)
    return resampled[: -(-len(samples) * target // rate)]


def push_samples(resampler: Resampler, samples: Floats) -> Floats:
    """Return every output sample that the next mono `samples` complete."""
    out = np.empty((len(samples) + 1) * resampler.up // resampler.down + 2, np.float32)
    return out[: resample_into(resampler, samples, out)]


def samples_ahead(rate: int) -> int:
    """How far beyond a moment the input must reach, for the output to reach that moment."""
    return 0 if rate == SAMPLE_RATE else round(_REACH_SECONDS * rate)


def samples_needed(resampler: Resampler, outputs: int) -> int:
    """How many input samples it takes to produce the first `outputs` output samples."""
    return (outputs - 1) * resampler.down // resampler.up + resampler.taps.shape[1] // 2 + 1


@stage
def resample_into(resampler: Resampler, samples: Floats, out: Floats) -> int:
    """Write the output that `samples` complete, and count it. NaN and infinity count as 0."""
    taps, recent, up, down = resampler.taps, resampler.recent, resampler.up, resampler.down
    (phases, width), ahead, count = taps.shape, resampler.ahead, 0
    new = recent[width - 1 :]
    for start in range(0, len(samples), _AT_ONCE):
        block = samples[start : start + _AT_ONCE]
        for n in range(len(block)):
            sample = block[n]
            new[n] = min(max(sample, -_LOUDEST), _LOUDEST) if np.isfinite(sample) else _ZERO
        if down == 1:
            count += _upsample(resampler, min(ahead // up, len(block)), len(block), out[count:])
            ahead = max(ahead - up * len(block), 0)
        for n in range(len(block) if down > 1 else 0):
            while ahead < up:
                phase = np.uint64(ahead if phases == up else ahead * phases // up)
                total = _ZERO
                for k in range(width):
                    total += taps[phase, k] * recent[np.uint64(n + k)]
                out[count] = total
                count += 1
                ahead += down
            ahead -= up
        for k in range(width - 1):
            recent[k] = recent[np.uint64(len(block) + k)]
    resampler.ahead = ahead
    return count


@leaf
def _upsample(resampler: Resampler, first: int, end: int, out: Floats) -> int:
    """By a whole factor, as for calls. So few taps vectorise only across the outputs."""
    taps, up, sums = resampler.taps, resampler.up, resampler.sums[: end - first]
    for phase in range(up):
        for n in range(len(sums)):
            sums[n] = _ZERO
        for k in range(taps.shape[1]):
            tap, samples = taps[phase, k], resampler.recent[first + k :]
            for n in range(len(sums)):
                sums[n] += tap * samples[n]
        for n in range(len(sums)):
            out[np.uint64(n * up + phase)] = sums[n]
    return len(sums) * up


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
