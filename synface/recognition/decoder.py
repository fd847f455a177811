"""Truncated Viterbi over a free loop of three-state left-to-right phones (after Salvi).

After frame t arrives, the survivors are traced back and frame t - look_ahead is decided for good.
State 3 * p + k is position k of phone p. With a[i, j] the log transition score:

    score[t, j] = max_i (score[t - 1, i] + a[i, j]) + scale * (logit[t, j] - weight * log prior[j])
"""

from typing import NamedTuple

import numpy as np

from synface.arrays import Floats, Ints, Shorts
from synface.jit import kernel, leaf
from synface.phones import SILENCE, VISEMES
from synface.recognition.model import Model
from synface.recognition.penalty import FIXED, MEASURES, entry_costs, measure_frame
from synface.recognition.settings import DecoderSettings
from synface.recognition.softmax import softmax

UNLIMITED = -1
_VISEME_COUNT = len(VISEMES)
# Unlimited look-ahead gives out a frame once all survivors agree on it, which no later audio can
# change. They agree within a second or so; this bound only keeps memory constant if they do not.
_LONGEST_WAIT = 1000
_AGREEMENT_EVERY = 20
_PHONE_MARGIN = 1.0  # nats more to change the phone within a viseme, where nothing shows
SEEN, DECIDED, _SHOWN, _LEADER, _LED = range(5)
_OFFSET, _STAY, _MOVE = range(3)
_SCORES, _TRIAL, _NEXT, _MASS, _SPARE, _SEGMENT = range(6)


class Decoder(NamedTuple):
    terms: Floats  # (3, states): prior offset, log P(stay), log P(move on)
    costs: Floats  # (phones, phones)
    visemes: Ints  # (phones,)
    work: Floats  # (6, states)
    back: Shorts  # (ring, states): each state's predecessor; frame t is in row t % ring
    path: Shorts  # (ring,): the decided states
    counters: Ints  # frames seen and decided; phone last decided; the best phone now and before
    look_ahead: int
    by_viseme: bool
    measure: int
    dynamic_weight: float
    scale: float
    margin: float


def make_decoder(model: Model, settings: DecoderSettings, visemes: dict[str, str]) -> Decoder:
    stay, states = model.arrays["stay"], model.header.states
    offset = -settings.acoustic_scale * settings.prior_weight * np.log(model.arrays["priors"])
    offset[3 * model.header.phones.index(SILENCE) + 1] += (
        settings.acoustic_scale * settings.rest_bonus
    )
    look_ahead = UNLIMITED if settings.look_ahead == "unlimited" else settings.look_ahead
    ring = 1 + (_LONGEST_WAIT if look_ahead == UNLIMITED else look_ahead + settings.peek)
    return Decoder(
        np.array([offset, np.log(stay), np.log1p(-stay)], np.float32),
        entry_costs(model, settings),
        np.array([VISEMES.index(visemes[phone]) for phone in model.header.phones], np.int64),
        np.zeros((6, max(states, len(VISEMES))), np.float32),
        np.zeros((ring, states), np.int16),
        np.zeros(ring, np.int16),
        np.array([0, 0, -1, -1, -1], np.int64),
        look_ahead,
        settings.decide == "viseme",
        MEASURES.get(settings.dynamic, FIXED),
        float(settings.dynamic_weight),
        float(settings.acoustic_scale),
        float(settings.margin),
    )


@kernel
def decode(decoder: Decoder, logits: Floats) -> Shorts:
    """The state of each frame of a whole clip, from logits (frames, 1 + peek, states)."""
    states, done = np.empty(len(logits), np.int16), 0
    for t in range(len(logits) + 1):
        if t < len(logits):
            step(decoder, logits[t])
        else:
            finish(decoder)
        for frame in range(done, decoder.counters[DECIDED]):
            states[frame] = decoder.path[frame % len(decoder.path)]
        done = decoder.counters[DECIDED]
    return states


@leaf
def step(decoder: Decoder, logits: Floats) -> None:
    """Take the next frame, logits[0], and decide what is due into `decoder.path`.

    Further rows are the shorter-delay heads' first guesses at the frames after it. They extend the
    look-ahead at no cost in latency, and are forgotten afterwards.
    """
    work, counters, back = decoder.work, decoder.counters, decoder.back
    t, states = counters[SEEN], back.shape[1]
    scores, trial = work[_SCORES, :states], work[_TRIAL, :states]
    extra = _dynamic_cost(decoder, logits[0, :states])
    _advance(decoder, scores, logits[0], extra, back[t % len(back)])
    counters[SEEN] = t + 1
    if decoder.measure != FIXED:
        counters[_LED], counters[_LEADER] = counters[_LEADER], _best(scores) // 3
    if decoder.look_ahead == UNLIMITED:
        if (t + 1) % _AGREEMENT_EVERY == 0:
            _settle(decoder)
    elif t >= decoder.look_ahead:
        for state in range(states):
            trial[state] = scores[state]
        for ahead in range(1, len(logits)):
            _advance(decoder, trial, logits[ahead], extra, back[(t + ahead) % len(back)])
        _decide(decoder, trial, t + len(logits) - 1)


@leaf
def finish(decoder: Decoder) -> None:
    """Decide the frames that are still open."""
    counters, scores = decoder.counters, decoder.work[_SCORES, : decoder.back.shape[1]]
    if decoder.look_ahead == UNLIMITED:
        _follow(decoder, _best(scores), counters[SEEN] - 1)
    while counters[DECIDED] < counters[SEEN]:
        _decide(decoder, scores, counters[SEEN] - 1)


