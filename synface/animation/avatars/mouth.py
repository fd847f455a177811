"""Lists the ways in which a 3D model's mouth can be moved, and ranks them by what they do to it.

`web/client/fit.js` does the same in a browser.
"""

from enum import IntEnum
from typing import NamedTuple

from synface._support import schema
from synface.animation.avatars.matching import Match, ShapeIndex
from synface.animation.avatars.model import Model
from synface.animation.avatars.names import known_names
from synface.animation.lips.rigs import ControlTerms

JAW_CONTROL = "jawBone"  # turns the jaw's bone, and is not a shape of the model
JAW_DEGREES = 20.0  # by which that bone is lowered at a weight of 1
JAW_TERMS = {"jawbone": 1.0, "jawbone*closure": -1.0}
# A shape opens the mouth if it moves a vertex this share as far as any of the mouth's shapes does.
MIN_OPENING_SHARE = 0.25
SINGLE_SHAPE_TERMS = {"opening": 1.1}  # for a shape that the user says opens the mouth


class Rank(IntEnum):
    """How well a set of shapes moves the mouth, from the best down."""

    OPENS = 0  # as it was made to
    NEEDS_JAW = 1  # its shapes hardly open the mouth, so the jaw bone is turned too
    JAW_ALONE = 2
    HARDLY_OPENS = 3


class MouthSet(NamedTuple):
    """One way to move a model's mouth.

    Attributes:
        id: What the user writes as `mouth_shapes` to choose it.
        description: What messages call it.
        weights: The terms of each shape, and of `JAW_CONTROL` if the jaw bone turns.
        rank: How well it moves the mouth.
    """

    id: str
    description: str
    weights: ControlTerms
    rank: Rank


def find_mouth_sets(model: Model) -> list[MouthSet]:
    """Return the sets of shapes that the model has, and its jaw bone, the best first."""
    matches = ShapeIndex(model).matches(known_names().parts["mouth"])
    # The `Open` of a set that needs its jaw bone is no better by itself, as "an open mouth".
    lips_only = {name for m in matches if m.convention.is_lips_only for name in m.names}
    matches = [m for m in matches if m.convention.is_lips_only or not m.names <= lips_only]
    names = [name for match in matches for name in match.names]
    furthest = max((model.shapes[name].reach or 0.0 for name in names), default=0.0)
    sets: dict[str, MouthSet] = {}
    for match in matches:
        sets.setdefault(match.convention.id, _make_set(model, match, furthest))
    if "jaw" in model.bones:
        sets["jaw"] = MouthSet("jaw", "a jaw bone", {JAW_CONTROL: JAW_TERMS}, Rank.JAW_ALONE)
    return sorted(sets.values(), key=lambda mouth: mouth.rank)


def choose_mouth_set(model: Model, choice: str | None) -> MouthSet | None:
    """Return the set that the user chose, or else the best, or None if the model has none.

    Args:
        model: The model.
        choice: The `id` of one of its sets, or the name of one shape that opens its mouth.

    Raises:
        SynfaceError: The model has no such set or shape.
    """
    sets = {mouth.id: mouth for mouth in find_mouth_sets(model)}
    if choice is None:
        return next(iter(sets.values()), None)
    if choice in sets:
        return sets[choice]
    if choice in model.shapes:
        return MouthSet(choice, f"the shape {choice}", {choice: SINGLE_SHAPE_TERMS}, Rank.OPENS)
    raise schema.unknown("mouth_shapes", choice, sets or model.shapes)


def _make_set(model: Model, match: Match, furthest: float) -> MouthSet:
    """Rank a convention that fits. `furthest` is the greatest reach of any mouth shape."""
    convention = match.convention
    openers = [name for control in convention.opens for name in match.shapes.get(control, ())]
    reaches = [model.shapes[name].reach for name in openers]
    opens = any(reach is None or reach > MIN_OPENING_SHARE * furthest for reach in reaches)
    if opens or "jaw" not in model.bones:
        rank = Rank.OPENS if opens else Rank.HARDLY_OPENS
        return MouthSet(convention.id, convention.description, match.terms(), rank)
    return MouthSet(
        convention.id,
        f"{convention.description} and a jaw bone",
        match.terms() | {JAW_CONTROL: JAW_TERMS},
        Rank.OPENS if convention.is_lips_only else Rank.NEEDS_JAW,
    )
