"""Reads rigs, and computes their controls from the mouth. See docs/rigs.md.

A rig names an avatar's controls, says how each follows from the mouth, and says how to send them by
OSC. In a rig of weights, each control is a sum of terms, and a term is a gain times one or two of
`INPUTS`. A rig of shapes shows one fixed shape at a time, which the phone selects.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from synface._support import schema
from synface._support.arrays import Doubles
from synface._support.bundled import CONFIGS, find_config
from synface._support.jit import leaf, stage
from synface._support.schema import Between
from synface._support.structs import Struct, Vector
from synface.animation.lips import pose
from synface.animation.lips.frames import DRAWN_PHONE, FACE_START, GLIDED_PHONE, MOUTH_SIZE
from synface.errors import SynfaceError, warn
from synface.phones import VISEMES

MAX_CONTROLS = 200  # so that a frame fits in one datagram
MIN_EXCLUSIVE_WEIGHT = 0.15  # under which none of a rig's `exclusive` controls is on
_MAX_EXTENDS_DEPTH = 8
_OSC_ADDRESS = re.compile(r"(/[^\s#*,/?\[\]{}\x00-\x1f]+)+")

# What a term can multiply: the mouth's channels, four inputs derived from them, and the face's.
INPUTS = (*pose.CHANNELS, "opening", "jawbone", "parting", "one", *pose.FACE)
_OPENING = INPUTS.index("opening")  # the gap between the lips
_JAWBONE = INPUTS.index("jawbone")  # the gap between the teeth
_PARTING = INPUTS.index("parting")  # the part of the opening that the lips make by themselves
_ONE = INPUTS.index("one")

# The controls that every living rig of weights has, and the input of each.
HEAD = {"headYaw": "head_yaw", "headPitch": "head_pitch", "headRoll": "head_roll"}

# The pose's jaw is the gap between the lips. In these visemes, the lips make this share of it by
# themselves while the jawbone stays up: the teeth meet to hiss, and stay close for "ee".
LIP_SHARE_BY_VISEME = {"SS": 0.67, "CH": 0.69, "ih": 0.44}
LIP_SHARE_BY_CHANNEL = np.array(
    [LIP_SHARE_BY_VISEME.get(name, 0.0) for name in pose.CHANNELS]
)  # the same, by channel

# Maps a control to its terms, and a term, such as "jaw" or "rounding*opening", to its gain.
ControlTerms = dict[str, dict[str, Annotated[float, Between(-100, 100)]]]


@dataclass
class OscFormat:
    """The `osc` section of a rig: how its frames are sent. An address that is None is not sent.

    Attributes:
        port: The default UDP port.
        events: Whether phone and viseme events are sent too.
        bundle: Whether messages go in bundles, or else singly.
        weight: The address of each control. Without `{name}` in it, the control's name is the
            message's first argument.
        capitalise: Whether each name is sent with a capital first letter.
        index: The address for the number of the strongest control.
        shape: The address for the name of the shape on show, in a rig of shapes.
        flags: Addresses that are set to true at the start of each frame.
        release: Whether the flags are set to false when a stream ends.
        clock: The address for each frame's time.
        ready: An address that is set to 1 at the start of each frame.
        apply: An address that ends each frame, with no argument.
    """

    port: Annotated[int, Between(1, 65535)] = 9000
    events: bool = True
    bundle: bool = True
    weight: str | None = "/synface/weight/{name}"
    capitalise: bool = False
    index: str | None = None
    shape: str | None = None
    flags: list[str] = field(default_factory=list)
    release: bool = False
    clock: str | None = "/synface/frame"
    ready: str | None = None
    apply: str | None = None


@dataclass
class Rig:
    """The contents of a rig file. It has either `weights` or `shapes`.

    Attributes:
        weights: The terms of each control.
        alive: The further controls of a living face. None stands for ARKit's.
        signed: The controls that run from -1 to 1. The others run from 0 to 1.
        exclusive: Controls that can only be on or off. The strongest is 1, and the others are 0.
        shapes: For each fixed shape, the visemes and phones that show it.
        glides: Whether a diphthong ends in the shape of its second part.
        tweens: `tweens[a][b]` is the shape that exported cues put between shapes `a` and `b`.
        alternates: For some shapes, the sounds that may show them to break a long exported cue.
        rename: The name to use for a control or a shape, where it is not the key.
        osc: How the frames are sent.
    """

    weights: ControlTerms = field(default_factory=dict)
    alive: ControlTerms | None = None
    signed: list[str] = field(default_factory=list)
    exclusive: list[str] = field(default_factory=list)
    shapes: dict[str, list[str]] = field(default_factory=dict)
    glides: bool = False
    tweens: dict[str, dict[str, str]] = field(default_factory=dict)
    alternates: dict[str, list[str]] = field(default_factory=dict)
    rename: dict[str, str] = field(default_factory=dict)
    osc: OscFormat = field(default_factory=OscFormat)

    @property
    def names(self) -> list[str]:
        """The names of the controls or the shapes, in order, after `rename`."""
        return [self.rename.get(name, name) for name in self.weights or self.shapes]

    @property
    def osc_names(self) -> list[str]:
        """The same names as OSC sends them, with a capital first if `osc.capitalise` is set."""
        if self.osc.capitalise:
            return [name[:1].upper() + name[1:] for name in self.names]
        return self.names

    @property
    def named_tweens(self) -> dict[str, dict[str, str]]:
        """`tweens`, with each shape under its name after `rename`."""
        name_of = dict(zip(self.shapes, self.names, strict=False))
        tweens = {}
        for start, row in self.tweens.items():
            tweens[name_of[start]] = {name_of[end]: name_of[tween] for end, tween in row.items()}
        return tweens


class Controls(Struct):
    """A rig as arrays, for one model's phones. Read-only, and shared by all streams."""

    controls: Vector[np.int64]  # (terms,): the control that each term adds to
    first_inputs: Vector[np.int64]  # (terms,): the two factors of each, as indices into INPUTS
    second_inputs: Vector[np.int64]
    gains: Vector[np.float64]  # (terms,)
    floors: Vector[np.float64]  # (controls,): the least value of each, -1 or 0
    exclusive: Vector[np.int64]  # the controls of which at most one is on
    shape_of: Vector[np.int64]  # (phones,): each one's shape; empty in a rig of weights
    glides: bool


