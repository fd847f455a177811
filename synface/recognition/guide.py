"""Lets a script or timed labels decide a recording's HMM states, in place of the Viterbi decoder.

A `Guide` sits between the network and `decode_frames`. It buffers a window of the network's output,
asks a `Follower` for the states, and then passes the output and the states on together.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from synface._support.arrays import Floats, Ints
from synface.recognition.bleed import BLEED
from synface.recognition.detector import DELAY
from synface.recognition.layers import QuantisedRows, apply_layer, make_rows, round_up_to_tiles
from synface.recognition.network import MAX_BATCH_FRAMES, Batch, make_batch
from synface.recognition.setup import Setup

_WINDOW_FRAMES = 2000


class _Buffer(NamedTuple):
    """The parts of a Batch that the decoder reads, with room for a window."""

    rows: QuantisedRows
    levels: Floats
    near_probabilities: Floats


class Follower(Protocol):
    """Decides HMM states with more to go on than the audio: a script, or timed labels.

    Attributes:
        is_exact: Whether its states are the truth, whatever the network and the gate say.
    """

    is_exact: bool

    def follow(self, logits: Floats, is_end: bool) -> tuple[Ints, np.ndarray]:
        """Decide the first frames of a window. The others come again in the next window.

        Args:
            logits: (frames, states). The network's output for all undecided frames.
            is_end: Whether the recording has ended. Then all frames must be decided.

        Returns:
            The HMM state of each decided frame, and whether it is surely the speaker's speech.
        """


class Guide:
    """Buffers one recording's network output until a follower has decided its states.

    Args:
        setup: The model and the decoder settings.
        follower: Decides the states.

    Attributes:
        is_exact: The follower's `is_exact`.
        frames_read: The frames received so far, on all of which the latest decisions may depend.
    """

    def __init__(self, setup: Setup, follower: Follower) -> None:
        self.is_exact = follower.is_exact
        self.frames_read = 0
        self._setup = setup
        self._follower = follower
        self._batch = make_batch(setup.model)
        capacity = _WINDOW_FRAMES + MAX_BATCH_FRAMES
        self._buffer = _Buffer(
            rows=make_rows(capacity, setup.model.header.width),
            levels=np.zeros(capacity, np.float32),
            near_probabilities=np.zeros(capacity, np.float32),
        )
        self._buffered_rows = 0
        # The rows at the start of the recording, at which the delayed head has not reached frame 0.
        self._lead_in_rows = setup.settings.delay

    def push(self, batch: Batch, is_end: bool) -> Iterator[Batch]:
        """Buffer a batch's rows. Once a window is full, or at the end, have it decided.

        Args:
            batch: Has this stream as its one member, and has been through the network.
            is_end: Whether the recording has ended. The batch is then not read.

        Yields:
            The decided rows, as batches of one member with `guided_states` filled in. Each
            overwrites the one before.
        """
        if not is_end:
            count = batch.starts.item(1)
            _copy_rows(batch, slice(0, count), self._buffer, self._buffered_rows)
            self._buffered_rows += count
            self.frames_read += count
        rows_needed = self._lead_in_rows + 1 if is_end else _WINDOW_FRAMES
        if self._buffered_rows < rows_needed:
            return
        states, is_speakers = self._follower.follow(self._buffered_logits(), is_end)
        self._overrule_detector(np.flatnonzero(is_speakers) + self._lead_in_rows)
        states = np.append(np.zeros(self._lead_in_rows), states)  # one for each row
        for start in range(0, len(states), MAX_BATCH_FRAMES):
            batch_states = states[start : start + MAX_BATCH_FRAMES]
            count = len(batch_states)
            _copy_rows(self._buffer, slice(start, start + count), self._batch, 0)
            self._batch.guided_states[:count] = batch_states
            self._batch.starts[1] = count
            yield self._batch
        _copy_rows(self._buffer, slice(len(states), self._buffered_rows), self._buffer, 0)
        self._buffered_rows -= len(states)
        self._lead_in_rows = 0

    def _overrule_detector(self, rows: np.ndarray) -> None:
        """Mark the frames that these rows describe as the near speaker's, unless they are bleed."""
        probabilities = self._buffer.near_probabilities
        # The detector describes a frame after its own delay, which need not be the head's.
        rows = np.clip(rows - self._setup.settings.delay + DELAY, 0, self._buffered_rows - 1)
        probabilities[rows[probabilities[rows] != BLEED]] = 1.0

    def _buffered_logits(self) -> Floats:
        """Return the state logits of all buffered frames: (frames, states)."""
        setup = self._setup
        header = setup.model.header
        logits = np.empty((self._buffered_rows, round_up_to_tiles(header.states)), np.float32)
        head = header.delays.index(setup.settings.delay)
        apply_layer(setup.packed.heads, head, self._buffer.rows, self._buffered_rows, logits)
        return logits[self._lead_in_rows :, : header.states]


def _copy_rows(source: Batch | _Buffer, span: slice, target: Batch | _Buffer, start: int) -> None:
    """Copy a span of rows, with their levels and probabilities, to `target` from row `start` on."""
    end = start + span.stop - span.start
    width = min(source.rows.codes.shape[1], target.rows.codes.shape[1])
    target.rows.codes[start:end, :width] = source.rows.codes[span, :width]
    target.rows.scales[start:end] = source.rows.scales[span]
    target.levels[start:end] = source.levels[span]
    target.near_probabilities[start:end] = source.near_probabilities[span]
