"""Makes a rig for a 3D model, by finding its mouth and the rest of its face by their names."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

from synface.animation.avatars.model import Model, load_model
from synface.animation.avatars.names import Convention, index_by_key, known_names
from synface.animation.lips.pose import DEGREES
from synface.animation.lips.rigs import MAX_CONTROLS, ControlTerms, Rig, load_rig
from synface.errors import SynfaceError, warn

log = logging.getLogger("synface")

# These two controls turn the eyes' bones. They are not shapes of the model.
_EYE_BONE_CONTROLS = {"gazeYaw": {"gaze_yaw": 1.0}, "gazePitch": {"gaze_pitch": 1.0}}
_MAX_NAMES_IN_MESSAGE = 8


@dataclass(frozen=True)
class Avatar:
    """A 3D model, and the rig that moves it.

    Attributes:
        model: The model.
        rig: Its controls are the model's shapes, and those that turn the eyes' bones.
        found: What moves, in words for the user, such as "VRM 1, with five vowels, blinks".
        is_rig_given: Whether the user's rig moves the mouth, and not one that was found.
    """

    model: Model
    rig: Rig
    found: str
    is_rig_given: bool = False

    @property
    def turns_eyes(self) -> bool:
        """Whether the gaze turns the eyes' bones, and does not move shapes."""
        return _EYE_BONE_CONTROLS.keys() <= (self.rig.alive or {}).keys()


def load_avatar(path: str | Path, rig: str | None = None) -> Avatar:
    """Read a model, give it a rig as `make_avatar` does, and log what was found.

    Args:
        path: A VRM or a GLB.
        rig: The name or the file of the user's rig, if there is one.

    Raises:
        SynfaceError: The model or the rig cannot be used, or nothing moves the mouth.
    """
    avatar = make_avatar(load_model(path), load_rig(rig) if rig else None)
    log.info("%s: %s", Path(path).name, avatar.found)
    return avatar


def make_avatar(model: Model, given: Rig | None = None) -> Avatar:
    """Give a model the rig that `find_rig` finds for it, or else the user's own.

    Args:
        model: The model.
        given: The user's rig. It is used only if it is written in the names of the model's shapes.

    Raises:
        SynfaceError: Neither rig moves the mouth.
    """
    rig, descriptions = find_rig(model)
    given_controls = _controls_if_meant_for(model, given) if given else {}
    if given and given_controls:
        if rig.weights:
            del descriptions[0]  # that of the mouth which was found
        descriptions.insert(0, "the rig's controls")
        alive = rig.alive if given.alive is None else _renamed(given, given.alive)
        signed = [*rig.signed, *(given.rename.get(name, name) for name in given.signed)]
        rig = replace(rig, weights=given_controls, alive=alive, signed=signed)
    if not rig.weights:
        raise SynfaceError(f"found no mouth in {model.name}: {_no_mouth_advice(model)}")
    file_format = "GLB" if model.vrm is None else f"VRM {model.vrm}"
    found = f"{file_format}, with {', '.join(descriptions)}"
    return Avatar(model, rig, found, is_rig_given=bool(given_controls))


def find_rig(model: Model) -> tuple[Rig, list[str]]:
    """Match a model's shapes to the first naming convention that fits each part of the face.

    Returns:
        The rig, whose `weights` are empty if no mouth was found, and a description of each part
        that was found, the mouth's first.
    """
    shapes = model.shapes.items()
    expressions = index_by_key(name for name, shape in shapes if shape.is_expression)
    morph_targets = index_by_key(name for name, shape in shapes if not shape.is_expression)
    controls: dict[str, ControlTerms] = {}  # both are by part
    descriptions: dict[str, str] = {}
    for part, conventions in known_names().parts.items():
        for convention in conventions:
            # An expression wins, because it is made of morph targets and the two would add up.
            matches = _match(convention, morph_targets) | _match(convention, expressions)
            if matches.keys() >= set(convention.needs):
                controls[part] = _terms_by_shape(convention, matches)
                descriptions[part] = convention.description
                break

    gaze = _declared_gaze(model, expressions)
    if not gaze and "gaze" not in controls and _has_eye_bones(model):
        gaze = _EYE_BONE_CONTROLS
    if gaze:
        controls["gaze"] = gaze
        descriptions["gaze"] = "gaze"

    mouth = controls.pop("mouth", {})
    alive: ControlTerms = {}
    for part_controls in controls.values():
        alive |= part_controls
    signed = [name for name in _EYE_BONE_CONTROLS if name in alive]
    return Rig(weights=mouth, alive=alive, signed=signed), list(descriptions.values())


def _match(convention: Convention, names_by_key: dict[str, list[str]]) -> dict[str, list[str]]:
    """Return the model's shapes for each control of a convention that it has.

    A control may match several, since the face, the teeth and the tongue may each have their own.
    """
    matches = {}
    for control, alternatives in convention.keys.items():
        for keys in alternatives:
            names = [name for key in keys for name in names_by_key.get(key, ())]
            if names:
                matches[control] = list(dict.fromkeys(names))
                break
    return matches


def _terms_by_shape(convention: Convention, matches: dict[str, list[str]]) -> ControlTerms:
    """Give each matched shape the terms of its control, up to `MAX_CONTROLS` shapes."""
    terms = {}
    for control, names in matches.items():
        for name in names:
            terms[name] = convention.weights[control]
    return dict(list(terms.items())[:MAX_CONTROLS])


def _has_eye_bones(model: Model) -> bool:
    return {"leftEye", "rightEye"} <= model.bones.keys()


def _declared_gaze(model: Model, expressions: dict[str, list[str]]) -> ControlTerms:
    """Return the controls for the gaze that a VRM's `lookAt` asks for, as far as it has them."""
    look_at = model.look_at
    if look_at.moves == "bone" and _has_eye_bones(model):
        return _EYE_BONE_CONTROLS
    if look_at.moves != "expression":
        return {}
    # Each gain is the weight for one degree, times the degrees in an input of 1.
    terms_by_key = {
        "lookup": {"gaze_pitch": DEGREES * look_at.up(1)},
        "lookdown": {"gaze_pitch": DEGREES * look_at.down(-1)},
        "lookleft": {"gaze_yaw": DEGREES * look_at.outer(1)},
        "lookright": {"gaze_yaw": DEGREES * look_at.outer(-1)},
    }
    return {name: terms for key, terms in terms_by_key.items() for name in expressions.get(key, ())}


def _controls_if_meant_for(model: Model, rig: Rig) -> ControlTerms:
    """Return a rig's moving controls if at least half are shapes of the model, or else none."""
    moving = {name: terms for name, terms in _renamed(rig, rig.weights).items() if terms}
    unknown = [name for name in moving if name not in model.shapes]
    if len(unknown) > len(moving) / 2:
        return {}
    if unknown:
        warn(f"{model.name} has no shape named {_first_names(unknown)}")
    return moving


def _renamed(rig: Rig, controls: ControlTerms) -> ControlTerms:
    return {rig.rename.get(name, name): terms for name, terms in controls.items()}


def _no_mouth_advice(model: Model) -> str:
    if not model.shapes:
        return "it has no morph targets or expressions; export it with its shape keys"
    more = " and more" if len(model.shapes) > _MAX_NAMES_IN_MESSAGE else ""
    return (
        f"it has only {_first_names(list(model.shapes))}{more}. If one of them moves the mouth, "
        "`synface rig` writes a rig to edit, for --rig"
    )


def _first_names(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_MAX_NAMES_IN_MESSAGE]))
