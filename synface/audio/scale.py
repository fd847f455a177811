"""Brings floats that are on the scale of int16 back to the range from -1 to 1.

Such floats come from `astype(float)` with no division, and would sound like clipped noise. Each
sample adds to or takes from the evidence for that scale, so that one glitch does not switch it.
"""

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import stage
from synface._support.structs import Struct
from synface.errors import SynfaceError

_INT16_SCALE = np.float32(32768)
_MAX_FLOAT_LEVEL = 100.0  # 40 dB over full scale, which no floating-point recorder reaches
_MAX_INT16_LEVEL = 4 * 32768.0
_MAX_OUT_OF_RANGE = 800  # samples above that; fewer are taken for a glitch, and silenced
_EVIDENCE_TO_SWITCH = 32.0  # each sample that can only be int16 adds 1
_EVIDENCE_AGAINST = 0.02  # each sample strictly between 0 and 1 takes this away


class WrongFormatError(SynfaceError):
    """The samples are not in the format or on the scale that they are said to be."""


class _Evidence(Struct):
    """What one stream has shown of its scale so far."""

    for_int16: float = 0.0
    is_int16: bool = False  # on at `_EVIDENCE_TO_SWITCH`, and off again only at 0
    out_of_range: int = 0  # samples that fit neither scale


class Rescaler:
    """Detects and corrects one stream's scale. How the stream is cut up changes nothing."""

    def __init__(self) -> None:
        self._evidence = _Evidence()

    def rescale(self, samples: Floats) -> Floats:
        """Return contiguous float32 `samples` from -1 to 1; the same array if they are so already.

        Raises:
            WrongFormatError: Many samples are too large even for int16.
        """
        flat = samples.ravel()
        if _is_already_scaled(self._evidence, flat):
            return samples
        rescaled = np.empty_like(flat)
        _rescale(self._evidence, flat, rescaled)
        if self._evidence.out_of_range > _MAX_OUT_OF_RANGE:
            self._evidence.out_of_range = 0
            raise WrongFormatError(
                "the samples are far beyond -1..1, and beyond the scale of int16 too; "
                "are they integers or another format, read as floats?"
            )
        return rescaled.reshape(samples.shape)


@stage
def _is_already_scaled(evidence: _Evidence, samples: Floats) -> bool:
    """Return whether neither this block nor the earlier ones give any sign of another scale."""
    large = 0
    for n in range(len(samples)):
        large += abs(samples[n]) >= 2
    return large == 0 and evidence.for_int16 == 0


@stage
def _rescale(evidence: _Evidence, samples: Floats, out: Floats) -> None:
    """Update the evidence with each sample, and write the sample to `out` on the right scale."""
    for n in range(len(samples)):
        level = abs(samples[n])
        if not np.isfinite(level) or level > _MAX_INT16_LEVEL:
            evidence.out_of_range += np.isfinite(level)
            out[n] = 0.0
            continue
        must_be_int16 = level > _MAX_FLOAT_LEVEL or (level >= 2 and level == np.floor(level))
        if must_be_int16:
            evidence.for_int16 = min(evidence.for_int16 + 1, 2 * _EVIDENCE_TO_SWITCH)
        elif 0 < level < 1:
            evidence.for_int16 = max(evidence.for_int16 - _EVIDENCE_AGAINST, 0.0)
        if evidence.for_int16 >= _EVIDENCE_TO_SWITCH or evidence.for_int16 == 0:
            evidence.is_int16 = evidence.for_int16 > 0
        out[n] = samples[n] / _INT16_SCALE if evidence.is_int16 or must_be_int16 else samples[n]
