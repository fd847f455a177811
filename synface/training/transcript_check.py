"""Checks that a transcript belongs to its recording, since an aligner forces a path regardless."""

import numpy as np

from synface._support.arrays import Ints
from synface.errors import SynfaceError
from synface.timebase import FRAME_RATE

_SILENT = 0  # the viseme of silence
_MAX_MISSED_SHARE = 0.5  # of any one second may be recognised as speech but labelled as silence
_WINDOW_FRAMES = 200  # of speech, over which the agreement is also checked locally
_WINDOW_LENIENCY = 0.55  # the share of `min_agreement` that each such window must reach
# The recognised visemes may change this many times as often as the labelled ones, and a few more.
_MAX_CHANGE_RATIO = 1.2
_SPARE_CHANGES = 2


def check_transcript(labelled: Ints, recognised: Ints, min_agreement: float) -> None:
    """Compare a forced alignment with free recognition of the same audio.

    Args:
        labelled: Each frame's viseme by the alignment, with 0 for silence.
        recognised: The same by a recogniser that did not know the transcript.
        min_agreement: The share of the speech frames in which the two must be equal. With 0, the
            only check is for speech that is labelled as silence.

    Raises:
        SynfaceError: The transcript does not fit.
    """
    frames = min(len(labelled), len(recognised))
    labelled = labelled[:frames]
    recognised = recognised[:frames]
    is_missed = (labelled == _SILENT) & (recognised != _SILENT)
    missed_share = np.convolve(is_missed, np.ones(FRAME_RATE) / FRAME_RATE)  # of the last second
    if missed_share.max() > _MAX_MISSED_SHARE:
        seconds = max(missed_share.argmax() / FRAME_RATE - 0.5, 0)
        raise SynfaceError(f"the transcript does not fit: it lacks the speech at {seconds:.1f} s")
    if not min_agreement:
        return
    if not _agrees(labelled, recognised, min_agreement):
        raise SynfaceError("the transcript does not fit the speech")
    labelled_changes = np.count_nonzero(np.diff(labelled))
    recognised_changes = np.count_nonzero(np.diff(recognised))
    if recognised_changes > _MAX_CHANGE_RATIO * labelled_changes + _SPARE_CHANGES:
        raise SynfaceError("the transcript does not fit: more is said than it holds")


def _agrees(labelled: Ints, recognised: Ints, min_agreement: float) -> bool:
    """Return whether there is speech, and the two agree well enough on all and each part of it."""
    is_speech = (labelled != _SILENT) | (recognised != _SILENT)
    is_equal = (labelled == recognised)[is_speech]
    if not len(is_equal) or is_equal.mean() < min_agreement:
        return False
    window = min(_WINDOW_FRAMES, len(is_equal))
    local_agreement = np.convolve(is_equal, np.ones(window) / window, "valid")
    return bool(local_agreement.min() >= _WINDOW_LENIENCY * min_agreement)