def load_rig(name: str | Path) -> Rig:
    """Read a bundled rig by its name, or a rig file by its path.

    A bundled rig is read once and shared, so do not change the result.

    Raises:
        SynfaceError: There is no such rig, or its file has a mistake.
    """
    if not isinstance(name, str | Path):
        raise SynfaceError(f"rig must be a name or a path, not {name!r}")
    path = find_config("rigs", "rig", name)
    return _read_bundled(path) if path.is_relative_to(CONFIGS) else _read(path)


def with_living_face(rig: Rig) -> Rig:
    """Return the rig with the controls of a living face added after those of the mouth.

    A control in both `weights` and the rig's own `alive` gets the terms of both. Any other whose
    name the rig already has, ignoring case, is left out. A rig of shapes has no place for more
    controls, and is returned as it is.
    """
    if rig.shapes:
        return rig
    head_controls = {name: {angle: 1.0} for name, angle in HEAD.items()}
    face_controls = _default_face() if rig.alive is None else rig.alive
    taken = {name.lower() for name in rig.names}
    weights = dict(rig.weights)
    for name, terms in (head_controls | face_controls).items():
        if name in weights and name in (rig.alive or ()):
            weights[name] = weights[name] | terms
        elif name not in weights and rig.rename.get(name, name).lower() not in taken:
            weights[name] = terms
    signed = [*rig.signed, *(HEAD.keys() - rig.weights)]
    return replace(rig, weights=weights, signed=signed)


