"""Reads a corrected TextGrid, whose phones are shown in place of those that would be recognised."""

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

_MAX_MISMATCH_SECONDS = 0.5  # between the labels' length and the recording's
_MAX_FILE_BYTES = 200 * 10**6


def is_textgrid(path: Path) -> bool:
    """Return whether a file that was given as a script is a TextGrid, judging by its suffix."""
    return path.suffix.lower() == ".textgrid"


class Corrections:
    """A `Follower` that gives the engine's `Guide` the HMM states of a TextGrid's phone tier.

    Args:
        path: The TextGrid.
        phones: The model's phones, in its order.

    Attributes:
        words: The words of the TextGrid's word tier, or None if it has no such tier.

    Raises:
        SynfaceError: The file cannot be read, or has a label that is not among `phones`.
    """

    is_exact = True  # the labels overrule the network and the gate

    def __init__(self, path: Path, phones: list[str]) -> None:
        self._path = path
        text = read_text(path, code_page="cp1252", max_bytes=_MAX_FILE_BYTES)
        try:
            tiers = read_tiers(text)
            intervals = name_phones(phone_tier(tiers, phones), phones)
        except SynfaceError as error:
            raise SynfaceError(f"{path}: {error}") from None
        self._labelled_seconds = intervals[-1].end
        self._states = _frame_states(intervals, phones)
        self._silence_state = middle_state(phones.index(SILENCE))
        self._next_frame = 0
        self.words: deque[SpokenWord] | None = None
        word_tier = next((tier for name, tier in tiers if name.lower().endswith("words")), None)
        if word_tier is not None:
            self.words = deque(SpokenWord(*interval) for interval in word_tier if interval.text)

    def follow(self, logits: Floats, is_end: bool) -> tuple[Ints, np.ndarray]:
        """Return the labelled states of the next frames. Those past the last label are silence.

        Args:
            logits: The network's output, (frames, states). Only its length is used.
            is_end: Whether these are the recording's last frames.

        Returns:
            Each frame's HMM state, and whether it is surely the near speaker's, which all are.

        Raises:
            SynfaceError: At the end, if the labels were made for a recording of another length.
        """
        states = np.full(len(logits), self._silence_state)
        labelled = self._states[self._next_frame : self._next_frame + len(logits)]
        states[: len(labelled)] = labelled
        self._next_frame += len(logits)
        seconds = self._next_frame / FRAME_RATE
        if is_end and abs(seconds - self._labelled_seconds) > _MAX_MISMATCH_SECONDS:
            raise SynfaceError(
                f"{self._path} ends at {self._labelled_seconds:.2f} s, "
                f"and the recording at {seconds:.2f} s"
            )
        return states, np.ones(len(states), bool)


def _frame_states(intervals: list[Interval], phones: list[str]) -> Ints:
    """Return each frame's HMM state. A phone's states share its frames evenly."""
    runs = [np.zeros(0, np.int16)]
    for phone, start, end in in_frames(intervals):
        frame_centres = np.arange(end - start) + 0.5
        positions = STATES_PER_PHONE * frame_centres // (end - start)
        runs.append(state_of(phones.index(phone), 0) + positions.astype(np.int16))
    return np.concatenate(runs)
