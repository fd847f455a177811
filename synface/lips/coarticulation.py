"""From decided phones to a smooth mouth, every 10 ms.

Each channel is a mean of the targets of the past, present and coming sounds, weighted by their
nearness and by their dominance over that channel (Cohen and Massaro). What is coming is read from
the network's first guesses, so the mouth anticipates as far as the latency has let it hear.
"""

from typing import NamedTuple

import numpy as np

from synface.arrays import Doubles, Floats, Ints
from synface.config import LipSettings
from synface.jit import kernel, leaf
from synface.lips import pose
from synface.lips.shapes import Shapes
from synface.recognition.engine import ARTICULATION, CONFIDENCE, LEVEL, ONSET, STATE, VIEWS, Setup
from synface.timebase import FRAME_MS

# After the channels, a row has: how far from rest the mouth is; the channel of a contact that must
# be complete, or 0; the phone that a rig of fixed shapes shows; and the same with glides followed.
PRESENCE, CONTACT, PHONE, GLIDED, COLUMNS = range(pose.COUNT, pose.COUNT + 5)

_HOLD, _RESTED = 12, 35  # frames of pause: a short one is part of a word; after a long one, rest
_WAKE = 0.35  # of the way from rest in each frame, once speech is sure
_CONTACT_FRAMES = 4  # of a p, b, m, f or v before the lips may part early
_OPEN_MS, _CLOSE_MS = 9.0, 16.0  # open fast, close slower
_PAST = 0.75  # of the past that is kept from frame to frame
_INERTIA = 0.01  # the dominance of the last target, which holds it when nothing else has any
_JAW_PER_DB, _JAW_LIMITS = 0.02, (0.7, 1.25)
_LEVEL_FRAMES = 200  # of open-mouthed speech that make up the speaker's recent level
_SURE = 0.8  # an articulatory posterior from which a feature outweighs its doubtful phone
_HELD, _AGE, _QUIET, _SHOWN, _GLIDED, _ONSET_AGE, _LEVELS = range(7)
_LEVEL, _PRESENCE, _CONFIDENCE, _ROUNDED = range(4)
_PAST_SUM, _PAST_WEIGHT, _SUM, _WEIGHT, _TARGET, _SMOOTH = range(6)


class Blender(NamedTuple):
    shapes: Shapes
    work: Floats  # (6, channels)
    counters: Ints
    values: Doubles
    opening: float  # share of the way to the target in one frame
    closing: float
    min_hold: int
    soften: bool
    reach: int  # frames that the furthest view really looks ahead
    rounded: int  # the column of a row with the posterior of "rounded", or 0


