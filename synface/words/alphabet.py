"""Codes the ARPAbet phones as small numbers, and says how alike they are.

A pronunciation is then a `bytes` of phone codes, which sorts and hashes.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Doubles
from synface.errors import SynfaceError
from synface.phones import SILENCE
from synface.recognition.phone_classes import load_features, load_visemes

Phones = bytes  # a string of phone codes

PHONE_NAMES = (
    "#", "AA", "AE", "AH", "AO", "AW", "AY", "B", "CH", "D", "DH", "EH", "ER", "EY", "F", "G", "HH",
    "IH", "IY", "JH", "K", "L", "M", "N", "NG", "OW", "OY", "P", "R", "S", "SH", "T", "TH", "UH",
    "UW", "V", "W", "Y", "Z", "ZH", SILENCE,
)  # fmt: skip
PHONE_CODES = {name: code for code, name in enumerate(PHONE_NAMES)}
GAP = 0  # no phone: a transducer's epsilon, a gap in an alignment, the edge of a word
PAUSE = PHONE_CODES[SILENCE]  # the last code, so `range(1, PAUSE)` is the speech phones
SPEECH_PHONES = PHONE_NAMES[1:PAUSE]

_BASE_DISTANCE = 0.3  # between any two different phones
_FEATURE_DISTANCE = 0.2  # more for each articulatory feature group in which they differ
_GAP_DISTANCE = 0.7  # of an insertion or a deletion


class TimedPhone(NamedTuple):
    """A phone code and its span, in 10 ms frames."""

    phone: int
    start: float
    end: float


def parse_phones(text: str) -> Phones:
    """Read ARPAbet names with spaces between them, in any case, with or without stress digits.

    Raises:
        SynfaceError: A name is not that of a speech phone.
    """
    names = [name.upper().rstrip("012") for name in text.split()]
    for name in names:
        if name not in SPEECH_PHONES:
            raise SynfaceError(
                f"{name!r} is not an ARPAbet phone. Valid: {' '.join(SPEECH_PHONES)}"
            )
    return bytes(PHONE_CODES[name] for name in names)


def format_phones(phones: Phones) -> str:
    """Return the phones' names, with spaces between them."""
    return " ".join(PHONE_NAMES[code] for code in phones)


def without_times(phones: Iterable[TimedPhone]) -> Phones:
    """Return the codes of timed phones."""
    return bytes(timed.phone for timed in phones)


@cache
def vowels() -> frozenset[int]:
    """Return the codes of the vowels."""
    names = load_features("english", SPEECH_PHONES)["manner"]["vowel"]
    return frozenset(PHONE_CODES[name] for name in names)


@cache
def viseme_classes() -> dict[int, list[int]]:
    """Map each consonant's code to the codes of all consonants with its viseme, itself included.

    Vowels are left out, because their shapes shade into each other and form no classes.
    """
    consonants = [name for name in SPEECH_PHONES if PHONE_CODES[name] not in vowels()]
    visemes = load_visemes("english", consonants)
    classes = {}
    for name, viseme in visemes.items():
        members = [other for other in visemes if visemes[other] == viseme]
        classes[PHONE_CODES[name]] = [PHONE_CODES[member] for member in members]
    return classes


@cache
def phone_distances() -> Doubles:
    """Return the articulatory distance between each two phone codes, shaped (PAUSE, PAUSE).

    Row and column `GAP` hold the cost of an insertion or a deletion.
    """
    table = np.full((PAUSE, PAUSE), _BASE_DISTANCE)
    for classes in load_features("english", SPEECH_PHONES).values():
        table += _FEATURE_DISTANCE
        for members in classes.values():
            codes = np.array([PHONE_CODES[name] for name in members], np.int64)
            table[np.ix_(codes, codes)] -= _FEATURE_DISTANCE
    table[GAP, :] = _GAP_DISTANCE
    table[:, GAP] = _GAP_DISTANCE
    np.fill_diagonal(table, 0.0)
    return table
