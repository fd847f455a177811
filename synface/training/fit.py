"""Whether a transcript's labels are of this recording. Aligners force a path even when not."""

import numpy as np

from synface._support.arrays import Ints
from synface.errors import SynfaceError
from synface.timebase import FRAME_RATE

_UNLABELLED = 0.5  # of some second is heard as speech and labelled as silence
_LEAST_AGREEMENT = 0.36  # of the labelled speech; a wrong transcript gets about a quarter
_STRETCH, _LEAST_IN_A_STRETCH = 300, 0.24  # frames of speech


def check_fit(labelled: Ints, heard: Ints, compare: bool = True) -> None:
    """Both are each frame's viseme, with 0 for silence; `heard` knew no transcript.

    Without `compare`, only speech and silence are told apart.
    """
    frames = min(len(labelled), len(heard))
    labelled, heard = labelled[:frames], heard[:frames]
    missed = np.convolve((labelled == 0) & (heard > 0), np.ones(FRAME_RATE) / FRAME_RATE)
    if missed.max() > _UNLABELLED:
        at = max(missed.argmax() / FRAME_RATE - 0.5, 0)
        raise SynfaceError(f"the transcript does not fit: it lacks the speech at {at:.1f} s")
    agree = (labelled == heard if compare else heard > 0)[labelled > 0]
    span = min(_STRETCH, len(agree))
    if (
        not span
        or agree.mean() < _LEAST_AGREEMENT
        or np.convolve(agree, np.ones(span), "valid").min() < _LEAST_IN_A_STRETCH * span
    ):
        raise SynfaceError("the transcript does not fit the speech")
