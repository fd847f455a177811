"""From the network's output to decisions: the heads, the Viterbi search and confidence, in step.

The network has a head for each delay. The search reads the one that fits the latency. Confidence
and the lips' outlook read, for any frame, the longest-delayed head that has yet spoken of it.
"""

from typing import Any

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Matrix, Struct, Vector
from synface.phones import SILENCE
from synface.recognition.confidence import (
    ONSET_FRAMES,
    ConfidenceModel,
    Tally,
    add_frame,
    articulation,
    conclude,
    make_tally,
)
from synface.recognition.decided import NOW, OUTLOOK, Decided
from synface.recognition.gate import Gate, GateSettings, is_open
from synface.recognition.hmm import middle_state, phone_of
from synface.recognition.layers import (
    PackedLayers,
    QuantisedRows,
    copy_row,
    linear,
    make_rows,
    whole_tiles,
)
from synface.recognition.model import ModelHeader
from synface.recognition.network import Batch
from synface.recognition.settings import DecoderSettings
from synface.recognition.softmax import softmax
from synface.recognition.viterbi import PhoneLoop, Viterbi, decide_due, make_viterbi, take_frame

_LEVEL_AHEAD = 3  # frames, since the jaw moves before the sound
_CERTAIN = 30.0  # a logit that leaves the other outputs no probability
_GUIDED_WAIT = 24  # frames, by which the whole outlook has been heard
_LOUD = -50.0  # dBFS
_ABSENT = -1
THE_END = -1


class Decoding(Struct):
    """One stream's state."""

    heads: PackedLayers
    delays: Vector[np.int64]  # of each head, in frames
    head: int  # the one that the search reads
    history: QuantisedRows  # the network's recent output; frame t is in row t % its length
    levels: Vector[np.float32]  # of the same frames,
    nearness: Vector[np.float32]  # and the speaker detector's probability after each
    search: Viterbi
    search_logits: Matrix[np.float32]  # (1 + peek, states in whole tiles)
    logits: Matrix[np.float32]  # (1, outputs in whole tiles): the frame last looked at,
    outlook_logits: Matrix[np.float32]  # (1, states in whole tiles): where those are enough,
    posteriors: Vector[np.float32]  # and its state posteriors
    onset_tally: Tally
    segment_tally: Tally
    gate: Gate
    silence: int  # the phone,
    rest: int  # and its middle state
    hum: int  # the phone M, or _ABSENT. A plain tone is heard as that, and is no speech
    rounded_output: int  # among the articulatory ones, or _ABSENT
    is_detailed: bool  # report every frame and segment, and not only onsets
    is_guided: bool = False  # a script has decided the states, and the batch brings them
    is_labelled: bool = False  # those states are certain, so the network has no say in the lips
    heard: int = 0  # frames
    is_shut: bool = False  # the gate, at the last decided frame
    since_ignored: int = 2**31  # decided frames since the gate shut speech out
    loud: int = 0  # decided frames with sound,
    spoken: int = 0  # and with speech
    phone: int = _ABSENT  # of the last decided frame,
    confidence: float = 0.0  # with what was found at its onset
    rounded: float = 0.0


def make_decoding(
    header: ModelHeader,
    heads: PackedLayers,
    loop: PhoneLoop,
    confidence: ConfidenceModel,
    settings: DecoderSettings,
    gate: GateSettings,
    is_detailed: bool,
) -> Decoding:
    search = make_viterbi(loop, settings)
    ring = len(search.path) + settings.delay + 1
    values = [value for group in header.articulation.values() for value in group]
    return Decoding(
        heads=heads,
        delays=np.array(header.delays, np.int64),
        head=header.delays.index(settings.delay),
        history=make_rows(ring, header.width),
        levels=np.zeros(ring, np.float32),
        nearness=np.zeros(ring, np.float32),
        search=search,
        search_logits=np.zeros((1 + settings.peek, whole_tiles(header.states)), np.float32),
        logits=np.zeros((1, whole_tiles(header.outputs)), np.float32),
        outlook_logits=np.zeros((1, whole_tiles(header.states)), np.float32),
        posteriors=np.zeros(header.states, np.float32),
        onset_tally=make_tally(confidence, confidence.onset_weights),
        segment_tally=make_tally(confidence, confidence.segment_weights),
        gate=Gate(settings=gate),
        silence=header.phones.index(SILENCE),
        rest=middle_state(header.phones.index(SILENCE)),
        hum=header.phones.index("M") if "M" in header.phones else _ABSENT,
        rounded_output=values.index("rounded") if "rounded" in values else _ABSENT,
        is_detailed=is_detailed,
    )


