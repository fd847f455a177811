"""Holds the network's output back while a script decides it, and then hands both on."""

from collections.abc import Iterator

import numpy as np

from synface._support.arrays import Floats
from synface.recognition.decoding import THE_END
from synface.recognition.layers import QuantisedRows, apply_layer, make_rows, whole_tiles
from synface.recognition.network import MOST_FRAMES, Batch, make_batch
from synface.recognition.script_follower import ScriptFollower
from synface.recognition.setup import Setup

_WINDOW = 2000  # frames


class Guide:
    def __init__(self, setup: Setup, follower: ScriptFollower) -> None:
        self._batch, self.heard = make_batch(setup.model), 0
        self._setup, self._follower = setup, follower
        self._rows = make_rows(_WINDOW + MOST_FRAMES, setup.model.header.width)
        self._levels = np.zeros(_WINDOW + MOST_FRAMES, np.float32)
        self._count, self._early = 0, setup.settings.delay  # rows held; those that end no frame

    def take(self, batch: Batch, member: int) -> Iterator[Batch]:
        """Keep a member's rows, as `decode_frames` takes them. Yield batches with one member."""
        is_end = member == THE_END
        first, end = (0, 0) if is_end else batch.starts[member : member + 2].tolist()
        _move(batch.rows, batch.levels, slice(first, end), self._rows, self._levels, self._count)
        self._count, self.heard = self._count + end - first, self.heard + end - first
        if self._count < (self._early + 1 if is_end else _WINDOW):
            return
        states = np.append(np.zeros(self._early), self._follower.follow(self._logits(), is_end))
        for start in range(0, len(states), MOST_FRAMES):
            count = len(own := states[start : start + MOST_FRAMES])
            rows = slice(start, start + count)
            _move(self._rows, self._levels, rows, self._batch.rows, self._batch.levels, 0)
            self._batch.states[:count], self._batch.starts[1] = own, count
            yield self._batch
        _move(
            self._rows, self._levels, slice(len(states), self._count), self._rows, self._levels, 0
        )
        self._count, self._early = self._count - len(states), 0

    def _logits(self) -> Floats:
        setup, header = self._setup, self._setup.model.header
        out = np.empty((self._count, whole_tiles(header.states)), np.float32)
        head = header.delays.index(setup.settings.delay)
        apply_layer(setup.packed.heads, head, self._rows, self._count, out)
        return out[self._early :, : header.states]


def _move(
    rows: QuantisedRows, levels: Floats, span: slice, to: QuantisedRows, to_levels: Floats, at: int
) -> None:
    end, width = at + span.stop - span.start, min(rows.codes.shape[1], to.codes.shape[1])
    to.codes[at:end, :width] = rows.codes[span, :width]
    to.scales[at:end], to_levels[at:end] = rows.scales[span], levels[span]
