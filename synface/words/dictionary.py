"""Loads CMUdict, and the frequencies of its words.

Both come with PocketSphinx, under a BSD licence.
"""

import math
from functools import cache
from pathlib import Path

import pocketsphinx

from synface.words.alphabet import PHONE_CODES, Phones

_FOLDER = Path(pocketsphinx.get_model_path("en-us"))
_NATS_PER_LOG_UNIT = math.log(1.0001)  # PocketSphinx takes logarithms to this base
_MAX_UNIGRAM_COST = 20.0  # nats; also the cost of a word that the language model lacks


@cache
def cmudict() -> dict[str, list[Phones]]:
    """Return each lower-case word of CMUdict with its pronunciations, the usual one first."""
    words: dict[str, list[Phones]] = {}
    code_of = PHONE_CODES.__getitem__
    for line in (_FOLDER / "cmudict-en-us.dict").read_text("utf-8").splitlines():
        entry, *names = line.split()
        word = entry.partition("(")[0]  # a second pronunciation is listed as "word(2)"
        words.setdefault(word, []).append(bytes(map(code_of, names)))
    return words


def unigram_cost(word: str) -> float:
    """Return the negative log of a word's probability in general English, in nats."""
    return min(-_NATS_PER_LOG_UNIT * float(_language_model().prob([word])), _MAX_UNIGRAM_COST)


def commonest_words(count: int) -> list[str]:
    """Return CMUdict's `count` commonest words, the commonest first."""
    return sorted(cmudict(), key=unigram_cost)[:count]


@cache
def _language_model() -> pocketsphinx.NGramModel:
    return pocketsphinx.NGramModel.readfile(str(_FOLDER / "en-us.lm.bin"))
