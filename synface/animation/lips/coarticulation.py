"""The third lip pass finds where each part of the mouth is heading.

Each channel is a mean of the targets of the past, present and coming sounds, weighted by their
nearness and by their dominance over that channel (Cohen and Massaro). The coming sounds are not
decided yet, so they are read from the network's posteriors. The mouth thus anticipates as far
ahead as the latency allows.
"""

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf
from synface._support.structs import Struct, Vector
from synface.animation.lips import pose
from synface.animation.lips.shapes import Shapes, viseme_posterior
from synface.animation.lips.track import MouthTrack
from synface.recognition.decided import NOW, OUTLOOK, DecidedFrames
from synface.recognition.hmm import LAST, phone_of, position_of

_PAST_KEPT = 0.75  # from each frame to the next, so that rounding outlasts its vowel
_INERTIA = 0.01  # the dominance of the last target, which holds it when nothing else has any
_PAUSE_INERTIA = 0.5  # the same for visemes in a pause, where faint guesses would make them flit
_MIN_DECIDED_WEIGHT = 0.65  # of the decided viseme: a face should show what was recognised
_MIN_POSTERIOR = 0.01  # a less likely state would not move the mouth visibly
_MIN_TH_POSTERIOR = 0.6  # a tongue between the teeth catches the eye, so a guess must not show it
_SURELY_ROUNDED = 0.8  # above this posterior, the lips round whatever the doubtful phone is
_MIN_ROUNDING = 0.7  # they then round by at least this share of that posterior
_DENORMAL_GUARD = 1e-12  # keeps a decaying sum out of the denormal range, where arithmetic is slow


class Coarticulation(Struct):
    """One stream's state in this pass. Each array has a value for each of `pose.CHANNELS`."""

    softens: bool  # likely sounds share the mouth, rather than the likeliest having all of it
    min_hold_frames: int = 0
    look_ahead: int  # the frames by which the furthest of `OUTLOOK` really looks ahead
    weighted_sum: Vector[np.float32]  # of the targets of the present and coming sounds
    total_weight: Vector[np.float32]  # of the same
    past_sum: Vector[np.float32]  # moving averages of the present sound's part in those two
    past_weight: Vector[np.float32]
    target: Vector[np.float32]  # the result for the last frame


def make_coarticulation(softens: bool, look_ahead: int) -> Coarticulation:
    """Return this pass's state at the start of a stream. `Coarticulation` explains the fields."""
    weighted_sum, total_weight, past_sum, past_weight, target = np.zeros(
        (5, pose.COUNT), np.float32
    )
    return Coarticulation(
        softens=softens,
        look_ahead=look_ahead,
        weighted_sum=weighted_sum,
        total_weight=total_weight,
        past_sum=past_sum,
        past_weight=past_weight,
        target=target,
    )


@leaf
def coarticulate(
    blend: Coarticulation, shapes: Shapes, frames: DecidedFrames, track: MouthTrack
) -> None:
    """Fill the track's `channels` with each frame's target."""
    weighted_sum = blend.weighted_sum
    total_weight = blend.total_weight
    target = blend.target
    past_sum = blend.past_sum
    past_weight = blend.past_weight
    past_timing = shapes.past_timing
    present_timing = shapes.timing[NOW]
    for t in range(frames.count):
        if frames.is_skipped[t]:
            for c in range(pose.COUNT):
                track.channels[t, c] = target[c]
            continue
        for c in range(pose.COUNT):
            weighted_sum[c] = 0.0
            total_weight[c] = 0.0

        # The present. A doubtful phone shares it with the other likely ones, so that what they
        # agree on stays.
        doubt = 0.0
        if blend.softens and not track.is_pause[t] and track.hold_ages[t] >= blend.min_hold_frames:
            doubt = 1 - frames.confidences[t]
            _add_likely_states(blend, shapes, frames.outlook[t, NOW], present_timing, doubt)
        _add_state(blend, shapes, track.held_states[t], present_timing, 1 - doubt)
        if doubt > 0 and frames.rounded[t] > _SURELY_ROUNDED:
            min_sum = _MIN_ROUNDING * frames.rounded[t] * total_weight[pose.ROUNDING]
            weighted_sum[pose.ROUNDING] = max(float(weighted_sum[pose.ROUNDING]), min_sum)

        # The past is a moving average of the present, with the present's timing weight taken out.
        for c in range(pose.COUNT):
            share = (1 - _PAST_KEPT) / present_timing[c]
            past_sum[c] = _PAST_KEPT * past_sum[c] + share * weighted_sum[c] + _DENORMAL_GUARD
            past_weight[c] = _PAST_KEPT * past_weight[c] + share * total_weight[c] + _DENORMAL_GUARD

        # The future, from the moment at which the hold will let the mouth change.
        for moment in range(NOW + 1, len(OUTLOOK)):
            if track.hold_ages[t] + min(OUTLOOK[moment], blend.look_ahead) >= blend.min_hold_frames:
                posteriors = frames.outlook[t, moment]
                _add_likely_states(blend, shapes, posteriors, shapes.timing[moment], 1.0)

        # The weighted mean of those three and of the last target.
        for c in range(pose.COUNT):
            inertia = _PAUSE_INERTIA if track.is_pause[t] and c >= pose.SIL else _INERTIA
            total = weighted_sum[c] + past_timing[c] * past_sum[c] + inertia * target[c]
            target[c] = total / (total_weight[c] + past_timing[c] * past_weight[c] + inertia)

        state = track.held_states[t]
        phone = phone_of(state)
        is_gliding = shapes.glide_target[phone] != phone and position_of(state) == LAST
        if not track.is_pause[t] and not is_gliding:
            _emphasise_viseme(target, shapes.viseme_channel[phone])
        for c in range(pose.COUNT):
            track.channels[t, c] = target[c]


@leaf
def _emphasise_viseme(target: Floats, viseme: int) -> None:
    """Raise a viseme's channel to `_MIN_DECIDED_WEIGHT`, at the expense of the other visemes."""
    if target[viseme] < _MIN_DECIDED_WEIGHT:
        others_scale = (1 - _MIN_DECIDED_WEIGHT) / (1 - target[viseme])
        for c in range(pose.SIL, pose.COUNT):
            target[c] *= others_scale
        target[viseme] = _MIN_DECIDED_WEIGHT


@leaf
def _add_likely_states(
    blend: Coarticulation, shapes: Shapes, posteriors: Floats, timing: Floats, share: float
) -> None:
    """Divide `share` among the states by their posteriors, or give it all to the likeliest."""
    if blend.softens:
        is_th = viseme_posterior(shapes, posteriors, pose.TH) > _MIN_TH_POSTERIOR
        for state in range(len(posteriors)):
            if posteriors[state] > _MIN_POSTERIOR and (
                is_th or shapes.viseme_channel[phone_of(state)] != pose.TH
            ):
                _add_state(blend, shapes, state, timing, share * posteriors[state])
    else:
        best = 0
        for state in range(len(posteriors)):
            if posteriors[state] > posteriors[best]:
                best = state
        _add_state(blend, shapes, best, timing, share)


@leaf
def _add_state(
    blend: Coarticulation, shapes: Shapes, state: int, timing: Floats, share: float
) -> None:
    """Add an HMM state's targets to the sums, weighted by share × timing × dominance."""
    weighted_sum = blend.weighted_sum
    total_weight = blend.total_weight
    targets = shapes.targets[state]
    dominance = shapes.dominance[state]
    for c in range(pose.COUNT):
        weight = np.float32(share) * timing[c] * dominance[c]
        weighted_sum[c] += weight * targets[c]
        total_weight[c] += weight
