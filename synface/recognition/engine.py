"""One compiled call for a whole push: samples in, a row for each decided frame out."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from synface.arrays import Doubles, Floats, Ints, Shorts
from synface.jit import kernel, leaf
from synface.recognition import confidence, decoder
from synface.recognition.confidence import ONSET_FRAMES, Judge
from synface.recognition.decoder import DECIDED, Decoder
from synface.recognition.features import FrontEnd, push_audio
from synface.recognition.network import Network, encode, read_head
from synface.recognition.resampler import Resampler, push_samples, samples_needed
from synface.recognition.simd import BATCH, TILE
from synface.recognition.softmax import softmax
from synface.timebase import HOP

# The columns of a row. NEEDED counts input samples. ENDED is the confidence of the segment that
# an onset ends. Each block of measures is as `confidence.conclude` fills it.
FRAME, STATE, ONSET, NEEDED, CONFIDENCE, ENDED, LEVEL, MEASURES = range(8)
ENDED_MEASURES = MEASURES + confidence.COUNT + 1
ARTICULATION = ENDED_MEASURES + confidence.COUNT + 1
# A detailed row comes with state posteriors this many frames ahead, or as far as has been heard.
VIEWS = (0, 2, 4, 7, 11)
_LEVEL_AHEAD = 3
_FRAMES_AT_ONCE = 64  # so that a layer's activations stay in the cache beside its weights


class Memory(NamedTuple):
    """The network's recent output, from which any head can be read. Frame t is at t % ring."""

    codes: Shorts  # (ring, width)
    scales: Floats  # (ring,)
    levels: Floats  # (ring,)
    counters: Ints  # frames heard; the phone of the last row


class Engine(NamedTuple):
    resampler: Resampler
    front: FrontEnd
    network: Network
    state: Floats
    memory: Memory
    decoder: Decoder
    judge: Judge
    tallies: Doubles  # for an onset, and for the open segment
    delays: Ints
    logits: Floats  # (2 + peek, outputs in whole tiles): the decoder's rows, then one to look with
    spare: Floats
    sums: NDArray[np.int32]
    head: int
    detailed: bool  # a row for every frame, and not only for onsets


def make_engine(
    resampler: Resampler,
    front: FrontEnd,
    network: Network,
    state: Floats,
    search: Decoder,
    judge: Judge,
    delays: list[int],
    delay: int,
    peek: int,
    detailed: bool,
) -> Engine:
    ring, outputs = len(search.path) + delay + 1, int(network.layers[-1, 2])
    memory = Memory(
        np.zeros((ring, state.shape[2]), np.int16),
        np.zeros(ring, np.float32),
        np.zeros(ring, np.float32),
        np.array([0, -1], np.int64),
    )
    return Engine(
        resampler, front, network, state, memory, search, judge, confidence.make_tallies(judge, 2),
        np.array(delays, np.int64), np.zeros((2 + peek, outputs), np.float32),
        np.zeros(outputs, np.float32), np.zeros((BATCH, TILE), np.int32), delays.index(delay),
        detailed,
    )  # fmt: skip


@kernel
def run(engine: Any, samples: Floats, last: bool) -> tuple[Doubles, Floats]:
    """Return rows (decided, columns) and, if detailed, views (decided, len(VIEWS), states).

    With `last`, every open frame is decided.
    """
    features, levels = push_audio(engine.front, push_samples(engine.resampler, samples))
    search = engine.decoder
    most = len(features) + search.counters[decoder.SEEN] - search.counters[DECIDED]
    rows = np.zeros((most, ARTICULATION + engine.judge.edges[-1]))
    views = np.empty((most if engine.detailed else 0, len(VIEWS), search.back.shape[1]), np.float32)
    count = 0
    for start in range(0, len(features), _FRAMES_AT_ONCE):
        codes, scales = encode(engine.network, engine.state, features[start : start + _FRAMES_AT_ONCE])
        count = _decode(engine, codes, scales, levels[start:], rows, views, count)
    if last:
        first = search.counters[DECIDED]
        decoder.finish(search)
        count = _report(engine, first, rows, views, count)
    return rows[:count], views[:count]