@stage
def decode_frames(stream: Decoding, batch: Batch, member: int, out: Decided) -> int:
    """Take the frames of a member of the batch, and return the count of onsets in `out`.

    With THE_END in its place, every open frame is decided, and the last segment ends at rest.
    """
    is_end = member == THE_END
    first, end = (0, 0) if is_end else (batch.starts[member], batch.starts[member + 1])
    search, logits, onsets = stream.search, stream.search_logits, out.onsets
    onsets.count = out.frames.count = 0
    for row in range(first, end + is_end):
        if row < end:
            slot = stream.heard % len(stream.levels)
            copy_row(batch.rows, row, stream.history, slot)
            stream.levels[slot] = batch.levels[row]
            stream.nearness[slot] = batch.nearness[row]
            stream.heard += 1
            if stream.heard <= stream.delays[stream.head]:
                continue
            if stream.is_guided:
                search.path[search.seen % len(search.path)] = batch.states[row]
                search.seen += 1
            else:
                for ahead in range(len(logits)):
                    head = stream.head - ahead
                    linear(stream.heads, head, stream.history, slot, slot + 1, logits[ahead:])
                take_frame(search, logits)
        undecided = search.decided
        if stream.is_guided:
            search.decided = max(undecided, search.seen - _GUIDED_WAIT * (row < end))
        else:
            decide_due(search, len(logits) - 1, row == end)
        for frame in range(undecided, search.decided):
            state: Any = np.int64(search.path[frame % len(search.path)])
            stream.loud += stream.levels[frame % len(stream.levels)] > _LOUD
            stream.spoken += phone_of(state) != stream.silence and phone_of(state) != stream.hum
            stream.is_shut = not stream.is_labelled and not is_open(
                stream.gate, stream.nearness, stream.levels, frame, stream.heard
            )
            stream.since_ignored += 1
            if stream.is_shut:
                if phone_of(state) != stream.silence:
                    stream.since_ignored = 0
                state = stream.rest
            is_onset = phone_of(state) != stream.phone
            if is_onset:
                _end_segment(stream, out)
                _begin_phone(stream, frame, phone_of(state), out)
            if stream.is_detailed:
                _report_frame(stream, frame, state, is_onset, out)
    if is_end and search.decided:
        _end_segment(stream, out)
        _come_to_rest(stream, out)
    return onsets.count


@leaf
def _end_segment(stream: Decoding, out: Decided) -> None:
    onsets, row = out.onsets, out.onsets.count
    onsets.ended_confidences[row] = 0.0
    if stream.segment_tally.frames:
        measures = onsets.ended_measures[row]
        onsets.ended_confidences[row] = conclude(stream.segment_tally, stream.phone, measures)


@leaf
def _judge(stream: Decoding, frame: int, phone: int, out: Decided) -> float:
    """The confidence of a phone that starts at `frame`. Its evidence goes in the next onset."""
    onsets, row, tally = out.onsets, out.onsets.count, stream.onset_tally
    frames = min(ONSET_FRAMES, stream.heard - frame)
    for ahead in range(frames):
        _look_at(stream, frame + ahead, stream.logits)
        add_frame(tally, phone, stream.logits[0], stream.posteriors)
        if ahead == frames // 2:
            articulation(tally.model, stream.logits[0], onsets.articulation[row])
    return conclude(tally, phone, onsets.measures[row])


@leaf
def _begin_phone(stream: Decoding, frame: int, phone: int, out: Decided) -> None:
    onsets, row = out.onsets, out.onsets.count
    stream.phone, stream.confidence = phone, _judge(stream, frame, phone, out)
    if stream.rounded_output != _ABSENT:
        stream.rounded = onsets.articulation[row, stream.rounded_output]
    onsets.frames[row], onsets.heard[row] = frame, stream.heard
    onsets.phones[row], onsets.confidences[row] = phone, stream.confidence
    onsets.count += 1


@leaf
def _come_to_rest(stream: Decoding, out: Decided) -> None:
    onsets, row, values = out.onsets, out.onsets.count, stream.onset_tally.model.values
    if stream.phone != stream.silence:
        onsets.frames[row], onsets.heard[row] = stream.search.decided, stream.heard
        onsets.phones[row], onsets.confidences[row] = stream.silence, 1.0
        for value in range(onsets.articulation.shape[1]):
            onsets.articulation[row, value] = 0.0
        for group in range(values.shape[1]):
            onsets.articulation[row, values[stream.silence, group]] = 1.0
        onsets.count += 1


@leaf
def _report_frame(stream: Decoding, frame: int, state: int, is_onset: bool, out: Decided) -> None:
    frames, row, newest = out.frames, out.frames.count, stream.heard - 1
    frames.states[row], frames.is_onset[row] = state, is_onset
    frames.confidences[row], frames.rounded[row] = stream.confidence, stream.rounded
    frames.levels[row] = stream.levels[min(frame + _LEVEL_AHEAD, newest) % len(stream.levels)]
    for place in range(len(OUTLOOK)):
        if place == NOW or frame + OUTLOOK[place - 1] < newest:
            logits = stream.logits if place == NOW else stream.outlook_logits
            _look_at(stream, min(frame + OUTLOOK[place], newest), logits)
        if place == NOW:
            add_frame(stream.segment_tally, stream.phone, stream.logits[0], stream.posteriors)
        kept, posteriors = frames.outlook[row, place], stream.posteriors
        for k in range(len(kept)):
            kept[k] = posteriors[k]
    frames.count += 1


@leaf
def _look_at(stream: Decoding, frame: int, logits: Floats) -> None:
    """Put the best present knowledge of `frame` in logits[0], and in the stream's posteriors.

    Confidence, articulation and the lips all read the network here, so a shut gate rests them all.
    """
    if stream.is_shut or stream.is_labelled:
        path = stream.search.path
        labelled = int(path[min(frame, stream.search.seen - 1) % len(path)])
        _be_certain(stream, stream.rest if stream.is_shut else labelled, logits[0])
    else:
        head = len(stream.delays) - 1
        while frame + stream.delays[head] >= stream.heard:
            head -= 1
        slot = (frame + stream.delays[head]) % len(stream.levels)
        linear(stream.heads, head, stream.history, slot, slot + 1, logits)
    softmax(logits[0, : len(stream.posteriors)], stream.posteriors)


@leaf
def _be_certain(stream: Decoding, state: int, logits: Floats) -> None:
    """Write the logits of a head that is certain of one state."""
    for k in range(len(logits)):
        logits[k] = 0.0
    logits[state] = _CERTAIN
    for value in stream.onset_tally.model.values[phone_of(state)]:
        if len(stream.posteriors) + value < len(logits):
            logits[len(stream.posteriors) + value] = _CERTAIN
