"""Rigs: how an avatar's controls follow from the mouth, and how they are sent. See docs/rigs.md."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Annotated

import numpy as np

from synface._support import schema
from synface._support.arrays import Doubles
from synface._support.bundled import CONFIGS, find_config
from synface._support.jit import leaf, stage
from synface._support.schema import Between
from synface._support.structs import Struct, Vector
from synface.animation.lips import pose
from synface.animation.lips.frames import FACE, GLIDED, MOUTH, PHONE
from synface.errors import SynfaceError, warn
from synface.phones import VISEMES

MAX_CONTROLS = 200  # so that a frame fits in one datagram
_DERIVED = ("opening", "jawbone", "parting", "one")
INPUTS = pose.CHANNELS + _DERIVED + pose.FACE
HEAD = {"headYaw": "head_yaw", "headPitch": "head_pitch", "headRoll": "head_roll"}
_OPENING, _JAWBONE, _PARTING, _ONE = map(INPUTS.index, _DERIVED)
# The pose's jaw is the gap between the lips. This share of it is the lips' own, with the jawbone
# up: the teeth meet to hiss, and stay close for "ee".
LIPS_OWN = {"SS": 0.67, "CH": 0.69, "ih": 0.44}
OWN_SHARES = np.array([LIPS_OWN.get(name, 0.0) for name in pose.CHANNELS])
Sums = dict[str, dict[str, Annotated[float, Between(-100, 100)]]]  # each control's terms
_ADDRESS = re.compile(r"(/[^\s#*,/?\[\]{}\x00-\x1f]+)+")


@dataclass
class OscForm:
    port: Annotated[int, Between(1, 65535)] = 9000
    events: bool = True
    bundle: bool = True
    weight: str | None = "/synface/weight/{name}"
    capitalise: bool = False
    index: str | None = None
    shape: str | None = None
    flags: list[str] = field(default_factory=list)
    release: bool = False  # set the flags to false when a stream ends
    clock: str | None = "/synface/frame"
    ready: str | None = None
    apply: str | None = None


@dataclass
class Rig:
    weights: Sums = field(default_factory=dict)
    alive: Sums | None = None  # further controls, for a living face; None is ARKit's
    signed: list[str] = field(default_factory=list)
    shapes: dict[str, list[str]] = field(default_factory=dict)
    glides: bool = False
    tweens: dict[str, dict[str, str]] = field(default_factory=dict)
    rename: dict[str, str] = field(default_factory=dict)
    osc: OscForm = field(default_factory=OscForm)

    @property
    def names(self) -> list[str]:
        return [self.rename.get(name, name) for name in self.weights or self.shapes]

    @property
    def spelt_names(self) -> list[str]:
        """As OSC has them."""
        return [n[:1].upper() + n[1:] for n in self.names] if self.osc.capitalise else self.names

    @property
    def named_tweens(self) -> dict[str, dict[str, str]]:
        named = dict(zip(self.shapes, self.names, strict=False))
        return {
            named[a]: {named[b]: named[c] for b, c in row.items()} for a, row in self.tweens.items()
        }


class Controls(Struct):
    """A rig for one set of phones. Read-only, and shared by all streams."""

    controls: Vector[np.int64]  # (terms,): what each term adds to,
    first_inputs: Vector[np.int64]  # the two inputs that it multiplies,
    second_inputs: Vector[np.int64]
    gains: Vector[np.float64]  # and its factor
    floors: Vector[np.float64]  # (controls,)
    shape_of: Vector[np.int64]  # (phones,), for a rig of fixed shapes; otherwise empty
    glides: bool


def load_rig(name: str | Path) -> Rig:
    """A bundled rig by name, or a file."""
    if not isinstance(name, str | Path):
        raise SynfaceError(f"rig must be a name or a path, not {name!r}")
    path = find_config("rigs", "rig", name)
    return _bundled(path) if path.is_relative_to(CONFIGS) else _read(path)


def enliven(rig: Rig) -> Rig:
    """With a living face's controls after the mouth's. A rig of shapes has no place for any."""
    if rig.shapes:
        return rig
    more = _usual_face() if rig.alive is None else rig.alive
    taken, weights = {name.lower() for name in rig.names}, dict(rig.weights)
    for name, terms in ({name: {turn: 1.0} for name, turn in HEAD.items()} | more).items():
        if name in weights and name in (rig.alive or ()):
            weights[name] = weights[name] | terms
        elif name not in weights and rig.rename.get(name, name).lower() not in taken:
            weights[name] = terms
    return replace(rig, weights=weights, signed=[*rig.signed, *(HEAD.keys() - rig.weights)])


def make_controls(rig: Rig, phones: Sequence[str], visemes: dict[str, str]) -> Controls:
    terms = [
        (control, *_factors(term), gain)
        for control, sums in enumerate(rig.weights.values())
        for term, gain in sums.items()
    ]
    controls, firsts, seconds = (np.array([t[n] for t in terms], np.int64) for n in range(3))
    return Controls(
        controls=controls,
        first_inputs=firsts,
        second_inputs=seconds,
        gains=np.array([gain for *_, gain in terms], float),
        floors=np.array([-float(name in rig.signed) for name in rig.weights or rig.shapes]) + 0.0,
        shape_of=np.array(_shape_numbers(rig, phones, visemes) if rig.shapes else [], np.int64),
        glides=rig.glides,
    )


@stage
def apply_rig(rig: Controls, rows: Doubles) -> None:
    """In each row (controls + MOUTH), set the controls from the mouth."""
    for t in range(len(rows)):
        channels, out, own = rows[t, -MOUTH:], rows[t, :-MOUTH], 0.0
        for c in range(pose.COUNT):
            own += OWN_SHARES[c] * channels[c]
        for c in range(len(out)):
            out[c] = 0.0
        if len(rig.shape_of):
            out[rig.shape_of[int(channels[GLIDED if rig.glides else PHONE])]] = 1.0
        for term in range(len(rig.gains)):
            first = _input(channels, own, rig.first_inputs[term])
            second = _input(channels, own, rig.second_inputs[term])
            out[rig.controls[term]] += rig.gains[term] * first * second
        for c in range(len(out)):
            out[c] = min(max(out[c], rig.floors[c]), 1.0)


@leaf
def _input(channels: Doubles, own: float, number: int) -> float:
    if number < pose.COUNT:
        return channels[number]
    if number > _ONE:
        return channels[FACE + number - _ONE - 1]
    if number == _JAWBONE:
        return channels[pose.JAW] * (1 - own)
    opening = channels[pose.JAW] * (1 - channels[pose.CLOSURE])
    return opening if number == _OPENING else opening * own if number == _PARTING else 1.0


@cache
def _usual_face() -> Sums:
    return schema.load(Rig, CONFIGS / "face.yaml").weights


@cache
def _bundled(path: Path) -> Rig:
    return _read(path)


def _read(path: Path, depth: int = 0) -> Rig:
    data = schema.read_yaml(path)
    try:
        parent = schema.convert(str | None, data.pop("extends", None), "extends")
        if parent and depth > 8:
            raise SynfaceError("`extends` goes round in a circle")
        base = (
            _read(find_config("rigs", "rig", parent, path.parent), depth + 1) if parent else Rig()
        )
        own = schema.versioned(Rig, data, also=("extends",))
        rig = replace(base, **{key: getattr(own, key) for key in data})
        rig.tweens = own.tweens if "shapes" in data else rig.tweens
        rig.weights = base.weights | own.weights
        twins = {name.lower(): name for name in base.weights if name not in own.weights}
        for name in own.weights:
            if name not in base.weights and (twin := twins.get(name.lower())):
                warn(f"{path}: {name} is a new control beside {twin}; to replace that, spell it so")
        rig.osc = replace(base.osc, **{key: getattr(own.osc, key) for key in data.get("osc") or ()})
        _check(rig)
    except SynfaceError as error:
        raise SynfaceError(str(error) if depth > 1 else f"{path}: {error}") from None
    return rig


def _check(rig: Rig) -> None:
    controls, form = rig.weights or rig.shapes, rig.osc
    living = enliven(rig).weights
    if bool(rig.weights) == bool(rig.shapes):
        raise SynfaceError("a rig needs either `weights` or `shapes`")
    if (
        len(set(rig.names)) != len(controls)
        or max(len(controls), len(rig.alive or ())) > MAX_CONTROLS
    ):
        raise SynfaceError(f"a rig has at most {MAX_CONTROLS} controls, each with its own name")
    tweened = [name for a, row in rig.tweens.items() for name in (a, *row, *row.values())]
    for name in (*rig.signed, *rig.rename, *tweened):
        if name not in controls and name not in living:
            raise schema.unknown("control", name, controls)
    for sums in living.values():
        for term in sums:
            _factors(term)
    if (form.shape or rig.tweens) and not rig.shapes:
        raise SynfaceError("osc.shape and tweens are for a rig of `shapes`")
    names = [*rig.names, *(rig.rename.get(name, name) for name in rig.alive or ())]
    weights = [form.weight.replace("{name}", name) for name in names] if form.weight else []
    for address in (
        *weights,
        form.index,
        form.shape,
        form.clock,
        form.ready,
        form.apply,
        *form.flags,
    ):
        if address and not _ADDRESS.fullmatch(address):
            raise SynfaceError(
                f"{address!r} is not an OSC address: start with / and use no space or #*,?[]{{}}"
            )


def _factors(term: str) -> list[int]:
    names = [name.strip() for name in term.split("*")]
    if len(names) > 2:
        raise SynfaceError(f"{term!r} multiplies more than two inputs")
    for name in names:
        if name not in INPUTS:
            raise schema.unknown("input", name, INPUTS)
    return [INPUTS.index(name) for name in (*names, "one")[:2]]


def _shape_numbers(rig: Rig, phones: Sequence[str], visemes: dict[str, str]) -> list[int]:
    """A phone takes the shape that lists it, or else the one that lists its viseme."""
    listed = {name: number for number, names in enumerate(rig.shapes.values()) for name in names}
    english = schema.read_yaml(CONFIGS / "visemes/english.yaml")["visemes"].values()
    known = [*VISEMES, *phones, *(phone for group in english for phone in group)]
    for name in listed:
        if name not in known:
            raise schema.unknown("phone or viseme in the rig's shapes:", name, known)
    if missing := {visemes[p] for p in phones if p not in listed and visemes[p] not in listed}:
        raise SynfaceError(f"the rig has no shape for {', '.join(sorted(missing))}")
    return [listed[phone] if phone in listed else listed[visemes[phone]] for phone in phones]
