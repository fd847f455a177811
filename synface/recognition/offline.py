"""Runs the network over a whole clip, for sweeps and tools that use its output many times."""

from collections.abc import Iterator

import numpy as np

from synface._support.arrays import Floats
from synface.recognition.features import make_front_end, push_audio
from synface.recognition.layers import QuantisedRows, apply_layer, round_up_to_tiles
from synface.recognition.network import (
    MAX_BATCH_FRAMES,
    add_member,
    make_batch,
    make_state,
    run_network,
)
from synface.recognition.setup import PackedModel
from synface.timebase import HOP


def network_rows(packed: PackedModel, audio: Floats) -> Iterator[tuple[QuantisedRows, int]]:
    """Run the network, without its heads, over 16 kHz mono audio.

    Yields:
        The last hidden layer of one batch of frames, and the number of valid rows in it. The next
        batch overwrites those rows.
    """
    features = push_audio(make_front_end(), audio).values
    batch = make_batch(packed.model)
    state = make_state(packed.model)
    for start in range(0, len(features), MAX_BATCH_FRAMES):
        block = features[start : start + MAX_BATCH_FRAMES]
        batch.features[: len(block)] = block
        add_member(batch, 0, state, len(block))
        run_network(packed.network, batch)
        yield batch.rows, len(block)


def head_logits(packed: PackedModel, speech: Floats, frames: int) -> Floats:
    """Return the state logits of every head for a clip.

    Args:
        packed: The model.
        speech: Mono audio at 16 kHz. Silence follows it, as when a stream is flushed, so that the
            head with the longest delay reaches the last frame.
        frames: The length of the clip, in frames.

    Returns:
        (frames + the longest delay, heads, states). In row t, the head with delay d describes
        frame t - d.
    """
    return _logits(packed, speech, frames, packed.model.header.delays)


def head_posteriors(packed: PackedModel, speech: Floats, delay: int) -> Floats:
    """Return one head's state posteriors for 16 kHz mono audio. Row t describes frame t."""
    logits = _logits(packed, speech, -(-len(speech) // HOP), [delay])[delay:, 0]
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def _logits(packed: PackedModel, speech: Floats, frames: int, delays: list[int]) -> Floats:
    """Return what `head_logits` does, for only the heads with these rising delays."""
    header = packed.model.header
    audio = np.zeros((frames + delays[-1]) * HOP, np.float32)
    audio[: len(speech)] = speech[: len(audio)]
    logits = np.empty((len(audio) // HOP, len(delays), header.states), np.float32)
    batch_logits = np.empty((MAX_BATCH_FRAMES, round_up_to_tiles(header.states)), np.float32)
    start = 0
    for rows, count in network_rows(packed, audio):
        for column, delay in enumerate(delays):
            apply_layer(packed.heads, header.delays.index(delay), rows, count, batch_logits)
            logits[start : start + count, column] = batch_logits[:count, : header.states]
        start += count
    return logits
