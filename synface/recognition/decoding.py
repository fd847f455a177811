"""Turns the network's output into decided frames and phone onsets, for one stream.

The network ends in several heads: linear layers that all read its last hidden layer. When frame t
arrives, the head with delay d describes frame t - d. A longer delay is more accurate, since that
head has had more of the audio that follows. Each arriving frame goes through these steps:

1. The last hidden layer is kept in a ring buffer, so that any head can be applied to it later.
2. The head whose delay fits the latency gives logits to the Viterbi search.
3. The search decides the frames whose look-ahead is over.
4. The gate turns a decided frame into silence, if the speaker is not the one talking.
5. A change of phone is written as an onset, with its confidence.
6. For a detailed stream, the frame itself is written too, with the posteriors that the lips need.

Steps 5 and 6 describe each frame by the head with the longest delay that has yet reached it.
A guided stream skips the search, because a script or labels have already decided the states.
A stream that is asleep skips it too, and its frames are silence; see `sleep.py`.
"""

from typing import Any

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf
from synface._support.structs import Matrix, Struct, Vector
from synface.phones import SILENCE
from synface.recognition.confidence import (
    ONSET_FRAMES,
    Accumulator,
    ConfidenceModel,
    accumulate_frame,
    articulatory_posteriors,
    compute_confidence,
    make_accumulator,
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
    round_up_to_tiles,
)
from synface.recognition.model import ModelHeader
from synface.recognition.network import Batch
from synface.recognition.settings import DecoderSettings
from synface.recognition.softmax import softmax
from synface.recognition.viterbi import (
    PhoneLoop,
    Viterbi,
    decide_ready_frames,
    make_viterbi,
    score_frame,
    skip_frames,
)

_LEVEL_LEAD_FRAMES = 3  # a frame reports a later level, since the jaw moves before the sound
_CERTAIN_LOGIT = 30.0  # leaves the outputs whose logit is 0 no probability
_GUIDED_LOOK_AHEAD_FRAMES = 24  # enough for the audio of the whole outlook to arrive
_LOUD_DBFS = -50.0  # a frame above this counts as sound
_ABSENT = -1  # in place of an index


