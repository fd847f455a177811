"""The truncated Viterbi decoder, over a free loop of phone HMMs (after Salvi; docs/decoder.md).

For each HMM state, the decoder keeps only the best path that ends there: that state's survivor.
With a[i, j] the log transition score, each frame extends the survivors by the usual recursion:

    score[t, j] = max_i (score[t - 1, i] + a[i, j]) + scale * (logit[t, j] - weight * log prior[j])

The winning i is stored as the backpointer of state j at frame t. The last term is the network's
output as a scaled log-likelihood. All scores are natural logarithms, in nats.

Ordinary Viterbi traces back once, at the end of the recording. This decoder traces back after every
frame t, and decides frame t - look_ahead for good. The settings choose one of three rules:

- By path: take the state that the best survivor was in at that frame.
- By viseme: let all survivors vote, each with its probability, for the viseme that it was in.
- With unlimited look-ahead: wait until all survivors have merged into one path. This gives the
  result of ordinary Viterbi, in constant memory.

For each frame, call `score_frame` and then `decide_ready_frames`. `decode` does so for a clip.
"""

from typing import Any

import numpy as np

from synface._support.arrays import Floats, Ints, Shorts
from synface._support.jit import leaf, stage
from synface._support.structs import Matrix, Struct, Vector
from synface.phones import SILENCE, VISEMES
from synface.recognition.hmm import (
    FIRST,
    LAST,
    MIDDLE,
    STATES_PER_PHONE,
    phone_mass,
    phone_of,
    state_of,
)
from synface.recognition.insertion_penalty import (
    InsertionPenalty,
    dynamic_penalty,
    make_penalty,
    static_entry_costs,
    track_segment,
)
from synface.recognition.model import Model
from synface.recognition.settings import DecoderSettings
from synface.recognition.softmax import softmax

# With unlimited look-ahead, the survivors merge within a second or so. This bound only keeps memory
# constant if they do not.
_MAX_LOOK_AHEAD_FRAMES = 1000
_MERGE_CHECK_FRAMES = 20  # between two searches for the frame at which they merge
# A further margin for changing the phone within one viseme, a change that the lips do not show.
_PHONE_MARGIN_NATS = 1.0
_NEGLIGIBLE_WEIGHT = 1e-7  # of a survivor, which is then not traced back
_CLOSED_LIPS = VISEMES.index("PP")
_UNLIKELY = -10.0  # nats, for every other state after frames that were skipped
_IMPOSSIBLE = np.float32(-1e30)  # stands for log(0)


class PhoneLoop(Struct):
    """The HMM and the decision rule. It is read-only, and all streams of a recogniser share it.

    Attributes:
        score_offsets: (states,). Added to every frame's scores: the priors and the rest bonus.
        log_stay: (states,). The log probability of each state's self-loop.
        log_move: (states,). The log probability of leaving each state.
        entry_costs: (from phone, to phone). The static cost of entering a phone, in nats.
        visemes: (phones,). Each phone's viseme, as an index into VISEMES.
        acoustic_scale: The factor on the network's logits.
        look_ahead: The frames that a decision waits for; with `is_unlimited`, their maximum.
        is_unlimited: Whether a decision waits until the survivors merge.
        decides_by_viseme: Whether the survivors vote. If not, the best one decides.
        posterior_share: The share of the vote that goes to the frame's own posteriors.
        viseme_hysteresis: The factor by which another viseme must outweigh the one last decided.
        phone_hysteresis: The same for another phone of that viseme.
        closure_weight: The factor on the votes for closed lips.
    """

    score_offsets: Vector[np.float32]
    log_stay: Vector[np.float32]
    log_move: Vector[np.float32]
    entry_costs: Matrix[np.float32]
    visemes: Vector[np.int64]
    acoustic_scale: float
    look_ahead: int
    is_unlimited: bool
    decides_by_viseme: bool
    posterior_share: float
    viseme_hysteresis: float
    phone_hysteresis: float
    closure_weight: float