def make_blender(shapes: Shapes, settings: LipSettings, setup: Setup) -> Blender:
    header, latency = setup.model.header, setup.settings.latency_ms
    values = [value for group in header.articulation.values() for value in group]
    rest = int(np.flatnonzero(shapes.channel == pose.SIL)[0])
    opening, closing = (
        float(1 - np.exp(-FRAME_MS / max(ms * settings.smoothing, 0.1)))
        for ms in (_OPEN_MS, _CLOSE_MS)
    )
    return Blender(
        shapes,
        np.zeros((6, pose.COUNT), np.float32),
        np.array([3 * rest, 1000, _RESTED, rest, rest, 0, 0], np.int64),
        np.zeros(4),
        opening,
        closing,
        round(settings.min_hold_ms / FRAME_MS),
        settings.soften,
        min(VIEWS[-1], latency // FRAME_MS - 1) if latency else VIEWS[-1],
        ARTICULATION + values.index("rounded") if "rounded" in values else 0,
    )


@kernel
def blend(blender: Blender, rows: Doubles, views: Floats) -> Floats:
    """One row (COLUMNS,) for each frame that the engine decided."""
    out = np.zeros((len(views), COLUMNS), np.float32)
    for t in range(len(views)):
        _follow(blender, rows[t])
        _aim(blender, views[t])
        _move(blender, rows[t, LEVEL], out[t])
        _judge(blender, rows[t], views[t], out[t])
    return out


@leaf
def _follow(blender: Blender, row: Doubles) -> None:
    """Take up the decided phone, unless the minimum hold keeps the last one. Contacts go first."""
    counters, channel = blender.counters, blender.shapes.channel
    state, held = np.int64(row[STATE]), counters[_HELD]
    new, old = channel[state // 3], channel[held // 3]
    counters[_AGE] += 1
    counters[_ONSET_AGE] = 0 if row[ONSET] else counters[_ONSET_AGE] + 1
    if row[ONSET]:
        blender.values[_CONFIDENCE] = row[CONFIDENCE]
        blender.values[_ROUNDED] = row[blender.rounded] if blender.rounded else 0.0
    if state // 3 == held // 3:
        counters[_HELD] = max(state, held)  # a glide never turns back
    elif new == old:
        counters[_HELD] = state
    elif counters[_AGE] >= blender.min_hold or new == pose.PP or new == pose.FF:
        counters[_HELD], counters[_AGE] = state, 0
    quiet = channel[counters[_HELD] // 3] == pose.SIL
    counters[_QUIET] = counters[_QUIET] + 1 if quiet else 0


@leaf
def _aim(blender: Blender, views: Floats) -> None:
    work, timing, counters = blender.work, blender.shapes.timing, blender.counters
    work[_SUM, :] = 0.0
    work[_WEIGHT, :] = 0.0
    # A doubtful phone shares the present with the other likely ones, so what they agree on stays.
    doubt = 0.0
    if blender.soften and not counters[_QUIET] and counters[_AGE] >= blender.min_hold:
        doubt = 1 - blender.values[_CONFIDENCE]
        _add_view(blender, views[0], timing[1], doubt)
    _add(blender, counters[_HELD], timing[1], 1 - doubt)
    rounded = blender.values[_ROUNDED]
    if doubt > 0 and rounded > _SURE:
        least = 0.7 * rounded * work[_WEIGHT, pose.ROUNDING]
        work[_SUM, pose.ROUNDING] = max(work[_SUM, pose.ROUNDING], least)
    for c in range(pose.COUNT):
        share = (1 - _PAST) / timing[1, c]
        work[_PAST_SUM, c] = _PAST * work[_PAST_SUM, c] + share * work[_SUM, c] + 1e-12
        work[_PAST_WEIGHT, c] = _PAST * work[_PAST_WEIGHT, c] + share * work[_WEIGHT, c] + 1e-12
    for view in range(1, len(VIEWS)):
        if counters[_AGE] + min(VIEWS[view], blender.reach) >= blender.min_hold:
            _add_view(blender, views[view], timing[1 + view], 1.0)
    for c in range(pose.COUNT):
        total = work[_SUM, c] + timing[0, c] * work[_PAST_SUM, c] + _INERTIA * work[_TARGET, c]
        weight = work[_WEIGHT, c] + timing[0, c] * work[_PAST_WEIGHT, c] + _INERTIA
        work[_TARGET, c] = total / weight


@leaf
def _add_view(blender: Blender, posteriors: Floats, timing: Floats, share: float) -> None:
    if blender.soften:
        for state in range(len(posteriors)):
            if posteriors[state] > 0.01:
                _add(blender, state, timing, share * posteriors[state])
    else:
        best = 0
        for state in range(len(posteriors)):
            best = state if posteriors[state] > posteriors[best] else best
        _add(blender, best, timing, share)


@leaf
def _add(blender: Blender, state: int, timing: Floats, share: float) -> None:
    work, shapes = blender.work, blender.shapes
    for c in range(pose.COUNT):
        weight = np.float32(share) * timing[c] * shapes.dominance[state, c]
        work[_SUM, c] += weight * shapes.targets[state, c]
        work[_WEIGHT, c] += weight


@leaf
def _move(blender: Blender, level: float, out: Floats) -> None:
    work, counters, values = blender.work, blender.counters, blender.values
    if not counters[_QUIET] and work[_TARGET, pose.JAW] > 0.35:
        counters[_LEVELS] = min(counters[_LEVELS] + 1, _LEVEL_FRAMES)
        values[_LEVEL] += (level - values[_LEVEL]) / counters[_LEVELS]
    effort = 1 + _JAW_PER_DB * (level - values[_LEVEL]) if counters[_LEVELS] else 1.0
    for c in range(pose.COUNT):
        target = work[_TARGET, c]
        if c == pose.JAW:
            target = min(target * min(max(effort, _JAW_LIMITS[0]), _JAW_LIMITS[1]), 1.0)
        fast = target > work[_SMOOTH, c] or c == pose.CLOSURE or c == pose.LIP_TO_TEETH
        rate = blender.opening if fast else blender.closing
        if c >= pose.SIL:  # one rate for all visemes keeps their sum at 1
            rate = (blender.opening + blender.closing) / 2
        work[_SMOOTH, c] += rate * (target - work[_SMOOTH, c])
        out[c] = work[_SMOOTH, c]


@leaf
def _judge(blender: Blender, row: Doubles, views: Floats, out: Floats) -> None:
    """Fill in the columns after the channels."""
    shapes, counters, values = blender.shapes, blender.counters, blender.values
    quiet, held = counters[_QUIET], counters[_HELD]
    silence = _chance(shapes, views[-1], pose.SIL)
    # Only speech that is nearly certain wakes the mouth early: noise must not make it twitch.
    coming = 1.0 if not quiet else min(max((0.2 - silence) * 6, 0.0), 1.0)
    fading = min(max((_RESTED - quiet) / (_RESTED - _HOLD), 0.0), 1.0)
    if coming > values[_PRESENCE]:
        values[_PRESENCE] = min(values[_PRESENCE] + _WAKE, coming)
    elif values[_PRESENCE] > max(fading, coming):
        values[_PRESENCE] = max(values[_PRESENCE] - 1 / (_RESTED - _HOLD), fading, coming)
    out[PRESENCE] = values[_PRESENCE] ** 2 * (3 - 2 * values[_PRESENCE])
    decided = shapes.channel[np.int64(row[STATE]) // 3]
    # The lips part a little before the burst is heard.
    touching = counters[_ONSET_AGE] < _CONTACT_FRAMES or _chance(shapes, views[1], decided) > 0.5
    if touching and (decided == pose.PP or decided == pose.FF):
        out[CONTACT] = decided
    if not quiet or quiet > _HOLD or (quiet + blender.reach >= _HOLD and silence > 0.5):
        counters[_SHOWN] = held // 3
        counters[_GLIDED] = shapes.glide[held // 3] if held % 3 == 2 else held // 3
    out[PHONE], out[GLIDED] = counters[_SHOWN], counters[_GLIDED]


@leaf
def _chance(shapes: Shapes, posteriors: Floats, channel: int) -> float:
    total = 0.0
    for phone in range(len(shapes.channel)):
        if shapes.channel[phone] == channel:
            total += posteriors[3 * phone] + posteriors[3 * phone + 1] + posteriors[3 * phone + 2]
    return total
