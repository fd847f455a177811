"""Truncated Viterbi over a free loop of phone HMMs (after Salvi).

After frame t arrives, the survivors are traced back and frame t - look_ahead is decided for good.
With a[i, j] the log transition score:

    score[t, j] = max_i (score[t - 1, i] + a[i, j]) + scale * (logit[t, j] - weight * log prior[j])
"""

from typing import Any

import numpy as np

from synface._support.arrays import Floats, Shorts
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
    entry_costs,
    follow_leader,
    frame_cost,
    make_penalty,
)
from synface.recognition.model import Model
from synface.recognition.settings import DecoderSettings
from synface.recognition.softmax import softmax

# Unlimited look-ahead gives out a frame once all survivors agree on it, which no later audio can
# change. They agree within a second or so; this bound only keeps memory constant if they do not.
_LONGEST_WAIT = 1000
_AGREEMENT_EVERY = 20
_PHONE_HYSTERESIS = 1.0  # nats more to change the phone within a viseme, where nothing shows
_SHUT = VISEMES.index("PP")
_IMPOSSIBLE = np.float32(-1e30)


class PhoneLoop(Struct):
    """The HMM and the rule of decision. Read-only, and shared by all streams of a recogniser."""

    offsets: Vector[np.float32]  # (states,): added to each frame's scores, for the priors
    log_stay: Vector[np.float32]  # (states,)
    log_move: Vector[np.float32]
    entry_costs: Matrix[np.float32]  # (from phone, to phone)
    visemes: Vector[np.int64]  # (phones,)
    acoustic_scale: float
    look_ahead: int  # frames; with `is_unlimited`, the most
    is_unlimited: bool
    by_viseme: bool
    posterior_share: float  # of the vote goes to the frame's own posteriors, and not to survivors
    hysteresis: float  # the factor by which another viseme must outweigh the one that is shown
    phone_hysteresis: float  # the same for another phone of that viseme
    closure_weight: float  # of the votes for shut lips


class Viterbi(Struct):
    loop: PhoneLoop
    penalty: InsertionPenalty
    scores: Vector[np.float32]  # (states,): of the survivor in each state; the best is 0
    peeked: Vector[np.float32]  # the same, carried on through the first guesses at later frames
    back: Matrix[np.int16]  # (ring, states): each state's predecessor; frame t is in row t % ring
    path: Vector[np.int16]  # (ring,): the decided states
    entry_scores: Vector[np.float32]  # (phones,): the best way into each phone,
    entry_sources: Vector[np.int32]  # and the state that it comes from
    mass: Vector[np.float32]  # (states,): the survivors' weight, as it is traced back
    later_mass: Vector[np.float32]  # the same, a frame later
    posteriors: Matrix[np.float32]  # (ring, states), if they have a share of the vote
    votes: Vector[np.float32]  # (visemes,)
    seen: int = 0  # frames
    decided: int = 0
    shown: int = -1  # the phone last decided


def make_loop(model: Model, settings: DecoderSettings, visemes: dict[str, str]) -> PhoneLoop:
    phones, stay, scale = model.header.phones, model.arrays["stay"], settings.acoustic_scale
    offsets = -scale * settings.prior_weight * np.log(model.arrays["priors"])
    offsets[state_of(phones.index(SILENCE), MIDDLE)] += scale * settings.rest_bonus
    return PhoneLoop(
        offsets=offsets.astype(np.float32),
        log_stay=np.log(stay),
        log_move=np.log1p(-stay),
        entry_costs=entry_costs(model, settings),
        visemes=np.array([VISEMES.index(visemes[phone]) for phone in phones], np.int64),
        acoustic_scale=scale,
        look_ahead=_LONGEST_WAIT if settings.look_ahead == "unlimited" else settings.look_ahead,
        is_unlimited=settings.look_ahead == "unlimited",
        by_viseme=settings.decide == "viseme",
        posterior_share=settings.posterior_share,
        hysteresis=np.exp(settings.margin),
        phone_hysteresis=np.exp(settings.margin + _PHONE_HYSTERESIS),
        closure_weight=np.exp(-settings.closure_margin),
    )


