"""Brings floats that are on the scale of int16 back to the range from -1 to 1.

Such floats come from `astype(float)` with no division, and would be heard as clipped noise.
"""

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import stage
from synface._support.structs import Struct
from synface.errors import SynfaceError

_INT16 = np.float32(32768)
_BEYOND_HEADROOM = 100.0  # 40 dB over full scale, which no floating-point recorder reaches
_BEYOND_INT16 = 4 * 32768.0
_MOST_BEYOND = 800  # samples; fewer are taken for a glitch, and silenced
_CERTAIN = 32.0  # samples of evidence
_CONTRARY = 0.02  # what a sample with a fraction, under 1, counts against them


class WrongFormatError(SynfaceError):
    """The samples are not in the format or on the scale that they are said to be."""


class _Evidence(Struct):
    for_int16: float = 0.0
    is_int16: bool = False
    beyond: int = 0  # samples that fit neither scale


class Rescaler:
    """One stream's scale. The result does not depend on how the stream is cut up."""

    def __init__(self) -> None:
        self._evidence = _Evidence()

    def rescale(self, samples: Floats) -> Floats:
        """Return contiguous float32 `samples` from -1 to 1; the same array if they are so already.

        Raises WrongFormatError if many are too large even for int16.
        """
        flat = samples.ravel()
        if _needs_nothing(self._evidence, flat):
            return samples
        rescaled = np.empty_like(flat)
        _rescale(self._evidence, flat, rescaled)
        if self._evidence.beyond > _MOST_BEYOND:
            self._evidence.beyond = 0
            raise WrongFormatError(
                "the samples are far beyond -1..1, and beyond the scale of int16 too; "
                "are they integers or another format, read as floats?"
            )
        return rescaled.reshape(samples.shape)


@stage
def _needs_nothing(evidence: _Evidence, samples: Floats) -> bool:
    large = 0
    for n in range(len(samples)):
        large += abs(samples[n]) >= 2
    return large == 0 and evidence.for_int16 == 0


@stage
def _rescale(evidence: _Evidence, samples: Floats, out: Floats) -> None:
    for n in range(len(samples)):
        size = abs(samples[n])
        if not np.isfinite(size) or size > _BEYOND_INT16:
            evidence.beyond += np.isfinite(size)
            out[n] = 0.0
            continue
        is_telling = size > _BEYOND_HEADROOM or (size >= 2 and size == np.floor(size))
        if is_telling:
            evidence.for_int16 = min(evidence.for_int16 + 1, 2 * _CERTAIN)
        elif 0 < size < 1:
            evidence.for_int16 = max(evidence.for_int16 - _CONTRARY, 0.0)
        if evidence.for_int16 >= _CERTAIN or evidence.for_int16 == 0:
            evidence.is_int16 = evidence.for_int16 > 0
        out[n] = samples[n] / _INT16 if evidence.is_int16 or is_telling else samples[n]