def make_controls(rig: Rig, phones: Sequence[str], visemes: dict[str, str]) -> Controls:
    """Return a rig as the arrays that `apply_rig` takes.

    Args:
        rig: The rig.
        phones: The model's phones. Only a rig of shapes needs these and `visemes`.
        visemes: The viseme of each phone.

    Raises:
        SynfaceError: The rig's shapes name an unknown sound, or leave a phone without a shape.
    """
    controls = []
    first_inputs = []
    second_inputs = []
    gains = []
    for control, terms in enumerate(rig.weights.values()):
        for term, gain in terms.items():
            first, second = _parse_term(term)
            controls.append(control)
            first_inputs.append(first)
            second_inputs.append(second)
            gains.append(gain)
    floors = [-1.0 if name in rig.signed else 0.0 for name in rig.weights or rig.shapes]
    exclusive = [index for index, name in enumerate(rig.weights) if name in rig.exclusive]
    shape_of = _assign_shapes(rig, phones, visemes) if rig.shapes else []
    return Controls(
        controls=np.array(controls, np.int64),
        first_inputs=np.array(first_inputs, np.int64),
        second_inputs=np.array(second_inputs, np.int64),
        gains=np.array(gains, float),
        floors=np.array(floors, float),
        exclusive=np.array(exclusive, np.int64),
        shape_of=np.array(shape_of, np.int64),
        glides=rig.glides,
    )


@stage
def apply_rig(rig: Controls, rows: Doubles) -> None:
    """Set the controls at the start of each row from the mouth vector at its end.

    `rows` is shaped (frames, controls + MOUTH_SIZE).
    """
    for t in range(len(rows)):
        mouth = rows[t, -MOUTH_SIZE:]
        out = rows[t, :-MOUTH_SIZE]
        lips_share = 0.0
        for c in range(pose.COUNT):
            lips_share += LIP_SHARE_BY_CHANNEL[c] * mouth[c]
        for c in range(len(out)):
            out[c] = 0.0
        if len(rig.shape_of):
            phone = int(mouth[GLIDED_PHONE if rig.glides else DRAWN_PHONE])
            out[rig.shape_of[phone]] = 1.0
        for term in range(len(rig.gains)):
            first = _input_value(mouth, lips_share, rig.first_inputs[term])
            second = _input_value(mouth, lips_share, rig.second_inputs[term])
            out[rig.controls[term]] += rig.gains[term] * first * second
        for c in range(len(out)):
            out[c] = min(max(out[c], rig.floors[c]), 1.0)
        _keep_strongest(out, rig.exclusive)


@leaf
def _keep_strongest(weights: Doubles, exclusive: NDArray[np.int64]) -> None:
    """Set the strongest of the `exclusive` weights to 1 unless it is faint, and the rest to 0."""
    strongest = -1
    strongest_weight = MIN_EXCLUSIVE_WEIGHT
    for control in exclusive:
        if weights[control] > strongest_weight:
            strongest = control
            strongest_weight = weights[control]
        weights[control] = 0.0
    if strongest >= 0:
        weights[strongest] = 1.0


@leaf
def _input_value(mouth: Doubles, lips_share: float, index: int) -> float:
    """Return the value of `INPUTS[index]`. `lips_share` blends `LIP_SHARE_BY_VISEME`."""
    if index < pose.COUNT:
        return mouth[index]
    if index > _ONE:
        return mouth[FACE_START + index - _ONE - 1]
    if index == _JAWBONE:
        return mouth[pose.JAW] * (1 - lips_share)
    opening = mouth[pose.JAW] * (1 - mouth[pose.CLOSURE])
    if index == _OPENING:
        return opening
    if index == _PARTING:
        return opening * lips_share
    return 1.0


@cache
def _default_face() -> ControlTerms:
    return schema.load(Rig, CONFIGS / "face.yaml").weights


@cache
def _read_bundled(path: Path) -> Rig:
    return _read(path)


def _read(path: Path, depth: int = 0) -> Rig:
    """Read and check a rig file. `depth` counts the files whose `extends` led to it."""
    data = schema.read_yaml(path)
    try:
        parent = schema.convert(str | None, data.pop("extends", None), "extends")
        base = Rig()
        if parent:
            if depth > _MAX_EXTENDS_DEPTH:
                raise SynfaceError("`extends` goes round in a circle")
            base = _read(find_config("rigs", "rig", parent, path.parent), depth + 1)
        own = schema.versioned(Rig, data, also=("extends",))
        _warn_of_case_clashes(base, own, path)
        rig = _merge(base, own, data)
        _check(rig)
    except SynfaceError as error:
        # Only the first two files are named, or a circle would repeat its paths many times.
        raise SynfaceError(str(error) if depth > 1 else f"{path}: {error}") from None
    return rig


