"""CMUdict, and how common its words are. Both come with PocketSphinx, under a BSD licence."""

import math
from functools import cache
from pathlib import Path

import pocketsphinx

from synface.words.alphabet import CODES, Phones

_FOLDER = Path(pocketsphinx.get_model_path("en-us"))
_NATS = math.log(1.0001)  # PocketSphinx's unit of log probability
RAREST = 20.0  # nats, for a word that the language model lacks


@cache
def cmudict() -> dict[str, list[Phones]]:
    """Lower-case word -> its pronunciations, the usual one first."""
    words: dict[str, list[Phones]] = {}
    code = CODES.__getitem__
    for line in (_FOLDER / "cmudict-en-us.dict").read_text("utf-8").splitlines():
        word, *names = line.split()
        words.setdefault(word.partition("(")[0], []).append(bytes(map(code, names)))
    return words


def rarity(word: str) -> float:
    """The negative log of a word's probability in general English."""
    return min(-_NATS * float(_language_model().prob([word])), RAREST)


def commonest(count: int) -> list[str]:
    return sorted(cmudict(), key=rarity)[:count]


@cache
def _language_model() -> pocketsphinx.NGramModel:
    return pocketsphinx.NGramModel.readfile(str(_FOLDER / "en-us.lm.bin"))