class Viterbi(Struct):
    """One stream's state in the search.

    `backpointers`, `path` and `posteriors` are ring buffers, with frame t in row t % ring.

    Attributes:
        loop: The HMM and the decision rule.
        penalty: The state of the dynamic insertion penalty.
        scores: (states,). The score of each state's survivor, shifted so that the best is 0.
        peeked_scores: (states,). The same, extended through the peeked frames; see `score_frame`.
        backpointers: (ring, states). Each survivor's state in the frame before.
        path: (ring,). The decided states: the output.
        posteriors: (ring, states). The network's own. It has no rows unless they share the vote.
        entry_scores: (phones,). Scratch: the score of the best way into each phone.
        entry_backpointers: (phones,). Scratch: the state from which that way comes.
        weights: (states,). Scratch: the summed weight of the survivors that pass through each
            state, at the frame that a traceback has reached.
        later_weights: (states,). Scratch: the same, one frame later.
        votes: (visemes,). Scratch: the summed weight of each viseme.
        frames_scored: The frames that the recursion has taken.
        frames_decided: The frames that have been written to `path`.
        last_phone: The phone last decided with limited look-ahead, or -1 before the first.
    """

    loop: PhoneLoop
    penalty: InsertionPenalty
    scores: Vector[np.float32]
    peeked_scores: Vector[np.float32]
    backpointers: Matrix[np.int16]
    path: Vector[np.int16]
    posteriors: Matrix[np.float32]
    entry_scores: Vector[np.float32]
    entry_backpointers: Vector[np.int32]
    weights: Vector[np.float32]
    later_weights: Vector[np.float32]
    votes: Vector[np.float32]
    frames_scored: int = 0
    frames_decided: int = 0
    last_phone: int = -1


def make_loop(model: Model, settings: DecoderSettings, visemes: dict[str, str]) -> PhoneLoop:
    """Build the HMM from a model's tables. `visemes` maps each of its phones to a viseme."""
    phones = model.header.phones
    stay = model.arrays["stay"]
    scale = settings.acoustic_scale
    offsets = -scale * settings.prior_weight * np.log(model.arrays["priors"])
    offsets[state_of(phones.index(SILENCE), MIDDLE)] += scale * settings.rest_bonus
    look_ahead = settings.look_ahead
    return PhoneLoop(
        score_offsets=offsets.astype(np.float32),
        log_stay=np.log(stay),
        log_move=np.log1p(-stay),
        entry_costs=static_entry_costs(model, settings),
        visemes=np.array([VISEMES.index(visemes[phone]) for phone in phones], np.int64),
        acoustic_scale=scale,
        look_ahead=_MAX_LOOK_AHEAD_FRAMES if look_ahead == "unlimited" else look_ahead,
        is_unlimited=look_ahead == "unlimited",
        decides_by_viseme=settings.decide == "viseme",
        posterior_share=settings.posterior_share,
        viseme_hysteresis=np.exp(settings.margin),
        phone_hysteresis=np.exp(settings.margin + _PHONE_MARGIN_NATS),
        closure_weight=np.exp(-settings.closure_margin),
    )


def make_viterbi(loop: PhoneLoop, settings: DecoderSettings) -> Viterbi:
    """Make the state for a new search, which may start in any HMM state."""
    states = len(loop.score_offsets)
    phones = len(loop.visemes)
    ring = 1 + loop.look_ahead + (0 if loop.is_unlimited else settings.peek)
    keeps_posteriors = loop.posterior_share and loop.decides_by_viseme and not loop.is_unlimited
    return Viterbi(
        loop=loop,
        penalty=make_penalty(phones, settings),
        scores=np.zeros(states, np.float32),
        peeked_scores=np.zeros(states, np.float32),
        backpointers=np.zeros((ring, states), np.int16),
        path=np.zeros(ring, np.int16),
        posteriors=np.zeros((ring if keeps_posteriors else 0, states), np.float32),
        entry_scores=np.zeros(phones, np.float32),
        entry_backpointers=np.zeros(phones, np.int32),
        weights=np.zeros(states, np.float32),
        later_weights=np.zeros(states, np.float32),
        votes=np.zeros(len(VISEMES), np.float32),
    )


def decode(search: Viterbi, logits: Floats) -> Shorts:
    """Decode a whole clip with the decisions that a stream would make.

    Args:
        search: A new search, from `make_viterbi`. It cannot be used again.
        logits: (frames, 1 + peek, states). For each frame, what `score_frame` takes.

    Returns:
        The HMM state of each frame.
    """
    states, _ = decode_block(search, logits, is_end=True)
    return states


def decode_block(search: Viterbi, logits: Floats, is_end: bool) -> tuple[Shorts, Ints]:
    """Advance a search by some frames, which are as for `decode`. With `is_end`, they are its last.

    Returns:
        The HMM state of each frame that is newly decided, and how many frames had been scored then.
    """
    room = search.frames_scored - search.frames_decided + len(logits)
    states = np.empty(room, np.int16)
    frames_needed = np.empty(room, np.int64)
    count = _decode_into(search, np.ascontiguousarray(logits), is_end, states, frames_needed)
    return states[:count], frames_needed[:count]


@stage
def _decode_into(
    search: Viterbi, logits: Floats, is_end: bool, states: Shorts, frames_needed: Ints
) -> int:
    peek = logits.shape[1] - 1
    count = 0
    for t in range(len(logits) + is_end):  # one more step decides the frames left at the end
        first_undecided = search.frames_decided
        if t < len(logits):
            score_frame(search, logits[t])
        decide_ready_frames(search, peek, t == len(logits))
        for frame in range(first_undecided, search.frames_decided):
            states[count] = search.path[frame % len(search.path)]
            frames_needed[count] = search.frames_scored
            count += 1
    return count


