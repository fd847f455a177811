"""The third pass: where each part of the mouth is heading.

Each channel is a mean of the targets of the past, present and coming sounds, weighted by their
nearness and by their dominance over that channel (Cohen and Massaro). What is coming is read from
the network's first guesses, so the mouth anticipates as far as the latency has let it hear.
"""

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf
from synface._support.structs import Struct, Vector
from synface.animation.lips import pose
from synface.animation.lips.shapes import Shapes, viseme_chance
from synface.animation.lips.track import MouthTrack
from synface.recognition.decided import NOW, OUTLOOK, DecidedFrames
from synface.recognition.hmm import LAST, phone_of, position_of

_LINGERING = 0.75  # of the past is kept from frame to frame, so rounding outlasts its vowel
_INERTIA = 0.01  # the dominance of the last target, which holds it when nothing else has any
_PAUSE_INERTIA = 0.5  # the same for visemes in a pause, where faint guesses would make them flit
_LEAD = 0.65  # the least weight of the decided viseme: a face should show what was recognised
_UNSEEN = 0.01  # a less likely state would not move the mouth visibly
_SURELY_TH = 0.6  # A tongue between the teeth catches the eye, so a mere guess must not show it.
_SURELY_ROUNDED = 0.8  # from this posterior on, the lips round whatever the doubtful phone is
_LEAST_ROUNDING = 0.7  # and by this share of it


class Coarticulation(Struct):
    """The arrays are (pose.COUNT,). A pull is a sum of weighted targets."""

    softens: bool  # likely sounds share the mouth, rather than the likeliest having all of it
    shortest_hold: int = 0
    reach: int  # frames that the furthest outlook really looks ahead
    pull: Vector[np.float32]
    weight: Vector[np.float32]
    past_pull: Vector[np.float32]
    past_weight: Vector[np.float32]
    target: Vector[np.float32]


def make_coarticulation(softens: bool, reach: int) -> Coarticulation:
    pull, weight, past_pull, past_weight, target = np.zeros((5, pose.COUNT), np.float32)
    return Coarticulation(
        softens=softens, reach=reach, pull=pull, weight=weight,
        past_pull=past_pull, past_weight=past_weight, target=target,
    )  # fmt: skip


@leaf
def coarticulate(
    blend: Coarticulation, shapes: Shapes, frames: DecidedFrames, track: MouthTrack
) -> None:
    pull, weight, target = blend.pull, blend.weight, blend.target
    past_pull, past_weight = blend.past_pull, blend.past_weight
    of_past, of_now = shapes.past_timing, shapes.timing[NOW]
    for t in range(frames.count):
        for c in range(pose.COUNT):
            pull[c] = weight[c] = 0.0
        # A doubtful phone shares the present with the other likely ones: what they agree on stays.
        doubt = 0.0
        if blend.softens and not track.is_pause[t] and track.ages[t] >= blend.shortest_hold:
            doubt = 1 - frames.confidences[t]
            _add_likely(blend, shapes, frames.outlook[t, NOW], of_now, doubt)
        _add(blend, shapes, track.held[t], of_now, 1 - doubt)
        if doubt > 0 and frames.rounded[t] > _SURELY_ROUNDED:
            least = _LEAST_ROUNDING * frames.rounded[t] * weight[pose.ROUNDING]
            pull[pose.ROUNDING] = max(float(pull[pose.ROUNDING]), least)
        for c in range(pose.COUNT):
            share = (1 - _LINGERING) / of_now[c]
            past_pull[c] = _LINGERING * past_pull[c] + share * pull[c] + 1e-12
            past_weight[c] = _LINGERING * past_weight[c] + share * weight[c] + 1e-12
        for place in range(NOW + 1, len(OUTLOOK)):
            if track.ages[t] + min(OUTLOOK[place], blend.reach) >= blend.shortest_hold:
                _add_likely(blend, shapes, frames.outlook[t, place], shapes.timing[place], 1.0)
        for c in range(pose.COUNT):
            inertia = _PAUSE_INERTIA if track.is_pause[t] and c >= pose.SIL else _INERTIA
            total = pull[c] + of_past[c] * past_pull[c] + inertia * target[c]
            target[c] = total / (weight[c] + of_past[c] * past_weight[c] + inertia)
        phone = phone_of(track.held[t])
        is_gliding = shapes.glide[phone] != phone and position_of(track.held[t]) == LAST
        if not track.is_pause[t] and not is_gliding:
            _let_lead(target, shapes.channel[phone])
        for c in range(pose.COUNT):
            track.channels[t, c] = target[c]


@leaf
def _let_lead(target: Floats, viseme: int) -> None:
    if target[viseme] < _LEAD:
        others = (1 - _LEAD) / (1 - target[viseme])
        for c in range(pose.SIL, pose.COUNT):
            target[c] *= others
        target[viseme] = _LEAD


@leaf
def _add_likely(
    blend: Coarticulation, shapes: Shapes, posteriors: Floats, timing: Floats, share: float
) -> None:
    if blend.softens:
        is_th = viseme_chance(shapes, posteriors, pose.TH) > _SURELY_TH
        for state in range(len(posteriors)):
            if posteriors[state] > _UNSEEN and (
                is_th or shapes.channel[phone_of(state)] != pose.TH
            ):
                _add(blend, shapes, state, timing, share * posteriors[state])
    else:
        best = 0
        for state in range(len(posteriors)):
            best = state if posteriors[state] > posteriors[best] else best
        _add(blend, shapes, best, timing, share)


@leaf
def _add(blend: Coarticulation, shapes: Shapes, state: int, timing: Floats, share: float) -> None:
    pull, weight = blend.pull, blend.weight
    targets, dominance = shapes.targets[state], shapes.dominance[state]
    for c in range(pose.COUNT):
        strength = np.float32(share) * timing[c] * dominance[c]
        pull[c] += strength * targets[c]
        weight[c] += strength
