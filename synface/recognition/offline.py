"""The network on a whole clip at once, for studies that decode its output many times."""

from collections.abc import Iterator

import numpy as np

from synface._support.arrays import Floats
from synface.recognition.features import make_front_end, push_audio
from synface.recognition.layers import QuantisedRows, apply_layer, whole_tiles
from synface.recognition.network import (
    MOST_FRAMES,
    join,
    make_batch,
    make_state,
    run_network,
)
from synface.recognition.setup import PackedModel
from synface.timebase import HOP


def network_rows(packed: PackedModel, audio: Floats) -> Iterator[tuple[QuantisedRows, int]]:
    """16 kHz mono -> what the heads read, a batch at a time, with its count of frames."""
    features = push_audio(make_front_end(), audio)[0]
    batch, state = make_batch(packed.model), make_state(packed.model)
    for start in range(0, len(features), MOST_FRAMES):
        count = len(piece := features[start : start + MOST_FRAMES])
        batch.features[:count] = piece
        join(batch, 0, state, count)
        run_network(packed.network, batch)
        yield batch.rows, count


def head_logits(packed: PackedModel, speech: Floats, frames: int) -> Floats:
    """(frames + the longest delay, heads, states), with silence after the end as in a flush."""
    header = packed.model.header
    audio = np.zeros((frames + header.delays[-1]) * HOP, np.float32)
    audio[: len(speech)] = speech[: len(audio)]
    logits = np.empty((len(audio) // HOP, len(header.delays), header.states), np.float32)
    out, start = np.empty((MOST_FRAMES, whole_tiles(header.states)), np.float32), 0
    for rows, count in network_rows(packed, audio):
        for head in range(len(header.delays)):
            apply_layer(packed.heads, head, rows, count, out)
            logits[start : start + count, head] = out[:count, : header.states]
        start += count
    return logits
