"""A take is a stretch of audio with a label for each frame. Augmentation keeps the two aligned."""

from typing import NamedTuple

import numpy as np

from synface._support.arrays import Floats, Ints, Shorts
from synface.recognition.hmm import middle_state
from synface.timebase import HOP

NO_ORIGIN = -1  # the origin of a frame that is synthetic or relabelled, and so is not the corpus's


class Take(NamedTuple):
    """Audio and its frame labels.

    Attributes:
        audio: Samples, shaped (frames * HOP,).
        states: The HMM state of each frame.
        origins: The corpus frame that each frame was made from, or NO_ORIGIN. The teacher's soft
            targets are looked up by it.
    """

    audio: Floats
    states: Shorts
    origins: Ints

    @classmethod
    def from_synthetic(cls, audio: Floats, states: Shorts) -> "Take":
        """Return a take of synthetic audio, none of whose frames comes from the corpus."""
        return cls(audio, states, np.full(len(states), NO_ORIGIN))

    def retimed(self, audio: Floats, source_frames: Ints) -> "Take":
        """Return a take of `audio`, whose frame t has the labels of our frame `source_frames[t]`.

        Audio beyond the last of those frames is dropped.
        """
        source_frames = np.clip(source_frames, 0, len(self.states) - 1)
        length = len(source_frames) * HOP
        return Take(audio[:length], self.states[source_frames], self.origins[source_frames])

    def relabel(self, frames: slice | np.ndarray, state: int) -> None:
        """Give these frames another state, in place, and detach them from the teacher's targets."""
        self.states[frames] = state
        self.origins[frames] = NO_ORIGIN


def held_phone_states(phone: int, frames: int) -> Ints:
    """Label a held phone: 3 frames of its first state, 2 of its last, and the middle between."""
    return middle_state(phone) + np.repeat([-1, 0, 1], [3, frames - 5, 2])


def label_sounding_frames(is_sounding: np.ndarray, phone: int, silence_state: int) -> Shorts:
    """Label each run of sounding frames as one `phone`, and the other frames as silence.

    Up to 3 frames at each end of a run get the phone's first and last state.
    """
    states = np.where(is_sounding, middle_state(phone), silence_state).astype(np.int16)
    runs = np.flatnonzero(np.diff(is_sounding, prepend=0, append=0)).reshape(-1, 2)
    for start, end in runs:
        edge_frames = min((end - start) // 3, 3)
        states[start : start + edge_frames] -= 1
        states[end - edge_frames : end] += 1
    return states
