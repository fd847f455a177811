"""One compiled call for a whole push: samples in, a row for each decided frame out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from synface.arrays import Doubles, Floats, Ints, Shorts
from synface.jit import entry_point, kernel, leaf
from synface.phones import SILENCE
from synface.recognition import confidence, decoder
from synface.recognition.confidence import ONSET_FRAMES, Judge
from synface.recognition.decoder import DECIDED, Decoder
from synface.recognition.features import FrontEnd, make_front_end, push_audio
from synface.recognition.model import Model
from synface.recognition.network import Network, encode, read_head, rest_state
from synface.recognition.resampler import Resampler, make_resampler, push_samples, samples_needed
from synface.recognition.settings import DecoderSettings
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
    rest: int  # the silent phone
    detailed: bool  # a row for every frame, and not only for onsets


class Setup(NamedTuple):
    """What the streams of one recogniser share. None of it is ever written to."""

    model: Model
    network: Network
    judge: Judge
    settings: DecoderSettings
    visemes: dict[str, str]


def make_engine(setup: Setup, sample_rate: int, detailed: bool) -> Engine:
    model, network, judge, settings, visemes = setup
    header, search = model.header, decoder.make_decoder(model, settings, visemes)
    ring, outputs = len(search.path) + settings.delay + 1, header.outputs + -header.outputs % TILE
    memory = Memory(
        codes=np.zeros((ring, header.width), np.int16),
        scales=np.zeros(ring, np.float32),
        levels=np.zeros(ring, np.float32),
        counters=np.array([0, -1], np.int64),
    )
    return Engine(
        resampler=make_resampler(sample_rate),
        front=make_front_end(),
        network=network,
        state=rest_state(network),
        memory=memory,
        decoder=search,
        judge=judge,
        tallies=confidence.make_tallies(judge, 2),
        delays=np.array(header.delays, np.int64),
        logits=np.zeros((2 + settings.peek, outputs), np.float32),
        spare=np.zeros(outputs, np.float32),
        sums=np.zeros((BATCH, TILE), np.int32),
        head=header.delays.index(settings.delay),
        rest=header.phones.index(SILENCE),
        detailed=detailed,
    )


Run = Callable[[Engine, Floats, bool], tuple[Doubles, Floats]]
_compiled: list[Run] = []


def compiled_run(engine: Engine) -> Run:
    """`_run`, for samples that are contiguous float32. All engines have the same type."""
    if not _compiled:
        _compiled.append(entry_point(_run, engine, np.zeros(1, np.float32), False))
    return _compiled[0]


@kernel
def _run(engine: Engine, samples: Floats, last: bool) -> tuple[Doubles, Floats]:
    """Return rows (decided, columns) and, if detailed, views (decided, len(VIEWS), states).

    With `last`, every open frame is decided, and one more row ends the last segment at rest.
    """
    features, levels = push_audio(engine.front, push_samples(engine.resampler, samples))
    search = engine.decoder
    most = len(features) + search.counters[decoder.SEEN] - search.counters[DECIDED]
    rows = np.zeros((most + last, ARTICULATION + engine.judge.edges[-1]))
    views = np.empty((most if engine.detailed else 0, len(VIEWS), search.back.shape[1]), np.float32)
    count = len(rows[:0])  # a literal 0 would have numba compile everything below twice
    for start in range(0, len(features), _FRAMES_AT_ONCE):
        codes, scales = encode(
            engine.network, engine.state, features[start : start + _FRAMES_AT_ONCE]
        )
        count = _decode(engine, codes, scales, levels[start:], rows, views, count)
    if last:
        first = search.counters[DECIDED]
        decoder.finish(search)
        count = _report(engine, first, rows, views, count)
        return rows[: count + _close(engine, rows[count])], views[:count]
    return rows[:count], views[:count]


@leaf
def _close(engine: Engine, row: Doubles) -> int:
    judge, phone, frames = engine.judge, engine.memory.counters[1], engine.decoder.counters[DECIDED]
    row[FRAME], row[STATE], row[ONSET] = frames, 3 * engine.rest, phone != engine.rest
    row[NEEDED], row[CONFIDENCE] = np.inf, 1.0
    for value in judge.values[engine.rest]:
        row[ARTICULATION + value] = 1.0
    if engine.detailed and frames:
        _end_segment(engine, phone, row)
    return 1 if frames else 0


@leaf
def _end_segment(engine: Engine, phone: int, row: Doubles) -> None:
    tally = engine.tallies[1]
    row[ENDED] = confidence.conclude(
        engine.judge, 1, tally, phone, row[ENDED_MEASURES:], engine.spare
    )
    tally[:] = 0.0


@leaf
def _decode(
    engine: Engine,
    codes: Shorts,
    scales: Floats,
    levels: Floats,
    rows: Doubles,
    views: Floats,
    count: int,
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
def _detail(
    engine: Engine, frame: int, phone: int, before: int, row: Doubles, views: Floats
) -> None:
    judge, tally, logits, spare = engine.judge, engine.tallies[1], engine.logits[-1], engine.spare
    if phone != before and before >= 0:
        _end_segment(engine, before, row)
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
