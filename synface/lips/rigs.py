"""Rigs: how an avatar's controls follow from the mouth, and how they are sent. See docs/rigs.md."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np

from synface import schema
from synface.arrays import Doubles, Ints
from synface.bundled import CONFIGS, find_config
from synface.errors import SynfaceError
from synface.jit import kernel
from synface.lips import pose
from synface.lips.sampler import FRAME_GLIDED, FRAME_PHONE
from synface.phones import VISEMES
from synface.schema import Between

MAX_CONTROLS = 200  # so that a frame fits in one datagram
_DERIVED = ("opening", "one")  # jaw * (1 - closure), and the constant
_INPUTS = pose.CHANNELS + _DERIVED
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
    clock: str | None = "/synface/frame"
    ready: str | None = None
    apply: str | None = None


@dataclass
class Rig:
    weights: dict[str, dict[str, Annotated[float, Between(-100, 100)]]] = field(
        default_factory=dict
    )
    signed: list[str] = field(default_factory=list)
    shapes: dict[str, list[str]] = field(default_factory=dict)
    glides: bool = False
    rename: dict[str, str] = field(default_factory=dict)
    osc: OscForm = field(default_factory=OscForm)

    @property
    def names(self) -> list[str]:
        return [self.rename.get(name, name) for name in self.weights or self.shapes]


class Controls(NamedTuple):
    """A rig for one set of phones, as arrays."""

    terms: Ints  # (terms, 3): a control, and the two inputs whose product adds to it
    gains: Doubles  # (terms,)
    floors: Doubles  # (controls,)
    shape_of: Ints  # (phones,), for a rig of fixed shapes; otherwise empty
    phone_column: int


def load_rig(name: str | Path) -> Rig:
    """A bundled rig by name, or a file."""
    if not isinstance(name, str | Path):
        raise SynfaceError(f"rig must be a name or a path, not {name!r}")
    path = find_config("rigs", "rig", name)
    return _bundled(path) if path.is_relative_to(CONFIGS) else _read(path)


def make_controls(rig: Rig, phones: Sequence[str], visemes: dict[str, str]) -> Controls:
    terms = [
        (control, *_factors(term), gain)
        for control, sums in enumerate(rig.weights.values())
        for term, gain in sums.items()
    ]
    return Controls(
        np.array([term[:3] for term in terms], np.int64).reshape(-1, 3),
        np.array([term[3] for term in terms], float),
        np.array([-float(name in rig.signed) for name in rig.weights or rig.shapes]) + 0.0,
        np.array(_shape_numbers(rig, phones, visemes) if rig.shapes else [], np.int64),
        FRAME_GLIDED if rig.glides else FRAME_PHONE,
    )


@kernel
def apply(controls: Controls, frames: Doubles) -> Doubles:
    """Weights (frames, controls)."""
    weights, inputs = np.zeros((len(frames), len(controls.floors))), np.ones(pose.COUNT + 2)
    for t in range(len(frames)):
        if len(controls.shape_of):
            weights[t, controls.shape_of[int(frames[t, controls.phone_column])]] = 1.0
        for c in range(pose.COUNT):
            inputs[c] = frames[t, c]
        inputs[pose.COUNT] = frames[t, pose.JAW] * (1 - frames[t, pose.CLOSURE])
        for term in range(len(controls.gains)):
            control, a, b = (
                controls.terms[term, 0],
                controls.terms[term, 1],
                controls.terms[term, 2],
            )
            weights[t, control] += controls.gains[term] * inputs[a] * inputs[b]
        for c in range(len(controls.floors)):
            weights[t, c] = min(max(weights[t, c], controls.floors[c]), 1.0)
    return weights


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
        rig.weights = base.weights | own.weights
        rig.osc = replace(base.osc, **{key: getattr(own.osc, key) for key in data.get("osc") or ()})
        _check(rig)
    except SynfaceError as error:
        raise SynfaceError(str(error) if depth > 1 else f"{path}: {error}") from None
    return rig


def _check(rig: Rig) -> None:
    controls, form = rig.weights or rig.shapes, rig.osc
    if bool(rig.weights) == bool(rig.shapes):
        raise SynfaceError("a rig needs either `weights` or `shapes`")
    if len(set(rig.names)) != len(controls) or len(controls) > MAX_CONTROLS:
        raise SynfaceError(f"a rig has at most {MAX_CONTROLS} controls, each with its own name")
    for name in (*rig.signed, *rig.rename):
        if name not in controls:
            raise schema.unknown("control", name, controls)
    for sums in rig.weights.values():
        for term in sums:
            _factors(term)
    if form.shape and not rig.shapes:
        raise SynfaceError("osc.shape is for a rig of `shapes`")
    weights = [form.weight.replace("{name}", name) for name in rig.names] if form.weight else []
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
        if name not in _INPUTS:
            raise schema.unknown("input", name, _INPUTS)
    return [_INPUTS.index(name) for name in (*names, "one")[:2]]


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