def make_viterbi(loop: PhoneLoop, settings: DecoderSettings) -> Viterbi:
    states, phones = len(loop.offsets), len(loop.visemes)
    ring = 1 + loop.look_ahead + (0 if loop.is_unlimited else settings.peek)
    scores, peeked, mass, later_mass = np.zeros((4, states), np.float32)
    is_shared = loop.posterior_share and loop.by_viseme and not loop.is_unlimited
    return Viterbi(
        loop=loop,
        penalty=make_penalty(loop.entry_costs, states, settings),
        scores=scores,
        peeked=peeked,
        back=np.zeros((ring, states), np.int16),
        path=np.zeros(ring, np.int16),
        entry_scores=np.zeros(phones, np.float32),
        entry_sources=np.zeros(phones, np.int32),
        mass=mass,
        later_mass=later_mass,
        posteriors=np.zeros((ring if is_shared else 0, states), np.float32),
        votes=np.zeros(len(VISEMES), np.float32),
    )


def decode(search: Viterbi, logits: Floats) -> Shorts:
    """The state of each frame of a whole clip, from logits (frames, 1 + peek, states)."""
    states = np.empty(len(logits), np.int16)
    _decode_into(search, logits, states)
    return states


@stage
def _decode_into(search: Viterbi, logits: Floats, states: Shorts) -> None:
    for t in range(len(logits) + 1):
        first = search.decided
        if t < len(logits):
            take_frame(search, logits[t])
        decide_due(search, logits.shape[1] - 1, t == len(logits))
        for frame in range(first, search.decided):
            states[frame] = search.path[frame % len(search.path)]


@leaf
def take_frame(search: Viterbi, logits: Floats) -> None:
    """Extend the survivors by the next frame, logits[0].

    Further rows are the shorter-delay heads' first guesses at the frames after it. They extend the
    look-ahead at no cost in latency, and are forgotten afterwards.
    """
    t, back, scores = search.seen, search.back, search.scores
    extra = frame_cost(search.penalty, logits[0, : len(scores)])
    if len(search.posteriors):
        softmax(logits[0, : len(scores)], search.posteriors[t % len(back)])
    for ahead in range(1 if search.loop.is_unlimited else len(logits)):
        before, after = search.peeked if ahead > 1 else scores, search.peeked if ahead else scores
        _extend(search, before, logits[ahead], extra, after, back[(t + ahead) % len(back)])
    search.seen = t + 1
    follow_leader(search.penalty, phone_of(_best(scores)))


@leaf
def decide_due(search: Viterbi, peek: int, is_end: bool) -> None:
    """Decide into `search.path` the frames whose look-ahead is over; at the end, all others."""
    if search.loop.is_unlimited:
        if is_end or search.seen % _AGREEMENT_EVERY == 0:
            _settle(search, is_end)
        return
    peek = 0 if is_end else peek
    while search.decided + (0 if is_end else search.loop.look_ahead) < search.seen:
        _decide_oldest(search, search.peeked if peek else search.scores, search.seen - 1 + peek)


@leaf
def _extend(
    search: Viterbi, before: Floats, logits: Floats, extra: float, after: Floats, back: Shorts
) -> None:
    """One step of the recursion. `after` may be `before`."""
    loop, entry, source = search.loop, search.entry_scores, search.entry_sources
    log_stay, log_move, offsets = loop.log_stay, loop.log_move, loop.offsets
    for phone in range(len(entry)):
        entry[phone] = _IMPOSSIBLE
    for old in range(len(entry)):
        last, costs = state_of(old, LAST), loop.entry_costs[old]
        leave = np.float32(before[last] + log_move[last] - extra)
        for new in range(len(entry)):
            score, best, came = leave - costs[new], entry[new], source[new]
            source[new] = np.int32(last) if score > best else came
            entry[new] = score if score > best else best
    top, scale = _IMPOSSIBLE, np.float32(loop.acoustic_scale)
    for phone in range(len(entry)):
        move, came_from = entry[phone], np.int64(source[phone])
        for position in range(STATES_PER_PHONE):
            state: Any = np.uint64(state_of(phone, position))
            stay, onward = before[state] + log_stay[state], before[state] + log_move[state]
            back[state] = came_from if move > stay else np.int64(state)
            after[state] = max(move, stay) + scale * logits[state] + offsets[state]
            top = max(top, after[state])
            move, came_from = onward, np.int64(state)
    for k in range(len(after)):
        after[k] -= top