class Decoding(Struct):
    """One stream's state between the network and its events.

    `history`, `levels` and `near_probabilities` are ring buffers, with frame t in row t % ring.
    The arrays of logits are rounded up to whole tiles, as `layers.linear` needs.

    Attributes:
        heads: The weights of the heads, in order of delay.
        delays: (heads,). The delay of each head, in frames.
        search_head: The index of the head that the search reads.
        history: The network's last hidden layer, for each recent frame.
        levels: (ring,). The level of each recent frame, in dBFS.
        near_probabilities: (ring,). The speaker detector's output after each recent frame.
        search: The Viterbi search.
        search_logits: (1 + peek, states). Scratch: the input of the search.
        logits: (1, outputs). Scratch: one frame's state logits and articulatory logits.
        outlook_logits: (1, states). Scratch: the same, where the state logits are enough.
        posteriors: (states,). The state posteriors that `_estimate_frame` last gave.
        onset_evidence: Gathers a phone's first frames, for the confidence of its onset.
        segment_evidence: Gathers all of a phone's frames, for the confidence of its segment.
        gate: The state of the gate.
        silence_phone: The index of silence among the phones.
        rest_state: The middle HMM state of silence.
        hum_phone: The index of M, or _ABSENT. A plain tone is recognised as M, so that phone does
            not count as speech.
        rounded_output: The index of "rounded" among the articulatory outputs, or _ABSENT.
        is_detailed: Whether to report every frame and segment, and not only onsets.
        is_guided: Whether the batch brings the states, which a script or labels have decided.
        is_labelled: Whether those states are certain. The network and the gate then have no say.
        frames_received: The frames of audio that have arrived.
        is_asleep: Whether the last of them was skipped by the network.
        is_gated: Whether the gate was shut at the last decided frame.
        frames_since_ignored: The decided frames since the gate last turned speech into silence.
        loud_frames: The decided frames with sound.
        speech_frames: The decided frames with speech, before the gate.
        phone: The phone of the last decided frame, or _ABSENT before the first.
        confidence: The confidence at that phone's onset.
        rounded: The posterior of rounded lips at that phone's onset.
    """

    heads: PackedLayers
    delays: Vector[np.int64]
    search_head: int
    history: QuantisedRows
    levels: Vector[np.float32]
    near_probabilities: Vector[np.float32]
    search: Viterbi
    search_logits: Matrix[np.float32]
    logits: Matrix[np.float32]
    outlook_logits: Matrix[np.float32]
    posteriors: Vector[np.float32]
    onset_evidence: Accumulator
    segment_evidence: Accumulator
    gate: Gate
    silence_phone: int
    rest_state: int
    hum_phone: int
    rounded_output: int
    is_detailed: bool
    is_guided: bool = False
    is_labelled: bool = False
    frames_received: int = 0
    is_asleep: bool = False
    is_gated: bool = False
    frames_since_ignored: int = 2**31
    loud_frames: int = 0
    speech_frames: int = 0
    phone: int = _ABSENT
    confidence: float = 0.0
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
    """Make the state for a new stream, from the parts that a recogniser's streams share."""
    search = make_viterbi(loop, settings)
    ring = len(search.path) + settings.delay + 1
    state_columns = round_up_to_tiles(header.states)
    silence = header.phones.index(SILENCE)
    values = [value for group in header.articulation.values() for value in group]
    return Decoding(
        heads=heads,
        delays=np.array(header.delays, np.int64),
        search_head=header.delays.index(settings.delay),
        history=make_rows(ring, header.width),
        levels=np.zeros(ring, np.float32),
        near_probabilities=np.zeros(ring, np.float32),
        search=search,
        search_logits=np.zeros((1 + settings.peek, state_columns), np.float32),
        logits=np.zeros((1, round_up_to_tiles(header.outputs)), np.float32),
        outlook_logits=np.zeros((1, state_columns), np.float32),
        posteriors=np.zeros(header.states, np.float32),
        onset_evidence=make_accumulator(confidence, confidence.onset_weights),
        segment_evidence=make_accumulator(confidence, confidence.segment_weights),
        gate=Gate(settings=gate),
        silence_phone=silence,
        rest_state=middle_state(silence),
        hum_phone=header.phones.index("M") if "M" in header.phones else _ABSENT,
        rounded_output=values.index("rounded") if "rounded" in values else _ABSENT,
        is_detailed=is_detailed,
    )


@leaf
def decode_frames(stream: Decoding, batch: Batch, member: int, is_end: bool, out: Decided) -> None:
    """Decode one stream's frames from a batch that the network has processed.

    Args:
        stream: The state to advance.
        batch: The batch, after `run_network`.
        member: The stream's index in the batch.
        is_end: Whether the audio has ended; see `decode_batch`.
        out: Is overwritten with the new onsets and frames.
    """
    out.onsets.count = 0
    out.frames.count = 0
    if is_end:
        _decide_and_report(stream, True, out)
        if stream.search.frames_decided:
            _end_segment(stream, out)
            _end_at_rest(stream, out)
        return
    ring = len(stream.levels)
    row = batch.row_starts[member]
    for t in range(batch.starts[member], batch.starts[member + 1]):
        newest = stream.frames_received
        for frame in range(newest + 1 - batch.row_counts[t], newest + 1):
            copy_row(batch.rows, row, stream.history, frame % ring)
            row += 1
        stream.levels[newest % ring] = batch.levels[t]
        stream.near_probabilities[newest % ring] = batch.near_probabilities[t]
        stream.is_asleep = batch.row_counts[t] == 0
        stream.frames_received += 1
        delay = stream.delays[stream.search_head]
        # Once the head has reached frame 0, this scores one frame; on waking, its look-ahead too.
        while not stream.is_asleep and stream.search.frames_scored + delay <= newest:
            slot = (stream.search.frames_scored + delay) % ring
            _advance_search(stream, slot, batch.guided_states[t])
        _decide_and_report(stream, False, out)


