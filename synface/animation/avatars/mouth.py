"""Finds a model's mouth, and the rest of its face, by their names."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

from synface.animation.avatars.model import Model, load_model
from synface.animation.avatars.names import Kind, by_key, known_names
from synface.animation.lips.pose import DEGREES
from synface.animation.lips.rigs import MAX_CONTROLS, Rig, Sums, load_rig
from synface.errors import SynfaceError, warn

log = logging.getLogger("synface")
GAZE = {"gazeYaw": {"gaze_yaw": 1.0}, "gazePitch": {"gaze_pitch": 1.0}}  # these turn eye bones
_SHOWN = 8  # names, in a message


@dataclass(frozen=True)
class Avatar:
    model: Model
    rig: Rig  # its controls are the model's shapes, and those that turn bones
    found: str  # in words
    is_rig_given: bool = False  # the user's rig moves the mouth, and not one that was found

    @property
    def turns_eyes(self) -> bool:
        """Whether the gaze turns the eyes' bones, and does not move shapes."""
        return GAZE.keys() <= (self.rig.alive or {}).keys()


def load_avatar(path: str | Path, rig: str | None = None) -> Avatar:
    avatar = fit(load_model(path), load_rig(rig) if rig else None)
    log.info("%s: %s", Path(path).name, avatar.found)
    return avatar


def fit(model: Model, given: Rig | None = None) -> Avatar:
    """A `given` rig moves the mouth if it is written in the model's names."""
    rig, says = find_rig(model)
    own = _own_controls(model, given) if given else {}
    if given and own:
        alive = rig.alive if given.alive is None else _renamed(given, given.alive)
        signed = [*rig.signed, *(given.rename.get(name, name) for name in given.signed)]
        says = ["the rig's controls", *says[bool(rig.weights) :]]
        rig = replace(rig, weights=own, alive=alive, signed=signed)
    if not rig.weights:
        names = ", ".join(map(repr, list(model.shapes)[:_SHOWN]))
        more = " and more" if len(model.shapes) > _SHOWN else ""
        raise SynfaceError(
            f"found no mouth in {model.name}: it has "
            + (
                f"only {names}{more}. If one of them moves the mouth, `synface rig` writes a rig "
                "to edit, for --rig"
                if names
                else "no morph targets or expressions; export it with its shape keys"
            )
        )
    kind = "GLB" if model.vrm is None else f"VRM {model.vrm}"
    return Avatar(model, rig, f"{kind}, with {', '.join(says)}", bool(own))


def find_rig(model: Model) -> tuple[Rig, list[str]]:
    """It has no weights if no mouth was found. The words say what was."""
    expressions = by_key(name for name, shape in model.shapes.items() if shape.is_expression)
    targets = by_key(name for name, shape in model.shapes.items() if not shape.is_expression)
    parts: dict[str, tuple[str, Sums]] = {}
    for part, kinds in known_names().parts.items():
        for kind in kinds:
            # An expression is made of morph targets, so the two would add up.
            found = _match(kind, targets) | _match(kind, expressions)
            if found.keys() >= set(kind.needs):
                sums = {name: kind.weights[control] for control in found for name in found[control]}
                parts[part] = kind.says, dict(list(sums.items())[:MAX_CONTROLS])
                break
    if gaze := _own_gaze(model, expressions):
        parts["gaze"] = "gaze", gaze
    elif "gaze" not in parts and {"leftEye", "rightEye"} <= model.bones.keys():
        parts["gaze"] = "gaze", GAZE
    says = [text for text, _ in parts.values()]
    _, mouth = parts.pop("mouth", ("", {}))
    alive = {name: terms for _, sums in parts.values() for name, terms in sums.items()}
    return Rig(mouth, alive, [name for name in GAZE if name in alive]), says


def _own_gaze(model: Model, expressions: dict[str, list[str]]) -> Sums:
    """The controls that a VRM's `lookAt` names, if it has them."""
    look_at = model.look_at
    if look_at.moves == "bone" and {"leftEye", "rightEye"} <= model.bones.keys():
        return GAZE
    if look_at.moves != "expression":
        return {}
    gains = {
        "lookup": {"gaze_pitch": DEGREES * look_at.up(1)},
        "lookdown": {"gaze_pitch": DEGREES * look_at.down(-1)},
        "lookleft": {"gaze_yaw": DEGREES * look_at.outer(1)},
        "lookright": {"gaze_yaw": DEGREES * look_at.outer(-1)},
    }
    return {name: terms for key, terms in gains.items() for name in expressions.get(key, ())}


def _match(kind: Kind, keyed: dict[str, list[str]]) -> dict[str, list[str]]:
    """Each control's shapes: the face, the teeth and the tongue may each have their own."""
    found = {}
    for control, choices in kind.keys.items():
        for keys in choices:
            if names := [name for key in keys for name in keyed.get(key, ())]:
                found[control] = list(dict.fromkeys(names))
                break
    return found


def _own_controls(model: Model, rig: Rig) -> Sums:
    moving = {name: terms for name, terms in _renamed(rig, rig.weights).items() if terms}
    strangers = [name for name in moving if name not in model.shapes]
    if 2 * len(strangers) >= len(moving) + 1 or not moving:
        return {}
    if strangers:
        warn(f"{model.name} has no shape named {', '.join(map(repr, strangers[:_SHOWN]))}")
    return moving


def _renamed(rig: Rig, sums: Sums) -> Sums:
    return {rig.rename.get(name, name): terms for name, terms in sums.items()}
