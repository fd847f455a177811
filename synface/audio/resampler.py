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

MIN_RATE = 8_000
MAX_RATE = 192_000
_HALF_WIDTH_SECONDS = 0.0015  # of the filter
_CUTOFF = 0.96  # as a share of the lower rate's Nyquist frequency
_KAISER_BETA = 6.0
_MAX_PHASES = 640  # enough for every usual rate; others round to 1/640 of a sample
_BLOCK_SAMPLES = 256  # of input, which are filtered at a time
_ZERO = np.float32(0)
_CLIP_LEVEL = np.float32(8)  # samples beyond this are clipped, so that no sum overflows


class Resampler(Struct):
    """One mono stream's filter and state. Make it with `make_resampler`."""

    taps: Matrix[np.float32]  # (phases, width), shared between streams
    recent: Vector[np.float32]  # the last width - 1 input samples, then room for a block more
    phase_outputs: Vector[np.float32]  # scratch space for `_upsample`
    up: int  # the output rate over the input rate is up / down, in lowest terms
    down: int
    input_needed: int  # before the next output, in units of 1 / up of an input sample


def check_rate(rate: float) -> int:
    """Return a sample rate as an int.

    Raises:
        SynfaceError: It is not a whole number from 8,000 to 192,000.
    """
    if not isinstance(rate, Real) or not MIN_RATE <= rate <= MAX_RATE or rate != int(rate):
        raise SynfaceError(
            f"the sample rate must be a whole number from {MIN_RATE} to {MAX_RATE} Hz, not {rate!r}"
        )
    return int(rate)


def make_resampler(rate: int, target: int = SAMPLE_RATE) -> Resampler:
    """Return a resampler from `rate` to `target` Hz, at the start of a stream."""
    common = gcd(rate, target)
    up = target // common
    taps = _design_filter(rate, target, min(up, _MAX_PHASES))
    width = taps.shape[1]
    return Resampler(
        taps=taps,
        recent=np.zeros(width - 1 + _BLOCK_SAMPLES, np.float32),
        phase_outputs=np.zeros(_BLOCK_SAMPLES, np.float32),
        up=up,
        down=rate // common,
        input_needed=width // 2 * up,
    )


def resample(samples: Floats, rate: int, target: int = SAMPLE_RATE) -> Floats:
    """Resample a whole mono signal from `rate` to `target` Hz. Its length is rounded up."""
    resampler = make_resampler(rate, target)
    padded = np.concatenate([samples, np.zeros(resampler.taps.shape[1])], dtype=np.float32)
    length = -(-len(samples) * target // rate)
    return push_samples(resampler, padded)[:length]


def push_samples(resampler: Resampler, samples: Floats) -> Floats:
    """Take the next mono float32 samples, and return every output sample that they complete."""
    out = np.empty((len(samples) + 1) * resampler.up // resampler.down + 2, np.float32)
    return out[: resample_into(resampler, samples, out)]


def samples_ahead(rate: int) -> int:
    """Return the look-ahead of a resampler from `rate` to 16 kHz, in input samples."""
    return 0 if rate == SAMPLE_RATE else round(_HALF_WIDTH_SECONDS * rate)


def samples_needed(resampler: Resampler, outputs: int) -> int:
    """Return how many input samples it takes to produce a stream's first `outputs` samples."""
    return (outputs - 1) * resampler.down // resampler.up + resampler.taps.shape[1] // 2 + 1


@stage
def resample_into(resampler: Resampler, samples: Floats, out: Floats) -> int:
    """Write the output that `samples` complete to `out`, and return its length.

    `out` must have room for it. NaN and infinite samples count as 0.
    """
    # Indices are cast to uint64 so that numba leaves out its handling of negative ones.
    taps = resampler.taps
    recent = resampler.recent
    up = resampler.up
    down = resampler.down
    phases, width = taps.shape
    needed = resampler.input_needed
    count = 0
    incoming = recent[width - 1 :]
    for start in range(0, len(samples), _BLOCK_SAMPLES):
        block = samples[start : start + _BLOCK_SAMPLES]
        for n in range(len(block)):
            x = block[n]
            incoming[n] = min(max(x, -_CLIP_LEVEL), _CLIP_LEVEL) if np.isfinite(x) else _ZERO
        if down == 1:
            count += _upsample(resampler, min(needed // up, len(block)), len(block), out[count:])
            needed = max(needed - up * len(block), 0)
        else:
            for n in range(len(block)):
                while needed < up:  # input sample n completes another output
                    phase = np.uint64(needed if phases == up else needed * phases // up)
                    total = _ZERO
                    for k in range(width):
                        total += taps[phase, k] * recent[np.uint64(n + k)]
                    out[count] = total
                    count += 1
                    needed += down
                needed -= up
        for k in range(width - 1):  # keep the end as history for the next block
            recent[k] = recent[np.uint64(len(block) + k)]
    resampler.input_needed = needed
    return count


@leaf
def _upsample(resampler: Resampler, first: int, end: int, out: Floats) -> int:
    """Upsample the block's samples `first` to `end` by a whole factor, and count the output.

    This is the case of telephone calls. Their filter is too short to vectorise over its taps, so
    the innermost loop runs over the outputs.
    """
    taps = resampler.taps
    up = resampler.up
    sums = resampler.phase_outputs[: end - first]
    for phase in range(up):
        for n in range(len(sums)):
            sums[n] = _ZERO
        for k in range(taps.shape[1]):
            tap = taps[phase, k]
            samples = resampler.recent[first + k :]
            for n in range(len(sums)):
                sums[n] += tap * samples[n]
        for n in range(len(sums)):
            out[np.uint64(n * up + phase)] = sums[n]
    return len(sums) * up


@lru_cache(maxsize=16)
def _design_filter(rate: int, target: int, phases: int) -> Floats:
    """Return a Kaiser-windowed sinc for each fractional position between two input samples."""
    if rate == target:
        return np.ones((1, 1), np.float32)
    half_width = round(_HALF_WIDTH_SECONDS * rate)
    offsets = np.arange(-half_width, half_width + 1) - np.arange(phases)[:, None] / phases
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / (half_width + 1)) ** 2))
    taps = np.sinc(_CUTOFF * min(rate, target) / rate * offsets) * window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