@leaf
def _advance_search(stream: Decoding, slot: int, guided_state: int) -> None:
    """Score a frame from row `slot` of the history or, for a guided stream, record its state."""
    search = stream.search
    if stream.is_guided:
        search.path[search.frames_scored % len(search.path)] = guided_state
        search.frames_scored += 1
        return
    logits = stream.search_logits
    for ahead in range(len(logits)):  # each head with a shorter delay peeks one frame further
        head = stream.search_head - ahead
        linear(stream.heads, head, stream.history, slot, slot + 1, logits[ahead:])
    score_frame(search, logits)


@leaf
def _decide_and_report(stream: Decoding, is_end: bool, out: Decided) -> None:
    """Decide the frames that are ready, apply the gate to them, and append them to `out`."""
    search = stream.search
    first_undecided = search.frames_decided
    if stream.is_guided:
        look_ahead = 0 if is_end else _GUIDED_LOOK_AHEAD_FRAMES
        search.frames_decided = max(first_undecided, search.frames_scored - look_ahead)
    elif stream.is_asleep:
        end = stream.frames_received - stream.delays[stream.search_head]
        skip_frames(search, end if is_end else end - search.loop.look_ahead, stream.rest_state)
    else:
        decide_ready_frames(search, len(stream.search_logits) - 1, is_end)

    for frame in range(first_undecided, search.frames_decided):
        state: Any = np.int64(search.path[frame % len(search.path)])
        is_silence = phone_of(state) == stream.silence_phone
        if stream.levels[frame % len(stream.levels)] > _LOUD_DBFS:
            stream.loud_frames += 1
        if not is_silence and phone_of(state) != stream.hum_phone:
            stream.speech_frames += 1

        stream.is_gated = not stream.is_labelled and not is_open(
            stream.gate, stream.near_probabilities, stream.levels, frame, stream.frames_received
        )
        stream.is_gated = stream.is_gated or stream.is_asleep
        stream.frames_since_ignored += 1
        if stream.is_gated:
            if not is_silence:
                stream.frames_since_ignored = 0
            state = stream.rest_state

        is_onset = phone_of(state) != stream.phone
        if is_onset:
            _end_segment(stream, out)
            _report_onset(stream, frame, phone_of(state), out)
        if stream.is_detailed:
            _report_frame(stream, frame, state, is_onset, out)


@leaf
def _end_segment(stream: Decoding, out: Decided) -> None:
    """Write the confidence of the segment that has just ended, in the row of the next onset."""
    onsets = out.onsets
    row = onsets.count
    onsets.ended_confidences[row] = 0.0
    if stream.segment_evidence.frames:
        measures = onsets.ended_measures[row]
        onsets.ended_confidences[row] = compute_confidence(
            stream.segment_evidence, stream.phone, measures
        )


@leaf
def _report_onset(stream: Decoding, frame: int, phone: int, out: Decided) -> None:
    """Append the onset of `phone` at `frame` to `out`, and make that the current phone."""
    onsets = out.onsets
    row = onsets.count
    stream.confidence = _onset_confidence(stream, frame, phone, out)
    stream.phone = phone
    if stream.rounded_output != _ABSENT:
        stream.rounded = onsets.articulation[row, stream.rounded_output]
    onsets.frames[row] = frame
    onsets.frames_needed[row] = stream.frames_received
    onsets.phones[row] = phone
    onsets.confidences[row] = stream.confidence
    onsets.count += 1


@leaf
def _onset_confidence(stream: Decoding, frame: int, phone: int, out: Decided) -> float:
    """Return the confidence of a phone that starts at `frame`, from the audio so far.

    Its measures and its articulatory posteriors are written in the row of the next onset.
    """
    onsets = out.onsets
    row = onsets.count
    evidence = stream.onset_evidence
    frames = min(ONSET_FRAMES, stream.frames_received - frame)
    for ahead in range(frames):
        _estimate_frame(stream, frame + ahead, stream.logits)
        accumulate_frame(evidence, phone, stream.logits[0], stream.posteriors)
        if ahead == frames // 2:
            articulatory_posteriors(evidence.model, stream.logits[0], onsets.articulation[row])
    return compute_confidence(evidence, phone, onsets.measures[row])


