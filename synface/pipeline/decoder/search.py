"""Runs the engine's Viterbi search on one stream of a user's posteriors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from synface._support.arrays import Floats, Ints
from synface.phones import SILENCE
from synface.recognition.confidence import ONSET_FRAMES
from synface.recognition.events import Event
from synface.recognition.hmm import phone_of, sum_by_phone
from synface.recognition.own_posteriors import (
    in_steps,
    input_frames,
    state_posteriors,
    steps_within,
)
from synface.recognition.phone_set import PhoneSet
from synface.recognition.settings import DecoderSettings
from synface.recognition.viterbi import decode_block, make_loop, make_viterbi
from synface.timebase import FRAME_RATE

_BLOCK_STEPS = 2000  # that are decoded at once, which bounds the memory that a long input takes


class Decisions(NamedTuple):
    """A run of decided 10 ms steps.

    Attributes:
        events: The phones that begin in it.
        states: The HMM state of each step.
        is_onset: Whether a phone begins at each step.
        posteriors: (rows, states). A row for each step, and then for those that are undecided.
        newest_rows: For each step, the last row of `posteriors` that had come when it was decided.
    """

    events: list[Event]
    states: Ints
    is_onset: np.ndarray
    posteriors: Floats
    newest_rows: Ints


class PosteriorSearch:
    """One stream's state. Its results do not depend on how the posteriors are cut up.

    Args:
        phones: What the posteriors' columns are.
        settings: The decoder's, with `look_ahead` in the input's frames.
        frame_rate: The input's frames a second.

    Attributes:
        settings: The same, with `look_ahead` in 10 ms steps.
    """

    def __init__(self, phones: PhoneSet, settings: DecoderSettings, frame_rate: float) -> None:
        self.phones = phones
        self.settings = in_steps(settings, frame_rate)
        self._frame_rate = frame_rate
        self._loop = make_loop(phones.model, self.settings, phones.model.header.visemes)
        self._silence = phones.model.header.phones.index(SILENCE)
        self._restart(0.0)

    @property
    def time(self) -> float:
        """Seconds of input so far."""
        return self._origin + self._frames / self._frame_rate

    def push(self, posteriors: ArrayLike) -> Iterator[Decisions]:
        """Take the next frames, and yield what they decide.

        Raises:
            SynfaceError: They have the wrong shape or are not probabilities. Nothing has changed.
        """
        values = state_posteriors(posteriors, self.phones)
        first_frame = self._frames
        self._frames += len(values)
        end = steps_within(self._frames, self._frame_rate)
        for start in range(self._search.frames_scored, end, _BLOCK_STEPS):
            steps = np.arange(start, min(start + _BLOCK_STEPS, end))
            rows = input_frames(steps, self._frame_rate) - first_frame
            yield self._decode(values[rows], is_end=False)

    def flush(self) -> Decisions:
        """Decide all that remains, ending with silence. Later input starts afresh; time goes on."""
        decisions = self._decode(self._undecided[:0], is_end=True)
        if self._phone not in (None, self._silence):
            name = self.phones.names[self._silence]
            decisions.events.append(Event(self.time, self.time, name, "sil", 1.0))
        self._restart(self.time)
        return decisions

    def _restart(self, origin: float) -> None:
        self._origin = origin
        self._frames = 0  # of the input
        self._phone: int | None = None  # the last that was decided
        self._search = make_viterbi(self._loop, self.settings)
        self._undecided = np.zeros((0, self.phones.model.header.states), np.float32)

    def _decode(self, new_rows: Floats, is_end: bool) -> Decisions:
        first_step = self._search.frames_decided
        states, steps_needed = decode_block(self._search, np.log(new_rows)[:, None], is_end)
        posteriors = np.concatenate([self._undecided, new_rows])
        self._undecided = posteriors[len(states) :]
        phones = phone_of(states.astype(np.int64))
        is_onset = np.diff(phones, prepend=-1 if self._phone is None else self._phone) != 0
        newest_rows = steps_needed - 1 - first_step
        events = []
        for row in np.flatnonzero(is_onset).tolist():
            self._phone = phone = int(phones[row])
            evidence = posteriors[row : min(row + ONSET_FRAMES, newest_rows[row] + 1)]
            confidence = min(float(sum_by_phone(evidence)[:, phone].mean()), 1.0)
            frames_needed = input_frames(steps_needed[row] - 1, self._frame_rate) + 1
            decided_at = self._origin + int(frames_needed) / self._frame_rate
            time = self._origin + (first_step + row) / FRAME_RATE
            header = self.phones.model.header
            viseme = header.visemes[header.phones[phone]]
            events.append(Event(time, decided_at, self.phones.names[phone], viseme, confidence))
        return Decisions(events, states.astype(np.int64), is_onset, posteriors, newest_rows)
