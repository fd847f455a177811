"""Makes the rig that chooses among a set's mouths, where a missing one takes the nearest."""

from collections.abc import Collection

import numpy as np

from synface._support.arrays import Doubles
from synface.animation.avatars.pictures.naming import BY_RHUBARB
from synface.animation.avatars.pictures.roles import (
    BASE,
    CLOSED,
    HALF,
    OPEN,
    phones_by_viseme,
    viseme_of_mouth,
)
from synface.animation.lips.rigs import Rig, load_rig
from synface.animation.lips.shapes import designed_table

_HALF_OPEN_POSE = (0.35, 0.15, 0.3, 0.0)  # jaw, rounding, spread and tongue
_CLOSURES = {"sil": 1.0, "PP": 1.0, "FF": 0.5}
# How much each of those four and the closure shows in a picture.
_VISIBILITY = np.array([1.5, 1.0, 0.6, 0.2, 0.6])


def make_mouth_rig(mouths: Collection[str], has_rhubarb_shapes: bool) -> Rig:
    """Return a rig whose shapes are `mouths`, in which each sound shows the one most like it.

    Args:
        mouths: Values of a role's `mouth`. `BASE` stands for a base picture's own closed mouth.
        has_rhubarb_shapes: Whether to group the sounds as the `rhubarb` rig does, not by viseme.
    """
    if has_rhubarb_shapes:
        letters = load_rig("rhubarb").shapes
        groups = {BY_RHUBARB[letter.lower()]: sounds for letter, sounds in letters.items()}
    else:
        words = {"sil": CLOSED, "aa": OPEN}
        groups = {words.get(viseme, viseme): [viseme] for viseme in phones_by_viseme()}
    mouth_of_sound = {
        sound: nearest_mouth(wanted, mouths)
        for wanted, sounds in groups.items()
        for sound in sounds
    }
    phones = {phone for phones in phones_by_viseme().values() for phone in phones}
    mouth_of_sound |= {mouth: mouth for mouth in mouths if mouth in phones}

    shapes: dict[str, list[str]] = {}
    for sound, mouth in mouth_of_sound.items():
        shapes.setdefault(mouth, []).append(sound)
    # From shut to wide open, the mouth passes through half open.
    between = next((mouth for mouth in (HALF, "E") if mouth in shapes), None)
    tweens = {}
    if between and OPEN in shapes:
        tweens = {mouth: {OPEN: between} for mouth in shapes if is_shut(mouth)}
    alternates: dict[str, list[str]] = {}
    for letter, sounds in load_rig("rhubarb").alternates.items():
        mouth = nearest_mouth(BY_RHUBARB[letter.lower()], shapes)
        alternates.setdefault(mouth, []).extend(sounds)
    return Rig(shapes=shapes, glides=True, tweens=tweens, alternates=alternates)


def nearest_mouth(wanted: str, mouths: Collection[str]) -> str:
    """Return `wanted` if it is one of `mouths`, or else the one that looks most like it."""
    if wanted in mouths:
        return wanted
    point = _appearance(wanted)
    return min(sorted(mouths), key=lambda mouth: float(np.linalg.norm(_appearance(mouth) - point)))


def is_shut(mouth: str) -> bool:
    """Return whether a mouth has its lips together."""
    return mouth == BASE or viseme_of_mouth().get(mouth) in ("sil", "PP")


def _appearance(mouth: str) -> Doubles:
    """Return a mouth as a point, with each feature scaled by how much it shows in a picture."""
    if mouth == HALF:
        return _VISIBILITY * (*_HALF_OPEN_POSE, 0.0)
    viseme = viseme_of_mouth()[CLOSED if mouth == BASE else mouth]
    shape = designed_table().visemes[viseme]
    pose = shape.phones[mouth].pose if mouth in shape.phones else shape.pose
    return _VISIBILITY * (*pose, _CLOSURES.get(viseme, 0.0))