@leaf
def _decide_oldest(search: Viterbi, scores: Floats, newest: int) -> None:
    """Decide the oldest open frame from the survivors' `scores` at frame `newest`."""
    back, frame = search.back, search.decided
    if search.loop.by_viseme:
        softmax(scores, search.mass)
        for t in range(newest, frame, -1):
            _hand_back(search, back[t % len(back)])
        if len(search.posteriors):  # the network has a memory too, which the HMM counts twice
            mass, own = search.mass, search.posteriors[frame % len(back)]
            for k in range(len(mass)):
                mass[k] += np.float32(search.loop.posterior_share) * (own[k] - mass[k])
        state = _vote(search)
    else:
        state = _best(scores)
        for t in range(newest, frame, -1):
            state = back[t % len(back), state]
    search.path[frame % len(back)] = state
    search.decided, search.shown = frame + 1, phone_of(state)


@leaf
def _hand_back(search: Viterbi, back: Shorts) -> None:
    """Move each survivor's weight to its predecessor."""
    mass, later = search.mass, search.later_mass
    for state in range(len(mass)):
        later[state], mass[state] = mass[state], 0.0
    for state in range(len(mass)):
        if later[state] > 1e-7:
            mass[np.uint64(back[state])] += later[state]


@leaf
def _vote(search: Viterbi) -> int:
    """The viseme with most survivors' weight, then its phone, each with hysteresis."""
    loop, mass, votes, shown = search.loop, search.mass, search.votes, search.shown
    visemes = loop.visemes
    for viseme in range(len(votes)):
        votes[viseme] = 0.0
    for phone in range(len(visemes)):
        votes[visemes[phone]] += phone_mass(mass, phone)
    votes[_SHUT] *= loop.closure_weight
    if shown >= 0:
        votes[visemes[shown]] *= loop.hysteresis
    viseme, winner, most = _best(votes), 0, -1.0
    for phone in range(len(visemes)):
        if visemes[phone] == viseme:
            weight = phone_mass(mass, phone) * (loop.phone_hysteresis if phone == shown else 1.0)
            if weight > most:
                winner, most = phone, weight
    first = STATES_PER_PHONE * winner + FIRST
    return first + _best(mass[first : first + STATES_PER_PHONE])


@leaf
def _settle(search: Viterbi, is_end: bool) -> None:
    """Decide up to the newest frame through which every survivor passes."""
    back, mass = search.back, search.mass
    for state in range(len(mass)):
        mass[state] = 1.0
    for t in range(search.seen - 1, search.decided, -1):
        _hand_back(search, back[t % len(back)])
        if mass[_best(mass)] == len(mass):
            _follow(search, _best(mass), t - 1)
            break
    if is_end or search.seen - search.decided + _AGREEMENT_EVERY >= len(back):
        _follow(search, _best(search.scores), search.seen - 1)


@leaf
def _follow(search: Viterbi, state: int, newest: int) -> None:
    """Decide every open frame along the survivor that is in `state` at frame `newest`."""
    for t in range(newest, search.decided - 1, -1):
        search.path[t % len(search.path)] = state
        state = search.back[t % len(search.path), state]
    search.decided = newest + 1


@leaf
def _best(values: Floats) -> int:
    best, top = 0, values[0]
    for k in range(1, len(values)):
        if values[k] > top:
            best, top = k, values[k]
    return best
