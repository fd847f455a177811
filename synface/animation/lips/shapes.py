"""Reads the mouth's shape for each sound from `configs/lips.yaml`, and makes arrays of them.

For each channel, a shape has a target, which is where the sound wants it, and a dominance, which
is how strongly the sound insists on that against its neighbours.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from synface._support import schema
from synface._support.arrays import Floats
from synface._support.bundled import CONFIGS
from synface._support.jit import leaf
from synface._support.structs import Matrix, Struct, Vector
from synface.animation.lips import pose
from synface.phones import VISEMES
from synface.recognition.hmm import phone_mass

FIT = CONFIGS / "lips-fit.yaml"
_GLIDE_PROGRESS = (0.0, 0.25, 0.85)  # how far a diphthong has come in each of its three states
# The row of the table's `timing` that each of `pose.CHANNELS` follows.
_TIMING_ROWS = ("jaw", "contact", "lips", "lips", "contact", "tongue") + ("visemes",) * len(VISEMES)
# Dominance over the viseme channels, where it is not 1. A pause has none, and a tongue sound lets
# its neighbours' visemes show through.
_VISEME_DOMINANCE = {"sil": 0.0, "DD": 0.7, "kk": 0.6, "nn": 0.7}
# Dominance over closure and lip_to_teeth, where it is not 1.
_CONTACT_DOMINANCE = {"sil": 0.0, "PP": 1.5, "FF": 1.5}


@dataclass
class Shape:
    """How one sound shapes the mouth.

    Attributes:
        pose: Its targets for the jaw, rounding, spread and tongue, from 0 to 1.
        dominance: Its dominance over the jaw, the lips (rounding and spread) and the tongue.
        glide: For a diphthong, the phone towards whose shape it moves.
    """

    pose: list[float]
    dominance: list[float]
    glide: str | None = None


@dataclass
class VisemeShape(Shape):
    """A viseme's shape. `phones` has the shapes of those of its phones that differ from it."""

    phones: dict[str, Shape] = field(default_factory=dict)


@dataclass
class LipTable:
    """The contents of `configs/lips.yaml`.

    Attributes:
        timing: For each part of the mouth, the weight of the recent past and then of each moment
            of `OUTLOOK`.
        visemes: Each viseme's shape.
    """

    timing: dict[str, list[float]]
    visemes: dict[str, VisemeShape]

    def shapes(self) -> dict[str, Shape]:
        """Return every shape, under its viseme's name or as `viseme/PHONE`. They are not copies."""
        shapes: dict[str, Shape] = dict(self.visemes)
        for viseme, viseme_shape in self.visemes.items():
            for phone, shape in viseme_shape.phones.items():
                shapes[f"{viseme}/{phone}"] = shape
        return shapes


@dataclass
class Fit:
    """The contents of `configs/lips-fit.yaml`: values that were fitted to filmed lips.

    Attributes:
        timing: Rows that replace those of `LipTable.timing`.
        jaw: The jaw's target and dominance, for shapes named as in `LipTable.shapes`.
    """

    timing: dict[str, list[float]]
    jaw: dict[str, list[float]]


class Shapes(Struct):
    """A `LipTable` as arrays, for one model's phones. Read-only, and shared by all streams."""

    targets: Matrix[np.float32]  # (states, channels)
    dominance: Matrix[np.float32]  # (states, channels)
    past_timing: Vector[np.float32]  # (channels,): the weight of the recent past
    timing: Matrix[np.float32]  # (len(OUTLOOK), channels): the weight of each moment from now on
    viseme_channel: Vector[np.int64]  # (phones,): the channel of each phone's viseme
    glide_target: Vector[np.int64]  # (phones,): the phone that a diphthong glides to, or itself


def designed_table() -> LipTable:
    """Read `configs/lips.yaml`, without the fitted values."""
    return schema.load(LipTable, CONFIGS / "lips.yaml")


def fitted(table: LipTable, fit: Fit) -> LipTable:
    """Return a copy of `table`, with the values of `fit` in place of its own."""
    table = copy.deepcopy(table)
    table.timing |= fit.timing
    shapes = table.shapes()
    for name, (target, dominance) in fit.jaw.items():
        shapes[name].pose[0] = target
        shapes[name].dominance[0] = dominance
    return table


@cache
def bundled_table() -> LipTable:
    """Return the table that streams use: the designed one with the bundled fit. It is shared."""
    return fitted(designed_table(), schema.load(Fit, FIT))


def make_shapes(table: LipTable, phones: Sequence[str], visemes: dict[str, str]) -> Shapes:
    """Return the table as arrays for a model's `phones`. `visemes` maps each to its viseme."""
    rows = []
    glide_targets = []
    for number, phone in enumerate(phones):
        viseme_shape = table.visemes[visemes[phone]]
        shape = viseme_shape.phones.get(phone, viseme_shape)
        rows.append(_targets_and_dominance(shape, visemes[phone]))
        glide_targets.append(phones.index(shape.glide) if shape.glide in phones else number)

    by_phone = np.array(rows)  # (phones, 2, channels)
    glides = by_phone[glide_targets] - by_phone
    by_state = np.stack([by_phone + progress * glides for progress in _GLIDE_PROGRESS], axis=1)
    by_state = by_state.reshape(-1, 2, pose.COUNT)

    normalised = [np.divide(table.timing[row], sum(table.timing[row])) for row in _TIMING_ROWS]
    timing = np.ascontiguousarray(np.array(normalised).T, np.float32)  # (moments, channels)
    viseme_channels = [pose.CHANNELS.index(visemes[phone]) for phone in phones]
    return Shapes(
        targets=np.ascontiguousarray(by_state[:, 0], np.float32),
        dominance=np.ascontiguousarray(by_state[:, 1], np.float32),
        past_timing=timing[0],
        timing=timing[1:],
        viseme_channel=np.array(viseme_channels, np.int64),
        glide_target=np.array(glide_targets, np.int64),
    )


@leaf
def viseme_posterior(shapes: Shapes, posteriors: Floats, channel: int) -> float:
    """Return the sum of a frame's state posteriors over the viseme that has this channel."""
    total = 0.0
    for phone in range(len(shapes.viseme_channel)):
        if shapes.viseme_channel[phone] == channel:
            total += phone_mass(posteriors, phone)
    return total


def _targets_and_dominance(shape: Shape, viseme: str) -> tuple[list[float], list[float]]:
    """Expand a shape into a target and a dominance for each of `pose.CHANNELS`."""
    jaw, rounding, spread, tongue = shape.pose
    closure = float(viseme == "PP")
    lip_to_teeth = float(viseme == "FF")
    targets = [jaw, closure, rounding, spread, lip_to_teeth, tongue]
    targets += [float(other == viseme) for other in VISEMES]

    over_jaw, over_lips, over_tongue = shape.dominance
    over_contacts = _CONTACT_DOMINANCE.get(viseme, 1.0)
    dominance = [over_jaw, over_contacts, over_lips, over_lips, over_contacts, over_tongue]
    dominance += [_VISEME_DOMINANCE.get(viseme, 1.0)] * len(VISEMES)
    return targets, dominance