@leaf
def _dynamic_cost(decoder: Decoder, logits: Floats) -> float:
    if decoder.measure == FIXED:
        return 0.0
    work, counters = decoder.work, decoder.counters
    softmax(logits, work[_SPARE])
    segment, fresh = work[_SEGMENT, : 2 * len(decoder.costs)], counters[_LEADER] != counters[_LED]
    return decoder.dynamic_weight * measure_frame(decoder.measure, work[_SPARE], segment, fresh)


@leaf
def _advance(decoder: Decoder, scores: Floats, logits: Floats, extra: float, back: Shorts) -> None:
    terms, costs, phones = decoder.terms, decoder.costs, len(decoder.costs)
    entry, source, after = decoder.work[_MASS], decoder.work[_SPARE], decoder.work[_NEXT]
    for phone in range(phones):
        entry[phone] = -1e30
    for old in range(phones):
        leave = np.float32(scores[3 * old + 2] + terms[_MOVE, 3 * old + 2] - extra)
        cost, last = costs[old], np.float32(3 * old + 2)
        for new in range(phones):
            score, best, came = leave - cost[new], entry[new], source[new]
            source[new] = last if score > best else came
            entry[new] = score if score > best else best
    top, scale = np.float32(-1e30), np.float32(decoder.scale)
    for phone in range(phones):
        move, came_from = entry[phone], np.int64(source[phone])
        for state in range(np.uint64(3 * phone), np.uint64(3 * phone + 3)):
            stay = scores[state] + terms[_STAY, state]
            back[state] = came_from if move > stay else np.int64(state)
            after[state] = max(move, stay) + scale * logits[state] + terms[_OFFSET, state]
            top = max(top, after[state])
            move, came_from = scores[state] + terms[_MOVE, state], np.int64(state)
    for state in range(len(scores)):
        scores[state] = after[state] - top


@leaf
def _decide(decoder: Decoder, scores: Floats, newest: int) -> None:
    """Decide the oldest open frame from the survivors' `scores` at frame `newest`."""
    back, counters = decoder.back, decoder.counters
    frame = counters[DECIDED]
    if decoder.by_viseme:
        mass, spare = decoder.work[_MASS, : len(scores)], decoder.work[_SPARE, : len(scores)]
        softmax(scores, mass)
        for t in range(newest, frame, -1):
            _hand_back(mass, back[t % len(back)], spare)
        state = _vote(decoder, mass)
    else:
        state = _best(scores)
        for t in range(newest, frame, -1):
            state = back[t % len(back), state]
    decoder.path[frame % len(back)] = state
    counters[DECIDED], counters[_SHOWN] = frame + 1, state // 3


@leaf
def _hand_back(mass: Floats, back: Shorts, spare: Floats) -> None:
    """Move each survivor's weight to its predecessor."""
    for state in range(len(mass)):
        spare[state], mass[state] = mass[state], 0.0
    for state in range(len(mass)):
        if spare[state] > 1e-7:
            mass[np.uint64(back[state])] += spare[state]


@leaf
def _vote(decoder: Decoder, mass: Floats) -> int:
    """The viseme with most survivors' weight, then its phone; what is shown has a head start."""
    visemes, shown = decoder.visemes, decoder.counters[_SHOWN]
    votes = decoder.work[_NEXT, :_VISEME_COUNT]
    votes[:] = 0.0
    for phone in range(len(visemes)):
        votes[visemes[phone]] += mass[3 * phone] + mass[3 * phone + 1] + mass[3 * phone + 2]
    bonus = np.exp(decoder.margin)
    if shown >= 0:
        votes[visemes[shown]] *= bonus
    viseme, winner, most = _best(votes), 0, -1.0
    for phone in range(len(visemes)):
        if visemes[phone] == viseme:
            weight = 0.0 + mass[3 * phone] + mass[3 * phone + 1] + mass[3 * phone + 2]
            weight *= bonus * np.exp(_PHONE_MARGIN) if phone == shown else 1.0
            if weight > most:
                winner, most = phone, weight
    return 3 * winner + _best(mass[3 * winner : 3 * winner + 3])


@leaf
def _settle(decoder: Decoder) -> None:
    """Decide up to the newest frame through which every survivor passes."""
    back, counters, states = decoder.back, decoder.counters, decoder.back.shape[1]
    mass, spare = decoder.work[_MASS, :states], decoder.work[_SPARE, :states]
    mass[:] = 1.0
    for t in range(counters[SEEN] - 1, counters[DECIDED], -1):
        _hand_back(mass, back[t % len(back)], spare)
        if mass[_best(mass)] == states:
            _follow(decoder, _best(mass), t - 1)
            break
    if counters[SEEN] - counters[DECIDED] + _AGREEMENT_EVERY >= len(back):
        _follow(decoder, _best(decoder.work[_SCORES, :states]), counters[SEEN] - 1)


@leaf
def _follow(decoder: Decoder, state: int, newest: int) -> None:
    """Decide every open frame along the survivor that is in `state` at frame `newest`."""
    for t in range(newest, decoder.counters[DECIDED] - 1, -1):
        decoder.path[t % len(decoder.path)] = state
        state = decoder.back[t % len(decoder.path), state]
    decoder.counters[DECIDED] = newest + 1


@leaf
def _best(values: Floats) -> int:
    best, top = 0, values[0]
    for k in range(1, len(values)):
        if values[k] > top:
            best, top = k, values[k]
    return best
