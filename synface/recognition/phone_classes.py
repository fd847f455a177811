"""Reads the YAML tables that sort phones into classes: visemes and articulatory features."""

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
    """Read a viseme map, by its bundled name or its path, and return each phone's viseme.

    Raises:
        SynfaceError: The file cannot be read, has an unknown viseme, or does not give each of
            `phones` exactly one.
    """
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
    """Return silence and then every phone that a viseme map lists, which may be silence again."""
    classes = schema.load(_VisemeFile, find_config("visemes", "viseme map", name)).visemes
    entries = [entry for members in classes.values() for entry in members]
    return [SILENCE, *_split_phones(entries)]


def load_features(name: str | Path, phones: Sequence[str]) -> dict[str, Classes]:
    """Read a table of articulatory features, by its bundled name or its path.

    Returns:
        For each group, such as "rounding", and each of its values, such as "rounded": those of
        `phones` that have that value.

    Raises:
        SynfaceError: The file cannot be read, or a phone has not exactly one value in a group.
    """
    path = find_config("articulation", "feature table", name)
    table = {}
    for group, classes in schema.load(_FeatureFile, path).features.items():
        values = _class_of(classes, phones, f"{path}: {group}")
        table[group] = {value: [p for p in phones if values[p] == value] for value in classes}
    return table


def _split_phones(entries: list[str]) -> list[str]:
    """Return the phones of a YAML list, where an entry may hold several, with spaces or commas."""
    return " ".join(entries).replace(",", " ").split()


def _class_of(classes: Classes, phones: Sequence[str], where: str) -> dict[str, str]:
    """Return the class of each of `phones`. Error messages start with `where`."""
    found: dict[str, str] = {}
    for name, members in classes.items():
        for phone in _split_phones(members):
            if found.setdefault(phone, name) != name:
                raise SynfaceError(f"{where}: {phone} is under both {found[phone]} and {name}")
    if missing := [phone for phone in phones if phone not in found]:
        raise SynfaceError(f"{where}: no entry for the phones {', '.join(missing)}")
    return {phone: found[phone] for phone in phones}
