"""Holds the network's output back while a script decides it, and then hands both on."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from synface._support.arrays import Floats, Ints
from synface.recognition.bleed import BLEED
from synface.recognition.decoding import THE_END
from synface.recognition.detector import DELAY
from synface.recognition.layers import QuantisedRows, apply_layer, make_rows, whole_tiles
from synface.recognition.network import MOST_FRAMES, Batch, make_batch
from synface.recognition.setup import Setup

_WINDOW = 2000  # frames


class _Held(NamedTuple):
    """The parts of a Batch that the decoder reads, with room for a window."""

    rows: QuantisedRows
    levels: Floats
    nearness: Floats


class Follower(Protocol):
    """Decides HMM states with more to go on than the audio: a script, or timed labels."""

    is_exact: bool  # its states are the truth, whatever the network and the gate say

    def follow(self, logits: Floats, is_end: bool) -> tuple[Ints, np.ndarray]:
        """Return the states of the first frames of `logits`, and which are surely the speaker's."""


class Guide:
    def __init__(self, setup: Setup, follower: Follower) -> None:
        self.is_exact = follower.is_exact
        self._batch, self.heard = make_batch(setup.model), 0
        self._setup, self._follower = setup, follower
        size = _WINDOW + MOST_FRAMES
        self._held = _Held(make_rows(size, setup.model.header.width), *np.zeros((2, size), "f4"))
        self._count, self._early = 0, setup.settings.delay  # rows held; those that end no frame

    def take(self, batch: Batch, member: int) -> Iterator[Batch]:
        """Keep a member's rows, as `decode_frames` takes them. Yield batches with one member."""
        is_end = member == THE_END
        first, end = (0, 0) if is_end else batch.starts[member : member + 2].tolist()
        _move(batch, slice(first, end), self._held, self._count)
        self._count, self.heard = self._count + end - first, self.heard + end - first
        if self._count < (self._early + 1 if is_end else _WINDOW):
            return
        states, is_scripted = self._follower.follow(self._logits(), is_end)
        self._trust_script(np.flatnonzero(is_scripted) + self._early)
        states = np.append(np.zeros(self._early), states)
        for start in range(0, len(states), MOST_FRAMES):
            count = len(own := states[start : start + MOST_FRAMES])
            _move(self._held, slice(start, start + count), self._batch, 0)
            self._batch.states[:count], self._batch.starts[1] = own, count
            yield self._batch
        _move(self._held, slice(len(states), self._count), self._held, 0)
        self._count, self._early = self._count - len(states), 0

    def _trust_script(self, rows: np.ndarray) -> None:
        """Overrule the speaker detector for the frames that these rows decide, but for bleed."""
        nearness = self._held.nearness
        rows = np.clip(rows - self._setup.settings.delay + DELAY, 0, self._count - 1)
        nearness[rows[nearness[rows] != BLEED]] = 1.0

    def _logits(self) -> Floats:
        setup, header = self._setup, self._setup.model.header
        out = np.empty((self._count, whole_tiles(header.states)), np.float32)
        head = header.delays.index(setup.settings.delay)
        apply_layer(setup.packed.heads, head, self._held.rows, self._count, out)
        return out[self._early :, : header.states]


def _move(source: Batch | _Held, span: slice, target: Batch | _Held, at: int) -> None:
    end = at + span.stop - span.start
    width = min(source.rows.codes.shape[1], target.rows.codes.shape[1])
    target.rows.codes[at:end, :width] = source.rows.codes[span, :width]
    target.rows.scales[at:end] = source.rows.scales[span]
    target.levels[at:end] = source.levels[span]
    target.nearness[at:end] = source.nearness[span]
