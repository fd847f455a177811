"""The names in `configs/avatars.yaml`, and how a model's own are matched to them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from synface._support import schema
from synface._support.bundled import CONFIGS
from synface.animation.lips.rigs import Sums, load_rig

_SIDE = re.compile(r"[._ -]([lr])$")
_COPY = re.compile(r"\.\d{3}$")  # Blender's
_PREFIX = re.compile(r".*(?:[.:|]|__)|^mixamorig")
_DISTINCT = 7  # letters, from which a name is known after any prefix


@dataclass
class _Entry:
    says: str
    needs: list[str]
    rig: str | None = None
    only: str = ""  # a pattern for those of the rig's controls that count
    weights: Sums = field(default_factory=dict)
    prefixes: list[str] = field(default_factory=lambda: [""])
    names: dict[str, list[str]] = field(default_factory=dict)


@dataclass
class _Table:
    parts: dict[str, list[_Entry]]
    bones: dict[str, list[str]]


class Kind(NamedTuple):
    """One way in which models build a part of the face."""

    says: str
    needs: list[str]
    weights: Sums
    keys: dict[str, list[list[str]]]  # each control's names, the best first, with every prefix


class Names(NamedTuple):
    parts: dict[str, list[Kind]]
    bones: dict[str, list[str]]  # keys


@cache
def known_names() -> Names:
    table = schema.load(_Table, CONFIGS / "avatars.yaml")
    return Names(
        {part: list(map(_kind, entries)) for part, entries in table.parts.items()},
        {bone: [keys_of(name)[0] for name in names] for bone, names in table.bones.items()},
    )


def keys_of(name: str) -> list[str]:
    """The plain forms under which a name may be known, the whole one first."""
    plain = _COPY.sub("", unicodedata.normalize("NFKC", name[-200:]).lower().strip())
    plain = _SIDE.sub(lambda side: " left" if side[1] == "l" else " right", plain)
    words = re.findall(r"[^\W_]+", plain)
    endings = ("".join(words[start:]) for start in range(1, len(words)))
    bare = "".join(re.findall(r"[^\W_]+", _PREFIX.sub("", plain)))
    return ["".join(words), bare, *(ending for ending in endings if len(ending) >= _DISTINCT)]


def by_key(names: Iterable[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name in names:
        for key in dict.fromkeys(keys_of(name)):
            found.setdefault(key, []).append(name)
    return found


def _kind(entry: _Entry) -> Kind:
    rig = CONFIGS / "face.yaml" if entry.rig == "face" else entry.rig
    inherited = load_rig(rig).weights if rig else {}
    weights = {c: terms for c, terms in inherited.items() if re.match(entry.only, c)}
    weights = {c: terms for c, terms in (weights | entry.weights).items() if terms and c != "sil"}
    keys = {
        control: [
            [prefix + keys_of(name)[0] for prefix in entry.prefixes]
            for name in (control, *entry.names.get(control, ()))
        ]
        for control in weights
    }
    return Kind(entry.says, entry.needs, weights, keys)
