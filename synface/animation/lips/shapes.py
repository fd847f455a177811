"""The target and dominance of each phone state, from `configs/lips.yaml`."""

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
from synface.animation.lips.pose import CHANNELS
from synface.phones import VISEMES
from synface.recognition.hmm import phone_mass

FIT = CONFIGS / "lips-fit.yaml"
_GLIDE = (0.0, 0.25, 0.85)  # how far a diphthong has come in each of its states
_TIMING = ("jaw", "contact", "lips", "lips", "contact", "tongue") + ("visemes",) * len(VISEMES)
_TONGUE_SOUNDS = {"DD": 0.7, "kk": 0.6, "nn": 0.7}  # their visemes let the neighbours' show
_CONTACT_DOMINANCE = 1.5


@dataclass
class Shape:
    pose: list[float]
    dominance: list[float]
    glide: str | None = None


@dataclass
class VisemeShape(Shape):
    phones: dict[str, Shape] = field(default_factory=dict)


@dataclass
class LipTable:
    timing: dict[str, list[float]]
    visemes: dict[str, VisemeShape]

    def shapes(self) -> dict[str, Shape]:
        """Every shape, by viseme or as `viseme/PHONE`."""
        own = {
            f"{name}/{p}": s
            for name, viseme in self.visemes.items()
            for p, s in viseme.phones.items()
        }
        return {**self.visemes, **own}


@dataclass
class Fit:
    timing: dict[str, list[float]]
    jaw: dict[str, list[float]]  # shape -> target, dominance


class Shapes(Struct):
    """The table for one model's phones. Read-only, and shared by all streams."""

    targets: Matrix[np.float32]  # (states, channels)
    dominance: Matrix[np.float32]  # (states, channels)
    past_timing: Vector[np.float32]  # (channels,): how much the recent past counts,
    timing: Matrix[np.float32]  # (len(OUTLOOK), channels): and each moment of the outlook
    channel: Vector[np.int64]  # (phones,): the channel of each phone's viseme
    glide: Vector[np.int64]  # (phones,): the phone whose shape each one ends in


def designed_table() -> LipTable:
    return schema.load(LipTable, CONFIGS / "lips.yaml")


def fitted(table: LipTable, fit: Fit) -> LipTable:
    table = copy.deepcopy(table)
    table.timing |= fit.timing
    shapes = table.shapes()
    for name, (target, dominance) in fit.jaw.items():
        shapes[name].pose[0], shapes[name].dominance[0] = target, dominance
    return table


@cache
def bundled_table() -> LipTable:
    return fitted(designed_table(), schema.load(Fit, FIT))


def make_shapes(table: LipTable, phones: Sequence[str], visemes: dict[str, str]) -> Shapes:
    own = [table.visemes[visemes[p]].phones.get(p, table.visemes[visemes[p]]) for p in phones]
    glide = [phones.index(s.glide) if s.glide in phones else n for n, s in enumerate(own)]
    rows = np.array([_row(shape, visemes[p]) for p, shape in zip(phones, own, strict=True)])
    states = np.stack([rows + part * (rows[glide] - rows) for part in _GLIDE], axis=1)
    targets, dominance = states.reshape(-1, 2, pose.COUNT).transpose(1, 0, 2).astype(np.float32)
    timing = np.array([np.divide(table.timing[n], sum(table.timing[n])) for n in _TIMING]).T
    timing = np.ascontiguousarray(timing, np.float32)
    return Shapes(
        targets=np.ascontiguousarray(targets),
        dominance=np.ascontiguousarray(dominance),
        past_timing=timing[0],
        timing=timing[1:],
        channel=np.array([CHANNELS.index(visemes[phone]) for phone in phones], np.int64),
        glide=np.array(glide, np.int64),
    )


@leaf
def viseme_chance(shapes: Shapes, posteriors: Floats, channel: int) -> float:
    """The share of a frame's state posteriors that shows the viseme with this channel."""
    total = 0.0
    for phone in range(len(shapes.channel)):
        if shapes.channel[phone] == channel:
            total += phone_mass(posteriors, phone)
    return total


def _row(shape: Shape, viseme: str) -> list[list[float]]:
    (jaw, rounding, spread, tongue), (of_jaw, of_lips, of_tongue) = shape.pose, shape.dominance
    shut, bitten = float(viseme == "PP"), float(viseme == "FF")
    whole = 0.0 if viseme == "sil" else _TONGUE_SOUNDS.get(viseme, 1.0)
    contact = _CONTACT_DOMINANCE if shut or bitten else float(viseme != "sil")
    return [
        [jaw, shut, rounding, spread, bitten, tongue, *(float(v == viseme) for v in VISEMES)],
        [of_jaw, contact, of_lips, of_lips, contact, of_tongue, *[whole] * len(VISEMES)],
    ]