@leaf
def score_frame(search: Viterbi, logits: Floats) -> None:
    """Extend the survivors by the next frame.

    Args:
        search: The state to advance.
        logits: (1 + peek, states or more). Row 0 is the next frame. Further rows are the peeked
            frames: early estimates of the frames after it, from the heads with shorter delays.
            They lengthen the look-ahead at no cost in latency. They affect only `peeked_scores`,
            and the next call overwrites their backpointers.
    """
    t = search.frames_scored
    backpointers = search.backpointers
    scores = search.scores
    entry_penalty = dynamic_penalty(search.penalty, logits[0, : len(scores)])
    if len(search.posteriors):
        softmax(logits[0, : len(scores)], search.posteriors[t % len(backpointers)])
    for ahead in range(1 if search.loop.is_unlimited else len(logits)):
        previous = search.peeked_scores if ahead > 1 else scores
        updated = search.peeked_scores if ahead else scores
        row = (t + ahead) % len(backpointers)
        _extend_survivors(
            search, previous, logits[ahead], entry_penalty, updated, backpointers[row]
        )
    search.frames_scored = t + 1
    track_segment(search.penalty, phone_of(_argmax(scores)))


@leaf
def decide_ready_frames(search: Viterbi, peek: int, is_end: bool) -> None:
    """Write to `search.path` the frames whose look-ahead is over, and advance `frames_decided`.

    Args:
        search: The state to advance.
        peek: The number of peeked frames that `score_frame` was given.
        is_end: Whether the audio has ended. Then all remaining frames are decided.
    """
    if search.loop.is_unlimited:
        if is_end or search.frames_scored % _MERGE_CHECK_FRAMES == 0:
            _decide_merged_frames(search, is_end)
        return
    peeked = 0 if is_end else peek
    look_ahead = 0 if is_end else search.loop.look_ahead
    while search.frames_decided + look_ahead < search.frames_scored:
        scores = search.peeked_scores if peeked else search.scores
        _decide_oldest_frame(search, scores, search.frames_scored - 1 + peeked)


@leaf
def skip_frames(search: Viterbi, end: int, state: int) -> None:
    """Decide without a search that all frames before `end` are `state`, and start anew from it.

    Any frames from `end` on that were scored must be scored again.
    """
    for frame in range(search.frames_decided, end):
        search.path[frame % len(search.path)] = state
    search.frames_scored = search.frames_decided = end
    search.last_phone = phone_of(state)
    scores = search.scores
    for k in range(len(scores)):
        scores[k] = 0.0 if k == state else _UNLIKELY


@leaf
def _extend_survivors(
    search: Viterbi,
    previous: Floats,
    logits: Floats,
    entry_penalty: float,
    updated: Floats,
    backpointers: Shorts,
) -> None:
    """Run one step of the Viterbi recursion.

    Args:
        search: Supplies the HMM and scratch space.
        previous: The survivors' scores before this frame.
        logits: The network's output for this frame.
        entry_penalty: The dynamic part of the cost of entering any phone at this frame, in nats.
        updated: Receives the scores after this frame. It may be the same array as `previous`.
        backpointers: Receives this frame's backpointers.
    """
    loop = search.loop
    entry_scores = search.entry_scores
    entry_backpointers = search.entry_backpointers
    log_stay = loop.log_stay
    log_move = loop.log_move
    offsets = loop.score_offsets

    # Between phones: find the best way into each phone, from the last state of any phone.
    for phone in range(len(entry_scores)):
        entry_scores[phone] = _IMPOSSIBLE
    for source in range(len(entry_scores)):
        last_state = state_of(source, LAST)
        costs = loop.entry_costs[source]
        exit_score = np.float32(previous[last_state] + log_move[last_state] - entry_penalty)
        for target in range(len(entry_scores)):  # without a branch, so that it vectorises
            score = exit_score - costs[target]
            best = entry_scores[target]
            best_source = entry_backpointers[target]
            entry_backpointers[target] = np.int32(last_state) if score > best else best_source
            entry_scores[target] = score if score > best else best

    # Within a phone: each state is reached by staying in it, or by moving on from the state before.
    top_score = _IMPOSSIBLE
    scale = np.float32(loop.acoustic_scale)
    for phone in range(len(entry_scores)):
        move_score = entry_scores[phone]
        move_source = np.int64(entry_backpointers[phone])
        for position in range(STATES_PER_PHONE):
            state: Any = np.uint64(state_of(phone, position))
            stay_score = previous[state] + log_stay[state]
            next_move_score = previous[state] + log_move[state]  # before `updated` overwrites it
            backpointers[state] = move_source if move_score > stay_score else np.int64(state)
            updated[state] = max(move_score, stay_score) + scale * logits[state] + offsets[state]
            top_score = max(top_score, updated[state])
            move_score = next_move_score
            move_source = np.int64(state)

    # Keep the best score at 0, so that float32 stays precise however long the stream runs.
    for k in range(len(updated)):
        updated[k] -= top_score