@leaf
def _end_at_rest(stream: Decoding, out: Decided) -> None:
    """Append an onset of certain silence after the last frame, unless that was silence already."""
    if stream.phone == stream.silence_phone:
        return
    onsets = out.onsets
    row = onsets.count
    onsets.frames[row] = stream.search.frames_decided
    onsets.frames_needed[row] = stream.frames_received
    onsets.phones[row] = stream.silence_phone
    onsets.confidences[row] = 1.0
    for value in range(onsets.articulation.shape[1]):
        onsets.articulation[row, value] = 0.0
    phone_values = stream.onset_evidence.model.phone_values
    for group in range(phone_values.shape[1]):
        onsets.articulation[row, phone_values[stream.silence_phone, group]] = 1.0
    onsets.count += 1


@leaf
def _report_frame(stream: Decoding, frame: int, state: int, is_onset: bool, out: Decided) -> None:
    """Append a decided frame and its outlook to `out`, and add the frame to its segment."""
    frames = out.frames
    row = frames.count
    newest = stream.frames_received - 1
    frames.states[row] = state
    frames.is_onset[row] = is_onset
    frames.is_skipped[row] = stream.is_asleep
    frames.confidences[row] = stream.confidence
    frames.rounded[row] = stream.rounded
    frames.levels[row] = stream.levels[min(frame + _LEVEL_LEAD_FRAMES, newest) % len(stream.levels)]
    for step in range(len(OUTLOOK)):
        # Once the outlook has reached the newest frame, its further steps repeat those posteriors.
        # So do all steps while the gate is shut.
        if step == NOW or (frame + OUTLOOK[step - 1] < newest and not stream.is_gated):
            logits = stream.logits if step == NOW else stream.outlook_logits
            _estimate_frame(stream, min(frame + OUTLOOK[step], newest), logits)
        if step == NOW:
            evidence = stream.segment_evidence
            accumulate_frame(evidence, stream.phone, stream.logits[0], stream.posteriors)
        outlook = frames.outlook[row, step]
        posteriors = stream.posteriors
        for k in range(len(outlook)):
            outlook[k] = posteriors[k]
    frames.count += 1


@leaf
def _estimate_frame(stream: Decoding, frame: int, logits: Floats) -> None:
    """Write the best estimate so far of `frame` to logits[0] and to `stream.posteriors`.

    That comes from the head with the longest delay that has reached the frame. Confidence,
    articulation and the lips all read the network through here, so a shut gate rests them all.
    """
    if stream.is_gated or stream.is_labelled:
        path = stream.search.path
        labelled_state = int(path[min(frame, stream.search.frames_scored - 1) % len(path)])
        state = stream.rest_state if stream.is_gated else labelled_state
        _write_certain_logits(stream, state, logits[0])
    else:
        head = len(stream.delays) - 1
        while frame + stream.delays[head] >= stream.frames_received:
            head -= 1
        slot = (frame + stream.delays[head]) % len(stream.levels)
        linear(stream.heads, head, stream.history, slot, slot + 1, logits)
    softmax(logits[0, : len(stream.posteriors)], stream.posteriors)


@leaf
def _write_certain_logits(stream: Decoding, state: int, logits: Floats) -> None:
    """Write the logits of a head that is certain of `state` and of its articulatory values."""
    for k in range(len(logits)):
        logits[k] = 0.0
    logits[state] = _CERTAIN_LOGIT
    states = len(stream.posteriors)
    for value in stream.onset_evidence.model.phone_values[phone_of(state)]:
        if states + value < len(logits):  # the outlook's buffer may have no room for them
            logits[states + value] = _CERTAIN_LOGIT
