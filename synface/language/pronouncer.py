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
_MARKS = "".join(c for c in map(chr, range(0x300, 0x2100)) if unicodedata.category(c)[0] == "M")
_LETTER = rf"(?:[^\W_{_HAN}]|[{_MARKS}])"  # with vowel signs
_WORD = re.compile(
    rf"[{_HAN}&]|(?a:\b[\w.+-]{{1,40}}@[\w-]{{1,40}}(?:\.\w{{1,20}})+)|"
    r"(?:(?<![^\s(\"“])-(?=\d))?[$£€]?"
    rf"{_LETTER}+(?:(?:'|(?<=\d)[.,:](?=\d)|(?<=km)/(?=h)){_LETTER}+)*(?:%|(?<=\d) ?°[CF]?)?"
)
# Thai, Lao, Burmese and Khmer have no spaces between words, so their phrases are cut into pieces.
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff]")
_PIECE = re.compile(
    rf".{{6,24}}?(?=[\u0e40-\u0e44\u0ec0-\u0ec4]|$)|.{{1,24}}[{_MARKS}\u0e30-\u0e33]*"
)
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
    words = _WORD.findall(_plain(text))
    return [
        x for word in words for x in (_PIECE.findall(word) if _UNSPACED.match(word) else [word])
    ]


def _plain(text: str) -> str:
    text = re.sub("[\u2018\u2019\u02bc`]", "'", unicodedata.normalize("NFKC", text))
    text = text.replace("\u2212", "-").replace("\u0e4d\u0e32", "\u0e33")  # Thai's am stays whole
    return re.sub("[\xad\u200b-\u200f\u2060\ufeff]", "", text)


class Word(NamedTuple):
    text: str
    ways: list[Pronunciation]
    is_doubtful: bool = False  # it, or something unreadable beside it, may be said quite otherwise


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
        pairs = self._split(text)
        distinct = list(dict.fromkeys(key for _, key in pairs if len(key) <= _LONGEST_WORD))
        if self._espeak:
            found = [[tuple(phones)] for phones in self._espeak.pronounce(distinct)]
        else:
            found = [english.pronounce(reading) for reading in distinct]
        ways = {
            key: [way for way in each if way] for key, each in zip(distinct, found, strict=True)
        }
        is_unread = [False, *(not ways.get(key) for _, key in pairs), False]
        return [
            Word(word, ways[key], is_unread[n] or is_unread[n + 2] or self._is_guessed(key))
            for n, (word, key) in enumerate(pairs)
            if ways.get(key)
        ]

    def _is_guessed(self, word: str) -> bool:
        return any(map(str.isdigit, word)) if self._espeak else not english.look_up(word.lower())

    def _split(self, text: str) -> list[tuple[str, str]]:
        """Each word as it is written, and as it is to be looked up."""
        if self.family != "ja":
            return [(word, word) for word in written_words(text)]
        tokens = (
            token for token in self._japanese.tokenize(_plain(text)) if _WORD.match(token.surface)
        )
        return [(t.surface, t.surface if t.phonetic == "*" else t.phonetic) for t in tokens]