def _merge(base: Rig, own: Rig, given: dict[str, Any]) -> Rig:
    """Lay a file's `own` rig over the `base` that it extends.

    Only the keys in `given`, the file's raw mapping, count. `weights` and `osc` are merged, and
    the others replace the base's.
    """
    rig = replace(base, **{key: getattr(own, key) for key in given})
    if "shapes" in given:
        rig.tweens = own.tweens  # the base's name shapes that have been replaced
        rig.alternates = own.alternates
    rig.weights = base.weights | own.weights
    rig.osc = replace(base.osc, **{key: getattr(own.osc, key) for key in given.get("osc") or ()})
    return rig


def _warn_of_case_clashes(base: Rig, own: Rig, path: Path) -> None:
    """Warn of each new control that differs only in case from an inherited one."""
    inherited = {name.lower(): name for name in base.weights if name not in own.weights}
    for name in own.weights:
        twin = inherited.get(name.lower())
        if twin and name not in base.weights:
            warn(f"{path}: {name} is a new control beside {twin}; to replace that, spell it so")


def _check(rig: Rig) -> None:
    """Raise SynfaceError if the parts of a rig do not fit together."""
    if bool(rig.weights) == bool(rig.shapes):
        raise SynfaceError("a rig needs either `weights` or `shapes`")
    controls = rig.weights or rig.shapes
    has_duplicates = len(set(rig.names)) != len(controls)
    if has_duplicates or max(len(controls), len(rig.alive or ())) > MAX_CONTROLS:
        raise SynfaceError(f"a rig has at most {MAX_CONTROLS} controls, each with its own name")

    living_controls = with_living_face(rig).weights
    mentioned = [*rig.signed, *rig.exclusive, *rig.rename, *rig.alternates]
    for start, row in rig.tweens.items():
        mentioned += [start, *row, *row.values()]
    for name in mentioned:
        if name not in controls and name not in living_controls:
            raise schema.unknown("control", name, controls)
    for terms in living_controls.values():
        for term in terms:
            _parse_term(term)

    if (rig.osc.shape or rig.tweens or rig.alternates) and not rig.shapes:
        raise SynfaceError("osc.shape, tweens and alternates are for a rig of `shapes`")
    _check_addresses(rig)


def _check_addresses(rig: Rig) -> None:
    osc = rig.osc
    addresses: list[str | None] = []
    if osc.weight:
        alive_names = [rig.rename.get(name, name) for name in rig.alive or ()]
        addresses += [osc.weight.replace("{name}", name) for name in rig.names + alive_names]
    addresses += [osc.index, osc.shape, osc.clock, osc.ready, osc.apply, *osc.flags]
    for address in addresses:
        if address and not _OSC_ADDRESS.fullmatch(address):
            raise SynfaceError(
                f"{address!r} is not an OSC address: start with / and use no space or #*,?[]{{}}"
            )


def _parse_term(term: str) -> tuple[int, int]:
    """Return the indices in `INPUTS` of a term's two factors. A lone input is times `one`."""
    names = [name.strip() for name in term.split("*")]
    if len(names) > 2:
        raise SynfaceError(f"{term!r} multiplies more than two inputs")
    for name in names:
        if name not in INPUTS:
            raise schema.unknown("input", name, INPUTS)
    if len(names) == 1:
        names.append("one")
    return INPUTS.index(names[0]), INPUTS.index(names[1])


def _assign_shapes(rig: Rig, phones: Sequence[str], visemes: dict[str, str]) -> list[int]:
    """Return the index of each phone's shape: the one that lists it, or else lists its viseme."""
    shape_of = {}
    for index, sounds in enumerate(rig.shapes.values()):
        for sound in sounds:
            shape_of[sound] = index

    # The bundled rigs list English phones, and must also work with a model that has other ones.
    known = [*VISEMES, *phones]
    for english_phones in schema.read_yaml(CONFIGS / "visemes/english.yaml")["visemes"].values():
        known += english_phones
    for sound in [*shape_of, *(sound for sounds in rig.alternates.values() for sound in sounds)]:
        if sound not in known:
            raise schema.unknown("phone or viseme in the rig's shapes:", sound, known)

    keys = [phone if phone in shape_of else visemes[phone] for phone in phones]
    missing = {key for key in keys if key not in shape_of}
    if missing:
        raise SynfaceError(f"the rig has no shape for {', '.join(sorted(missing))}")
    return [shape_of[key] for key in keys]