@leaf
def _decode(
    engine: Engine, codes: Shorts, scales: Floats, levels: Floats, rows: Doubles, views: Floats, count: int
) -> int:
    memory, logits = engine.memory, engine.logits
    for t in range(len(codes)):
        now = memory.counters[0]
        slot = now % len(memory.scales)
        for k in range(memory.codes.shape[1]):
            memory.codes[slot, k] = codes[t, k]
        memory.scales[slot], memory.levels[slot] = scales[t], levels[t]
        memory.counters[0] = now + 1
        if now >= engine.delays[engine.head]:
            for ahead in range(len(logits) - 1):
                _read(engine, engine.head - ahead, now, ahead)
            first = engine.decoder.counters[DECIDED]
            decoder.step(engine.decoder, logits[:-1])
            count = _report(engine, first, rows, views, count)
    return count


@leaf
def _report(engine: Engine, first: int, rows: Doubles, views: Floats, count: int) -> int:
    """Write rows for the frames decided since `first`, and return the new count of rows."""
    memory, path = engine.memory, engine.decoder.path
    now = memory.counters[0] - 1
    for frame in range(first, engine.decoder.counters[DECIDED]):
        state, before = path[frame % len(path)], memory.counters[1]
        onset = state // 3 != before
        if onset or engine.detailed:
            row = rows[count]
            row[FRAME], row[STATE], row[ONSET] = frame, state, onset
            row[NEEDED] = samples_needed(engine.resampler, (now + 1) * HOP)
            row[LEVEL] = memory.levels[min(frame + _LEVEL_AHEAD, now) % len(memory.levels)]
            if onset:
                _judge_onset(engine, frame, state // 3, row)
            if engine.detailed:
                _detail(engine, frame, state // 3, before, row, views[count])
            count += 1
        memory.counters[1] = state // 3
    return count


@leaf
def _judge_onset(engine: Engine, frame: int, phone: int, row: Doubles) -> None:
    judge, tally, logits, spare = engine.judge, engine.tallies[0], engine.logits[-1], engine.spare
    tally[:] = 0.0
    frames = min(ONSET_FRAMES, engine.memory.counters[0] - frame)
    for ahead in range(frames):
        _look(engine, frame + ahead)
        confidence.add_frame(judge, tally, phone, logits, spare)
        if ahead == frames // 2:
            confidence.articulation(judge, logits, row[ARTICULATION:], spare)
    row[CONFIDENCE] = confidence.conclude(judge, 0, tally, phone, row[MEASURES:], spare)


@leaf
def _detail(engine: Engine, frame: int, phone: int, before: int, row: Doubles, views: Floats) -> None:
    judge, tally, logits, spare = engine.judge, engine.tallies[1], engine.logits[-1], engine.spare
    if phone != before and before >= 0:
        row[ENDED] = confidence.conclude(judge, 1, tally, before, row[ENDED_MEASURES:], spare)
        tally[:] = 0.0
    for view in range(len(VIEWS)):
        if view == 0 or frame + VIEWS[view - 1] < engine.memory.counters[0] - 1:
            _look(engine, min(frame + VIEWS[view], engine.memory.counters[0] - 1))
            if view == 0:
                confidence.add_frame(judge, tally, phone, logits, spare)
            else:
                softmax(logits[: views.shape[1]], spare)
        for state in range(views.shape[1]):
            views[view, state] = spare[state]


@leaf
def _look(engine: Engine, frame: int) -> None:
    """Put the best present knowledge of `frame` in the last row of logits."""
    head = len(engine.delays) - 1
    while frame + engine.delays[head] >= engine.memory.counters[0]:
        head -= 1
    _read(engine, head, frame + engine.delays[head], len(engine.logits) - 1)


@leaf
def _read(engine: Engine, head: int, heard: int, row: int) -> None:
    memory = engine.memory
    slot = heard % len(memory.scales)
    codes, scales = memory.codes[slot : slot + 1], memory.scales[slot : slot + 1]
    read_head(engine.network, head, codes, scales, engine.logits[row : row + 1], engine.sums)
