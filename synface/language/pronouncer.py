"""A text as its words, each with the ways to say it."""

import importlib.util
import re
import unicodedata
from typing import Any, NamedTuple

from synface.errors import SynfaceError
from synface.language import english
from synface.language.english import Pronunciation
from synface.language.espeak import Espeak

_LONGEST_WORD = 60  # characters; anything longer is an address or a key, and nobody reads it out
_HAN = "\u3400-\u9fff"
_LETTER = rf"(?:[^\W_{_HAN}]|[\u0300-\u036f\u0900-\u0963\u0981-\u0eff])"  # with vowel signs
_WORD = re.compile(rf"[{_HAN}&]|[$£€]?{_LETTER}+(?:(?:'|(?<=\d)[.,:](?=\d)){_LETTER}+)*%?")
_LEGACY = {
    "cp932": "ja", "gb18030": "zh cmn", "cp949": "ko", "cp1250": "pl cs sk hu ro hr sl",
    "cp1251": "ru uk bg be sr mk", "cp1253": "el", "cp1254": "tr", "cp1255": "he",
    "cp1256": "ar fa",
}  # fmt: skip


def code_page(language: str) -> str:
    """What Windows saves a language in, when not told to use Unicode."""
    family = re.split("[-_]", language.lower())[0]
    return next((page for page, names in _LEGACY.items() if family in names.split()), "cp1252")


def written_words(text: str) -> list[str]:
    """Without punctuation, except inside a number and for an apostrophe."""
    return _WORD.findall(_plain(text))


def _plain(text: str) -> str:
    text = re.sub("[\u2018\u2019\u02bc`]", "'", unicodedata.normalize("NFKC", text))
    return re.sub("[\xad\u200b-\u200f\u2060\ufeff]", "", text)


class Word(NamedTuple):
    text: str
    ways: list[Pronunciation]


class Pronouncer:
    """`language` is a code such as en, de or pt-BR."""

    def __init__(self, language: str = "en") -> None:
        language = language.strip().lower().replace("_", "-")
        self.family = language.split("-")[0]
        has_dictionary = self.family == "en" and english.has_cmudict()
        self._espeak = None if has_dictionary else Espeak(language)
        if self.family == "ja":  # eSpeak NG cannot read kanji
            if not importlib.util.find_spec("janome"):
                raise SynfaceError('Japanese needs janome: pip install ".[studio]"')
            from janome.tokenizer import Tokenizer

            self._japanese: Any = Tokenizer()

    def words(self, text: str) -> list[Word]:
        """Those that have a sound, in order."""
        pairs = [pair for pair in self._split(text) if len(pair[0]) <= _LONGEST_WORD]
        distinct = list(dict.fromkeys(reading for _, reading in pairs))
        if self._espeak:
            found = [[tuple(phones)] for phones in self._espeak.pronounce(distinct)]
        else:
            found = [english.pronounce(reading) for reading in distinct]
        ways = {
            key: [way for way in each if way] for key, each in zip(distinct, found, strict=True)
        }
        return [Word(word, ways[reading]) for word, reading in pairs if ways[reading]]

    def _split(self, text: str) -> list[tuple[str, str]]:
        """Each word as it is written, and as it is to be looked up."""
        if self.family != "ja":
            return [(word, word) for word in written_words(text)]
        tokens = (
            token for token in self._japanese.tokenize(_plain(text)) if _WORD.match(token.surface)
        )
        return [(t.surface, t.surface if t.phonetic == "*" else t.phonetic) for t in tokens]
