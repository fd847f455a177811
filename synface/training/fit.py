"""Whether a transcript's labels are of this recording. Aligners force a path even when not."""

import numpy as np

from synface._support.arrays import Ints
from synface.errors import SynfaceError
from synface.timebase import FRAME_RATE

_UNLABELLED = 0.5  # of some second is heard as speech and labelled as silence
_STRETCH, _LEAST_IN_A_STRETCH = 200, 0.55  # frames of speech; of the agreement asked of the whole
_MOST_UNWRITTEN, _STRAYS = 1.2, 2  # visemes heard for each that is labelled; and a few more


def check_fit(labelled: Ints, heard: Ints, least_agreement: float) -> None:
    """Both are each frame's viseme, with 0 for silence; `heard` knew no transcript.

    They must be equal in `least_agreement` of the speech. With 0, only silence is compared.
    """
    frames = min(len(labelled), len(heard))
    labelled, heard = labelled[:frames], heard[:frames]
    missed = np.convolve((labelled == 0) & (heard > 0), np.ones(FRAME_RATE) / FRAME_RATE)
    if missed.max() > _UNLABELLED:
        at = max(missed.argmax() / FRAME_RATE - 0.5, 0)
        raise SynfaceError(f"the transcript does not fit: it lacks the speech at {at:.1f} s")
    if not least_agreement:
        return
    agree = (labelled == heard)[(labelled > 0) | (heard > 0)]
    span = min(_STRETCH, len(agree))
    if (
        not span
        or agree.mean() < least_agreement
        or np.convolve(agree, np.ones(span) / span, "valid").min()
        < _LEAST_IN_A_STRETCH * least_agreement
    ):
        raise SynfaceError("the transcript does not fit the speech")
    written, said = (np.count_nonzero(np.diff(visemes)) for visemes in (labelled, heard))
    if said > _MOST_UNWRITTEN * written + _STRAYS:
        raise SynfaceError("the transcript does not fit: more is said than it holds")
