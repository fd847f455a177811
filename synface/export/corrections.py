"""A TextGrid whose phones are shown as they stand, in place of what would be recognised."""

from collections import deque
from pathlib import Path

import numpy as np

from synface._support.arrays import Floats, Ints
from synface._support.text import read_text
from synface.errors import SynfaceError
from synface.language.phone_labels import in_frames, name_phones, phone_tier
from synface.language.textgrid import Interval, read_tiers
from synface.phones import SILENCE
from synface.recognition.hmm import STATES_PER_PHONE, middle_state, state_of
from synface.recognition.script_follower import SpokenWord
from synface.timebase import FRAME_RATE

_SLACK = 0.5  # seconds by which the labels and the recording may differ in length
_LARGEST = 200 * 10**6  # bytes


def is_textgrid(path: Path) -> bool:
    """Whether a file that was given as a script is a TextGrid."""
    return path.suffix.lower() == ".textgrid"


class Corrections:
    """Gives the engine's `Guide` the states of a TextGrid's tier of phones.

    Raises SynfaceError if the file cannot be read, or has a label that is not among `phones`.
    """

    is_exact = True

    def __init__(self, path: Path, phones: list[str]) -> None:
        self._path = path
        text = read_text(path, code_page="cp1252", most=_LARGEST)
        try:
            tiers = read_tiers(text)
            intervals = name_phones(phone_tier(tiers, phones), phones)
        except SynfaceError as error:
            raise SynfaceError(f"{path}: {error}") from None
        self._seconds = intervals[-1].end
        self._states = _states(intervals, phones)
        self._rest = middle_state(phones.index(SILENCE))
        self._frames = 0
        words = next((tier for name, tier in tiers if name.lower().endswith("words")), None)
        self.words = None if words is None else deque(SpokenWord(*w) for w in words if w.text)

    def follow(self, logits: Floats, is_end: bool) -> tuple[Ints, np.ndarray]:
        """Return the states of the next `len(logits)` frames, and that each is the speaker's.

        Raises SynfaceError at the end, if the labels were not made for a recording of this length.
        """
        states = np.full(len(logits), self._rest)
        labelled = self._states[self._frames : self._frames + len(logits)]
        states[: len(labelled)] = labelled
        self._frames += len(logits)
        seconds = self._frames / FRAME_RATE
        if is_end and abs(seconds - self._seconds) > _SLACK:
            raise SynfaceError(
                f"{self._path} ends at {self._seconds:.2f} s, and the recording at {seconds:.2f} s"
            )
        return states, np.ones(len(states), bool)


def _states(intervals: list[Interval], phones: list[str]) -> Ints:
    """Each frame's HMM state. A phone's states share its frames evenly."""
    parts = [np.zeros(0, np.int16)]
    for phone, start, end in in_frames(intervals):
        positions = STATES_PER_PHONE * (np.arange(end - start) + 0.5) // (end - start)
        parts.append(state_of(phones.index(phone), 0) + positions.astype(np.int16))
    return np.concatenate(parts)