@leaf
def _decide_oldest_frame(search: Viterbi, scores: Floats, newest: int) -> None:
    """Decide the oldest undecided frame, by tracing back from the `scores` at frame `newest`."""
    backpointers = search.backpointers
    frame = search.frames_decided
    if search.loop.decides_by_viseme:
        softmax(scores, search.weights)
        for t in range(newest, frame, -1):
            _trace_weights_back(search, backpointers[t % len(backpointers)])
        # The recurrent network has already used the context, so the HMM counts that twice. Mixing
        # in the frame's own posteriors makes up for it.
        if len(search.posteriors):
            weights = search.weights
            posteriors = search.posteriors[frame % len(backpointers)]
            for k in range(len(weights)):
                weights[k] += np.float32(search.loop.posterior_share) * (posteriors[k] - weights[k])
        state = _vote(search)
    else:
        state = _argmax(scores)
        for t in range(newest, frame, -1):
            state = backpointers[t % len(backpointers), state]
    search.path[frame % len(backpointers)] = state
    search.frames_decided = frame + 1
    search.last_phone = phone_of(state)


@leaf
def _trace_weights_back(search: Viterbi, backpointers: Shorts) -> None:
    """Move `search.weights` one frame back: each state's weight goes to its predecessor."""
    weights = search.weights
    later_weights = search.later_weights
    for state in range(len(weights)):
        later_weights[state] = weights[state]
        weights[state] = 0.0
    for state in range(len(weights)):
        if later_weights[state] > _NEGLIGIBLE_WEIGHT:
            weights[np.uint64(backpointers[state])] += later_weights[state]


@leaf
def _vote(search: Viterbi) -> int:
    """Return the state that wins by `search.weights`: first the viseme, then its phone and state.

    The viseme and the phone that were last decided are favoured, so that the lips do not flicker.
    """
    loop = search.loop
    weights = search.weights
    votes = search.votes
    last_phone = search.last_phone
    visemes = loop.visemes

    for viseme in range(len(votes)):
        votes[viseme] = 0.0
    for phone in range(len(visemes)):
        votes[visemes[phone]] += phone_mass(weights, phone)
    votes[_CLOSED_LIPS] *= loop.closure_weight
    if last_phone >= 0:
        votes[visemes[last_phone]] *= loop.viseme_hysteresis
    best_viseme = _argmax(votes)

    best_phone = 0
    best_weight = -1.0
    for phone in range(len(visemes)):
        if visemes[phone] == best_viseme:
            hysteresis = loop.phone_hysteresis if phone == last_phone else 1.0
            weight = phone_mass(weights, phone) * hysteresis
            if weight > best_weight:
                best_phone = phone
                best_weight = weight

    first_state = STATES_PER_PHONE * best_phone + FIRST
    return first_state + _argmax(weights[first_state : first_state + STATES_PER_PHONE])


@leaf
def _decide_merged_frames(search: Viterbi, is_end: bool) -> None:
    """Decide up to the newest frame at which all survivors are in one state.

    No later audio can change those frames. At the end of the audio, or if the ring buffer would
    overflow before the next check, the best survivor decides all other frames too.
    """
    backpointers = search.backpointers
    counts = search.weights  # with a weight of 1 for each survivor, the traceback counts them
    for state in range(len(counts)):
        counts[state] = 1.0
    for t in range(search.frames_scored - 1, search.frames_decided, -1):
        _trace_weights_back(search, backpointers[t % len(backpointers)])
        if counts[_argmax(counts)] == len(counts):
            _decide_along_survivor(search, _argmax(counts), t - 1)
            break
    undecided = search.frames_scored - search.frames_decided
    if is_end or undecided + _MERGE_CHECK_FRAMES >= len(backpointers):
        _decide_along_survivor(search, _argmax(search.scores), search.frames_scored - 1)


@leaf
def _decide_along_survivor(search: Viterbi, state: int, newest: int) -> None:
    """Decide all frames up to `newest`, by tracing back from `state` at that frame."""
    for t in range(newest, search.frames_decided - 1, -1):
        search.path[t % len(search.path)] = state
        state = search.backpointers[t % len(search.path), state]
    search.frames_decided = newest + 1


@leaf
def _argmax(values: Floats) -> int:
    """Return the index of the largest value, or of the first if several are equal."""
    best_index = 0
    best_value = values[0]
    for k in range(1, len(values)):
        if values[k] > best_value:
            best_index = k
            best_value = values[k]
    return best_index
