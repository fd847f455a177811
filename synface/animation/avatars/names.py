"""Reads the names that `configs/avatars.yaml` knows, and prepares a model's own for matching.

Names are compared by their keys. A key is a name in lower case with only its letters and digits,
so that `Eye_Blink_L` and `eyeBlinkLeft` both have the key `eyeblinkleft`.
"""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from synface._support import schema
from synface._support.bundled import CONFIGS
from synface.animation.lips.rigs import ControlTerms, load_rig

_WORD = re.compile(r"[^\W_]+")
_SIDE_SUFFIX = re.compile(r"[._ -]([lr])$")
_COPY_SUFFIX = re.compile(r"\.\d{3}$")  # as Blender gives to a copy
_NAMESPACE = re.compile(r".*(?:[.:|]|__)|^mixamorig")  # such as `blendShape1.`
_MIN_ENDING_LENGTH = 7  # a key this long is distinct enough to be matched after any other words
_MAX_NAME_LENGTH = 200  # only the end of a longer name is read


@dataclass
class _ConventionEntry:
    """A naming convention as `configs/avatars.yaml` has it. That file explains the keys."""

    says: str
    needs: list[str]
    id: str = ""
    opens: list[str] = field(default_factory=list)
    lips_only: bool = False
    rig: str | None = None
    only: str = ""
    weights: ControlTerms = field(default_factory=dict)
    prefixes: list[str] = field(default_factory=lambda: [""])
    names: dict[str, list[str]] = field(default_factory=dict)
    stand_ins: dict[str, dict[str, float]] = field(default_factory=dict)


@dataclass
class _NamesFile:
    parts: dict[str, list[_ConventionEntry]]
    expressions: dict[str, list[dict[str, float]]]
    bones: dict[str, list[str]]


class Convention(NamedTuple):
    """One way in which models build and name a part of the face, such as five vowels for a mouth.

    Attributes:
        id: For a mouth, the word by which the user can choose it.
        description: What messages call it.
        needs: Groups of controls. It applies to a model that has one of each group.
        opens: For a mouth, the controls that open it.
        is_lips_only: Whether it is made to go with a jaw bone, unless the model has one of `opens`.
        weights: The terms of each control.
        keys: For each control, a list for each of its names, the best name first. That list has
            the name's key after each of the convention's prefixes.
        stand_ins: For a control that may be missing, those that can take its terms, each with a
            gain, the best first.
    """

    id: str
    description: str
    needs: list[list[str]]
    opens: list[str]
    is_lips_only: bool
    weights: ControlTerms
    keys: dict[str, list[list[str]]]
    stand_ins: dict[str, dict[str, float]]


class KnownNames(NamedTuple):
    """The contents of `configs/avatars.yaml`, ready for matching.

    Attributes:
        parts: The conventions for each part of the face, the best first.
        expressions: For each expression, the mixtures that can make it, the best first. A mixture
            has the weight of each shape, by its key.
        bones: The keys under which each bone may be found, the best first.
    """

    parts: dict[str, list[Convention]]
    expressions: dict[str, list[dict[str, float]]]
    bones: dict[str, list[str]]


@cache
def known_names() -> KnownNames:
    """Read `configs/avatars.yaml`, once. The result is shared."""
    file = schema.load(_NamesFile, CONFIGS / "avatars.yaml")
    parts = {part: list(map(_make_convention, entries)) for part, entries in file.parts.items()}
    bones = {bone: list(map(_full_key, names)) for bone, names in file.bones.items()}
    expressions = {
        name: [{_full_key(shape): gain for shape, gain in mix.items()} for mix in mixtures]
        for name, mixtures in file.expressions.items()
    }
    return KnownNames(parts, expressions, bones)


def keys_of(name: str) -> list[str]:
    """Return the keys under which a name may be known. Some may be equal.

    The first is for the whole name, and the second for the name without a namespace. The others
    are for its long endings that start at a word.
    """
    plain = unicodedata.normalize("NFKC", name[-_MAX_NAME_LENGTH:]).lower().strip()
    plain = _COPY_SUFFIX.sub("", plain)
    plain = _SIDE_SUFFIX.sub(lambda side: " left" if side[1] == "l" else " right", plain)
    words = _WORD.findall(plain)
    without_namespace = "".join(_WORD.findall(_NAMESPACE.sub("", plain)))
    endings = ("".join(words[start:]) for start in range(1, len(words)))
    long_endings = [ending for ending in endings if len(ending) >= _MIN_ENDING_LENGTH]
    return ["".join(words), without_namespace, *long_endings]


def index_by_key(names: Iterable[str]) -> dict[str, list[str]]:
    """Map each key of these names to the names that have it, in their order."""
    names_by_key: dict[str, list[str]] = {}
    for name in names:
        for key in dict.fromkeys(keys_of(name)):
            names_by_key.setdefault(key, []).append(name)
    return names_by_key


def _full_key(name: str) -> str:
    return keys_of(name)[0]


def _make_convention(entry: _ConventionEntry) -> Convention:
    rig = CONFIGS / "face.yaml" if entry.rig == "face" else entry.rig
    inherited = load_rig(rig).weights if rig else {}
    weights = {name: terms for name, terms in inherited.items() if re.match(entry.only, name)}
    weights |= entry.weights
    # A control with no terms never moves, and a model at rest needs no shape for `sil`.
    weights = {name: terms for name, terms in weights.items() if terms and name != "sil"}
    keys: dict[str, list[list[str]]] = {}
    for control in weights:
        keys[control] = []
        for name in (control, *entry.names.get(control, ())):
            keys[control].append([prefix + _full_key(name) for prefix in entry.prefixes])
    needs = [group.split("|") for group in entry.needs]
    opens = entry.opens or needs[0]
    return Convention(
        entry.id, entry.says, needs, opens, entry.lips_only, weights, keys, entry.stand_ins
    )
