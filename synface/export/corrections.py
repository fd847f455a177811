"""Reads a corrected take, from a TextGrid or from cues, to show in place of what is recognised."""

from collections import deque
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from synface._support import schema
from synface._support.arrays import Floats, Ints
from synface._support.text import read_text
from synface.animation.lips.rigs import load_rig
from synface.errors import SynfaceError
from synface.export.cue_files import read_cue_file
from synface.language.phone_labels import in_frames, name_phones, phone_tier
from synface.language.textgrid import Interval, Tier, read_tiers
from synface.phones import SILENCE
from synface.recognition.hmm import STATES_PER_PHONE, middle_state, state_of
from synface.recognition.script_follower import SpokenWord
from synface.timebase import FRAME_RATE

_MAX_MISMATCH_SECONDS = 0.5  # between the labels' length and the recording's
_MAX_FILE_BYTES = 200 * 10**6
# The phone that stands for each of Rhubarb's shapes, where a rig needs more than a shape.
_PHONE_OF_LETTER = {
    "A": "M", "B": "S", "C": "EH", "D": "AA", "E": "AO", "F": "UW", "G": "F", "H": "L",
    "X": SILENCE,
}  # fmt: skip


class Corrections:
    """A `Follower` that gives the engine's `Guide` the HMM states of timed phones.

    Args:
        path: The file that they came from, for messages.
        intervals: Each has one of `phones`.
        phones: The model's phones, in its order.
        words: The timed words, if the file has any.

    Attributes:
        intervals: As given.
        words: Those words, or None.
    """

    is_exact = True  # the labels overrule the network and the gate

    def __init__(
        self,
        path: Path,
        intervals: list[Interval],
        phones: list[str],
        words: list[Interval] | None = None,
    ) -> None:
        self.intervals = intervals
        self.words = None if words is None else deque(SpokenWord(*w) for w in words if w.text)
        self._path = path
        self._states = _frame_states(intervals, phones)
        self._silence_state = middle_state(phones.index(SILENCE))
        self._next_frame = 0

    def check_length(self, seconds: float) -> None:
        """Raise SynfaceError unless the labels fit a recording of this length."""
        end = self.intervals[-1].end
        message = f"{self._path} ends at {end:.2f} s, and the recording at {seconds:.2f} s"
        for interval in self.intervals:
            if interval.text != SILENCE and interval.start > seconds + 1 / FRAME_RATE:
                raise SynfaceError(
                    f"{message}: what starts at {interval.start:.2f} s lies beyond it"
                )
        if abs(seconds - end) > _MAX_MISMATCH_SECONDS:
            raise SynfaceError(message)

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
        if is_end:
            self.check_length(self._next_frame / FRAME_RATE)
        return states, np.ones(len(states), bool)


def is_textgrid(path: Path) -> bool:
    """Return whether a file that was given as a script is a TextGrid, judging by its suffix."""
    return path.suffix.lower() == ".textgrid"


def read_textgrid(path: Path, phones: list[str]) -> Corrections | str:
    """Return a TextGrid's phones or, if its only tiers are of words, those words as a script.

    Raises:
        SynfaceError: The file cannot be read, or has a label that is not among `phones`.
    """
    text = read_text(path, code_page="cp1252", max_bytes=_MAX_FILE_BYTES)
    try:
        tiers = read_tiers(text)
        word_tiers = list(filter(_is_of_words, tiers))
        others = [tier for tier in tiers if not _is_of_words(tier)]
        words = word_tiers[0].intervals if word_tiers else None
        if words and not others:
            return " ".join(word.text for word in words)
        return Corrections(path, name_phones(phone_tier(others, phones), phones), phones, words)
    except SynfaceError as error:
        raise SynfaceError(f"{path}: {error}") from None


def read_cues(path: Path, phones: list[str], own_shapes: Mapping[str, str]) -> Corrections:
    """Return a cue file's shapes as phones. They may be Rhubarb's letters or Preston Blair's names.

    Args:
        path: The file.
        phones: The model's phones, in its order.
        own_shapes: A phone for each shape of the rig in use, whose names the file may have instead.

    Raises:
        SynfaceError: The file cannot be read, or has an unknown shape. The message names the place.
    """
    cues = read_cue_file(path)
    renamed = load_rig("preston-blair").rename
    by_blair = {renamed[letter]: phone for letter, phone in _PHONE_OF_LETTER.items()}
    namings = [_PHONE_OF_LETTER, by_blair, own_shapes]

    def count_known(naming: Mapping[str, str]) -> int:
        names = set(map(str.casefold, naming))
        return sum(cue.shape.casefold() in names for cue in cues)

    naming = max(namings, key=count_known)
    phone_of = {name.casefold(): phone for name, phone in naming.items() if phone in phones}
    intervals = []
    for start, end, shape, place in cues:
        if shape.casefold() not in phone_of:
            error = schema.unknown("shape", shape, naming)
            raise SynfaceError(f"{path}, {place}, at {start:.2f} s: {error}")
        intervals.append(Interval(start, end, phone_of[shape.casefold()]))
    return Corrections(path, intervals, phones)


def _is_of_words(tier: Tier) -> bool:
    endings = ("word", "words", "text", "transcript", "transcription", "utterances", "sentences")
    return tier.name.lower().endswith(endings) and "phon" not in tier.name.lower()


def _frame_states(intervals: list[Interval], phones: list[str]) -> Ints:
    """Return each frame's HMM state. A phone's states share its frames evenly."""
    runs = [np.zeros(0, np.int16)]
    for phone, start, end in in_frames(intervals):
        frame_centres = np.arange(end - start) + 0.5
        positions = STATES_PER_PHONE * frame_centres // (end - start)
        runs.append(state_of(phones.index(phone), 0) + positions.astype(np.int16))
    return np.concatenate(runs)
