"""Tables that sort a model's phones into classes: visemes and articulatory features."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from synface._support import schema
from synface._support.bundled import find_config
from synface.errors import SynfaceError
from synface.phones import SILENCE, VISEMES

Classes = dict[str, list[str]]  # class -> its phones


@dataclass
class _VisemeFile:
    visemes: Classes


@dataclass
class _FeatureFile:
    features: dict[str, Classes]


def load_visemes(name: str | Path, phones: Sequence[str]) -> dict[str, str]:
    """Read a viseme map, bundled or a file, as phone -> viseme for each of `phones`."""
    path = find_config("visemes", "viseme map", name)
    classes = schema.load(_VisemeFile, path).visemes
    for viseme in classes:
        if viseme not in VISEMES:
            raise SynfaceError(f"{path}: {schema.unknown('viseme', viseme, VISEMES)}")
    visemes = _class_of(classes, phones, f"{path}: visemes")
    if visemes.get(SILENCE, "sil") != "sil":
        raise SynfaceError(f"{path}: {SILENCE} must be listed under sil")
    return visemes


def listed_phones(name: str | Path) -> list[str]:
    """All that a viseme map knows."""
    classes = schema.load(_VisemeFile, find_config("visemes", "viseme map", name)).visemes
    return [SILENCE, *_members([phone for members in classes.values() for phone in members])]


def load_features(name: str | Path, phones: Sequence[str]) -> dict[str, Classes]:
    """Read an articulatory feature table as group -> value -> those of `phones` that have it."""
    path = find_config("articulation", "feature table", name)
    table = {}
    for group, classes in schema.load(_FeatureFile, path).features.items():
        values = _class_of(classes, phones, f"{path}: {group}")
        table[group] = {value: [p for p in phones if values[p] == value] for value in classes}
    return table


def _members(written: list[str]) -> list[str]:
    return " ".join(written).replace(",", " ").split()


def _class_of(classes: Classes, phones: Sequence[str], where: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for name, members in classes.items():
        for phone in _members(members):
            if found.setdefault(phone, name) != name:
                raise SynfaceError(f"{where}: {phone} is under both {found[phone]} and {name}")
    if missing := [phone for phone in phones if phone not in found]:
        raise SynfaceError(f"{where}: no entry for the phones {', '.join(missing)}")
    return {phone: found[phone] for phone in phones}
