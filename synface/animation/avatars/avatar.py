"""Makes a rig for a 3D model, by finding its mouth and the rest of its face."""

import logging
from dataclasses import dataclass
from pathlib import Path

from synface.animation.avatars.expressions import Expressions, find_expressions
from synface.animation.avatars.matching import ShapeIndex
from synface.animation.avatars.model import Model, load_model
from synface.animation.avatars.mouth import JAW_CONTROL, Rank, choose_mouth_set
from synface.animation.avatars.names import known_names
from synface.animation.lips.pose import DEGREES
from synface.animation.lips.rigs import ControlTerms, Rig, load_rig
from synface.errors import SynfaceError, warn

log = logging.getLogger("synface")

# These two controls turn the eyes' bones. They are not shapes of the model.
_EYE_BONE_CONTROLS = {"gazeYaw": {"gaze_yaw": 1.0}, "gazePitch": {"gaze_pitch": 1.0}}
_MAX_NAMES_IN_MESSAGE = 8


class NoMouthError(SynfaceError):
    """None of a model's shapes or bones is known to move its mouth."""


@dataclass(frozen=True)
class Avatar:
    """A 3D model, and the rig that moves it.

    Attributes:
        model: The model.
        rig: Its controls are the model's shapes, and those that turn the jaw and the eyes.
        found: What moves, in words for the user, such as "VRM 1, with five vowels, blinks".
        expressions: The weight of each shape in each of its expressions.
        is_rig_given: Whether the user's rig moves the mouth, and not one that was found.
    """

    model: Model
    rig: Rig
    found: str
    expressions: Expressions
    is_rig_given: bool = False

    @property
    def turns_eyes(self) -> bool:
        """Whether the gaze turns the eyes' bones, and does not move shapes."""
        return _EYE_BONE_CONTROLS.keys() <= (self.rig.alive or {}).keys()


def load_avatar(
    path: str | Path, rig: str | None = None, mouth_shapes: str | None = None
) -> Avatar:
    """Read a model, give it a rig as `make_avatar` does, and log what was found.

    Args:
        path: A VRM or a GLB.
        rig: The name or the file of the user's rig, if there is one.
        mouth_shapes: The user's choice among the model's sets of mouth shapes, if any.

    Raises:
        SynfaceError: The model or the rig cannot be used, or nothing moves the mouth.
    """
    avatar = make_avatar(load_model(path), load_rig(rig) if rig else None, mouth_shapes)
    log.info("%s: %s", Path(path).name, avatar.found)
    return avatar


def make_avatar(model: Model, given: Rig | None = None, mouth_shapes: str | None = None) -> Avatar:
    """Give a model the rig that `find_rig` finds for it, or else the user's own.

    Args:
        model: The model.
        given: The user's rig. It is used only if it is written in the names of the model's shapes.
        mouth_shapes: As for `find_rig`.

    Raises:
        SynfaceError: Neither rig moves the mouth, or the model has no such `mouth_shapes`.
    """
    rig, descriptions = find_rig(model, mouth_shapes)
    given_controls = _controls_if_meant_for(model, given) if given else {}
    if given and given_controls:
        if rig.weights:
            del descriptions[0]  # that of the mouth which was found
        descriptions.insert(0, "the rig's controls")
        alive = rig.alive if given.alive is None else _renamed(given, given.alive)
        signed = [*rig.signed, *(given.rename.get(name, name) for name in given.signed)]
        exclusive = _binary_shapes(model, given_controls)
        exclusive += [given.rename.get(name, name) for name in given.exclusive]
        rig = Rig(weights=given_controls, alive=alive, signed=signed, exclusive=exclusive)
    if not rig.weights:
        raise NoMouthError(f"found no mouth in {model.name}: {_no_mouth_advice(model)}")
    file_format = "GLB" if model.vrm is None else f"VRM {model.vrm}"
    found = f"{file_format}, with {', '.join(descriptions)}"
    expressions = find_expressions(model, in_use=[*rig.weights, *(rig.alive or ())])
    return Avatar(model, rig, found, expressions, is_rig_given=bool(given_controls))


def find_rig(model: Model, mouth_shapes: str | None = None) -> tuple[Rig, list[str]]:
    """Find the best set of shapes for a model's mouth, and for each other part of its face.

    Args:
        model: The model.
        mouth_shapes: The set to take for the mouth instead, as `choose_mouth_set` reads it.

    Returns:
        The rig, whose `weights` are empty if no mouth was found, and a description of each part
        that was found, the mouth's first.

    Raises:
        SynfaceError: The model has no such `mouth_shapes`.
    """
    alive, descriptions = _find_living_face(model)
    weights: ControlTerms = {}
    if mouth := choose_mouth_set(model, mouth_shapes):
        weights = mouth.weights
        doubt = " (which may hardly open it)" if mouth.rank is Rank.HARDLY_OPENS else ""
        descriptions.insert(0, mouth.description + doubt)
    signed = [name for name in _EYE_BONE_CONTROLS if name in alive]
    exclusive = _binary_shapes(model, weights)
    return Rig(weights=weights, alive=alive, signed=signed, exclusive=exclusive), descriptions


def _find_living_face(model: Model) -> tuple[ControlTerms, list[str]]:
    """Return the controls of the blinks, the gaze and the brows, and a description of each."""
    index = ShapeIndex(model)
    controls: dict[str, ControlTerms] = {}  # both are by part
    descriptions: dict[str, str] = {}
    for part, conventions in known_names().parts.items():
        if part != "mouth" and (matches := index.matches(conventions)):
            controls[part] = matches[0].terms()
            descriptions[part] = matches[0].convention.description

    gaze = _declared_gaze(model, index.expressions)
    if not gaze and "gaze" not in controls and _has_eye_bones(model):
        gaze = _EYE_BONE_CONTROLS
    if gaze:
        controls["gaze"] = gaze
        descriptions["gaze"] = "gaze"

    alive: ControlTerms = {}
    for part_controls in controls.values():
        alive |= part_controls
    return alive, list(descriptions.values())


def _binary_shapes(model: Model, controls: ControlTerms) -> list[str]:
    return [name for name in controls if name in model.shapes and model.shapes[name].is_binary]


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
    known = {*model.shapes, JAW_CONTROL} if "jaw" in model.bones else set(model.shapes)
    unknown = [name for name in moving if name not in known]
    if len(unknown) > len(moving) / 2:
        return {}
    if unknown:
        warn(f"{model.name} has no shape named {_first_names(unknown)}")
    return moving


def _renamed(rig: Rig, controls: ControlTerms) -> ControlTerms:
    return {rig.rename.get(name, name): terms for name, terms in controls.items()}


def _no_mouth_advice(model: Model) -> str:
    if not model.shapes:
        return "it has no morph targets, expressions or jaw bone; export it with its shape keys"
    more = " and more" if len(model.shapes) > _MAX_NAMES_IN_MESSAGE else ""
    return (
        f"it has only {_first_names(list(model.shapes))}{more}. If one of them opens the mouth, "
        "name it with --mouth-shapes; or `synface rig` writes a rig to edit, for --rig"
    )


def _first_names(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_MAX_NAMES_IN_MESSAGE]))
