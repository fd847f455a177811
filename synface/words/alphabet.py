"""ARPAbet phones as small numbers, so that a pronunciation is a `bytes` that sorts and hashes."""

from functools import cache
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Doubles
from synface.errors import SynfaceError
from synface.phones import SILENCE
from synface.recognition.phone_classes import load_features, load_visemes

Phones = bytes

# 0 is no phone: a transducer's epsilon, a gap in an alignment, the edge of a word.
NAMES = (
    "#", "AA", "AE", "AH", "AO", "AW", "AY", "B", "CH", "D", "DH", "EH", "ER", "EY", "F", "G", "HH",
    "IH", "IY", "JH", "K", "L", "M", "N", "NG", "OW", "OY", "P", "R", "S", "SH", "T", "TH", "UH",
    "UW", "V", "W", "Y", "Z", "ZH", SILENCE,
)  # fmt: skip
CODES = {name: code for code, name in enumerate(NAMES)}
GAP, PAUSE = 0, CODES[SILENCE]
SPOKEN = NAMES[1:PAUSE]
_GAP_DISTANCE = 0.7


class Timed(NamedTuple):
    """A phone and its span in 10 ms frames."""

    phone: int
    start: float
    end: float


def parse_phones(text: str) -> Phones:
    """Read phones in any case, with or without stress digits."""
    names = [name.upper().rstrip("012") for name in text.split()]
    for name in names:
        if name not in SPOKEN:
            raise SynfaceError(f"{name!r} is not an ARPAbet phone. Valid: {' '.join(SPOKEN)}")
    return bytes(CODES[name] for name in names)


def spell(phones: Phones) -> str:
    return " ".join(NAMES[code] for code in phones)


@cache
def vowels() -> frozenset[int]:
    return frozenset(CODES[name] for name in load_features("english", SPOKEN)["manner"]["vowel"])


@cache
def look_alikes() -> dict[int, list[int]]:
    """Each consonant's viseme class, itself included. Vowels shade into each other instead."""
    visemes = load_visemes("english", [name for name in SPOKEN if CODES[name] not in vowels()])
    return {CODES[a]: [CODES[b] for b in visemes if visemes[a] == visemes[b]] for a in visemes}


@cache
def distances() -> Doubles:
    """(PAUSE, PAUSE): 0.3 for being another phone, and 0.2 for each feature group that differs.

    Row and column `GAP` hold the cost of an insertion or a deletion.
    """
    table = np.full((PAUSE, PAUSE), 0.3)
    for classes in load_features("english", SPOKEN).values():
        table += 0.2
        for members in classes.values():
            codes = np.array([CODES[name] for name in members], np.int64)
            table[np.ix_(codes, codes)] -= 0.2
    table[GAP, :] = table[:, GAP] = _GAP_DISTANCE
    np.fill_diagonal(table, 0.0)
    return table
