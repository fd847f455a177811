"""Audio with its labels, which every change of timing must keep together."""

from typing import NamedTuple

import numpy as np

from synface._support.arrays import Floats, Ints, Shorts
from synface.recognition.hmm import middle_state
from synface.timebase import HOP

MADE_UP = -1  # the origin of a frame that is not the corpus's


class Take(NamedTuple):
    audio: Floats  # (frames * HOP,)
    states: Shorts  # (frames,): HMM states
    origins: Ints  # (frames,): the corpus frame behind each, where the teacher's targets are

    @classmethod
    def made_up(cls, audio: Floats, states: Shorts) -> "Take":
        return cls(audio, states, np.full(len(states), MADE_UP))

    def retimed(self, audio: Floats, sources: Ints) -> "Take":
        """New audio, whose frame t was made from this take's frame `sources[t]`."""
        sources = np.clip(sources, 0, len(self.states) - 1)
        return Take(audio[: len(sources) * HOP], self.states[sources], self.origins[sources])

    def relabel(self, frames: slice | np.ndarray, state: int) -> None:
        self.states[frames], self.origins[frames] = state, MADE_UP


def spell(is_sounding: np.ndarray, phone: int, rest: int) -> Shorts:
    """The HMM states of `phone` in each stretch that sounds, and `rest` between them."""
    states = np.where(is_sounding, middle_state(phone), rest).astype(np.int16)
    for start, end in np.flatnonzero(np.diff(is_sounding, prepend=0, append=0)).reshape(-1, 2):
        edge = min((end - start) // 3, 3)
        states[start : start + edge] -= 1
        states[end - edge : end] += 1
    return states
