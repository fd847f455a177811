"""Makes a user's own list of phones into a model that the decoder can search."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from synface._support import schema
from synface._support.arrays import Ints
from synface.errors import SynfaceError
from synface.language.ipa import phone_of_label
from synface.language.phone_labels import find_phone
from synface.phones import SILENCE, VISEMES
from synface.recognition.hmm import states_of
from synface.recognition.model import Model, ModelHeader
from synface.recognition.phone_classes import load_visemes
from synface.recognition.setup import load_packed

MAX_PHONES = 1000  # the search takes time in proportion to their square
VisemeSource = Mapping[str, str] | str | Path | None


@dataclass(frozen=True)
class PhoneSet:
    """A user's phones. Make it with `make_phone_set`.

    Attributes:
        names: The phones as the user spells them. If none is silence, SIL follows them.
        columns: How many of them the user's posteriors have.
        model: Their HMM, with no network. Its header calls the first silent phone SIL.
    """

    names: list[str]
    columns: int
    model: Model


def make_phone_set(phones: Iterable[str], visemes: VisemeSource = None) -> PhoneSet:
    """Check some phones, and give each the HMM tables of the nearest phone in the bundled model.

    Args:
        phones: Their names, in the order of the posteriors' columns.
        visemes: A mapping from phone to viseme, or a viseme map's file. Phones in ARPAbet, TIMIT's
            set or IPA may be left out of a mapping.

    Raises:
        SynfaceError: The phones are not distinct names, or one has no viseme.
    """
    names = _checked_names(phones)
    columns = len(names)
    bundled = load_packed(None).model
    viseme_of = _choose_visemes(names, visemes, bundled.header.visemes)
    if viseme_of.get(SILENCE, "sil") != "sil":
        raise SynfaceError(f"the viseme of {SILENCE} must be sil")
    if "sil" not in viseme_of.values():
        names.append(SILENCE)
        viseme_of[SILENCE] = "sil"
    silent = [name for name in names if viseme_of[name] == "sil"]
    silence = SILENCE if SILENCE in silent else silent[0]
    renamed = {SILENCE if name == silence else name: viseme_of[name] for name in names}
    header = ModelHeader(list(renamed), renamed, articulation={}, width=0, blocks=[], delays=[0])

    nearest = nearest_phones(renamed, bundled.header.visemes)
    arrays = {name: bundled.arrays[name][states_of(nearest).ravel()] for name in ("priors", "stay")}
    for name in ("bigram", "similarity", "penalties"):
        arrays[name] = bundled.arrays[name][np.ix_(nearest, nearest)]
    return PhoneSet(names, columns, Model(header, arrays))


def nearest_phones(visemes: Mapping[str, str], targets: Mapping[str, str]) -> Ints:
    """Return for each phone of one set the index of the nearest in another.

    That is the phone that its name means, if their visemes agree, and else the first with its
    viseme. Each set is a mapping from phone to viseme, in the order of its phones.
    """
    names = list(targets)
    nearest = []
    for phone, viseme in visemes.items():
        alike = [name for name in names if targets[name] == viseme] or [SILENCE]
        meant = meant_phone(phone, names)
        nearest.append(names.index(meant if meant in alike else alike[0]))
    return np.array(nearest, np.int64)


def meant_phone(name: str, arpabet: list[str]) -> str | None:
    """Return the ARPAbet phone that a name in ARPAbet, TIMIT's set or IPA means, or None."""
    return find_phone(name, arpabet) or phone_of_label(name)


def _checked_names(phones: Iterable[str]) -> list[str]:
    names = [] if isinstance(phones, str) or not isinstance(phones, Iterable) else list(phones)
    if not 2 <= len(names) <= MAX_PHONES or not all(isinstance(name, str) for name in names):
        raise SynfaceError(f"phones must be a list of 2 to {MAX_PHONES} names")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise SynfaceError(f"the phone {repeated[0]!r} is listed twice")
    return [str(name) for name in names]


def _choose_visemes(
    names: list[str], visemes: VisemeSource, english: dict[str, str]
) -> dict[str, str]:
    if isinstance(visemes, str | Path):
        return load_visemes(visemes, names)
    given = dict(visemes) if isinstance(visemes, Mapping) else visemes
    given = schema.convert(dict[str, str] | None, given, "visemes") or {}
    for phone, viseme in given.items():
        if phone not in names:
            raise schema.unknown("phone in visemes:", phone, names)
        if viseme not in VISEMES:
            raise schema.unknown("viseme", viseme, VISEMES)
    meant = {name: meant_phone(name, list(english)) for name in names}
    if unknown := [name for name in names if name not in given and not meant[name]]:
        raise SynfaceError(
            f"no viseme is known for the phones {', '.join(unknown[:20])}; give a viseme map"
        )
    return {name: given.get(name) or english[str(meant[name])] for name in names}
