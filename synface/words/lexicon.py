"""Word lists: one word or phrase a line, with `= PHONES` after one that CMUdict lacks."""

import itertools
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from synface._support.text import read_text
from synface.errors import SynfaceError, SynfaceWarning
from synface.words.alphabet import Phones, parse_phones
from synface.words.dictionary import cmudict

Lexicon = dict[str, list[Phones]]  # a word or phrase -> its pronunciations

MAX_ENTRIES = 200_000
MAX_PHONES = 40  # in one entry
_MAX_VARIANTS = 8  # pronunciations of one phrase
_PUNCTUATION = re.compile(r'[,;:!?"\u201c\u201d\u201e\u2026\u2013\u2014\u200b\ufeff]')
_NAMED = 5  # unknown words in one message


def read_lexicon(path: str | Path) -> Lexicon:
    lines = list(numbered_lines(path))
    if not lines:
        raise SynfaceError(f"{path} lists no words")
    if len(lines) > MAX_ENTRIES:
        raise SynfaceError(f"{path} has {len(lines):,} entries; the limit is {MAX_ENTRIES:,}")
    for where, line in lines:
        if re.search(r"\w\"?\s*[\t;]\s*\"?\w|\w\"?,\"?\w", line):
            raise SynfaceError(f"{where}{line!r} looks like several columns; put one entry a line")
    if len(lines) == 1 and "=" not in lines[0][1]:  # nobody compares or reads a single phrase
        lines = [(lines[0][0], entry) for entry in lines[0][1].split(",") if split_words(entry)]
    for where, line in lines:
        if line.partition("=")[0].strip(" ,").count(",") > 1:
            message = f"{where}{line!r} is taken as one phrase; put one entry a line"
            warnings.warn(message, SynfaceWarning, stacklevel=2)
    return make_lexicon(lines)


def numbered_lines(path: str | Path) -> Iterator[tuple[str, str]]:
    """The lines that hold more than a `#` comment, each after a prefix for error messages."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if split_words(text := line.partition("#")[0]):
            yield f"{path}, line {number}: ", text.strip()


def make_lexicon(lines: Iterable[tuple[str, str]], known: Lexicon | None = None) -> Lexicon:
    """Pronounce (message prefix, entry) lines. A word given with `=` also serves in phrases."""
    given: Lexicon = {}
    entries: dict[str, str] = {}
    for where, line in lines:
        text, equals, spelling = line.partition("=")
        entry = " ".join(split_words(text))
        if not entry:
            raise SynfaceError(f"{where}there is no word in {line!r}")
        entries.setdefault(entry, where)
        if equals:
            try:
                phones = parse_phones(_PUNCTUATION.sub(" ", spelling))
            except SynfaceError as error:
                raise SynfaceError(f"{where}{error}") from None
            if not phones:
                raise SynfaceError(f"{where}there are no phones after `{entry} =`")
            given.setdefault(entry, []).append(phones)
    given = (known or {}) | given
    lexicon, unknown = {}, []
    for entry, where in entries.items():
        words = [entry] if entry in given else entry.split()
        parts = [given.get(word) or _look_up(word) for word in words]
        unknown += [(where, word) for word, part in zip(words, parts, strict=True) if not part]
        lexicon[entry] = _join(parts)
        if any(len(phones) > MAX_PHONES for phones in lexicon[entry]):
            raise SynfaceError(f"{where}{entry[:60]!r} is longer than {MAX_PHONES} phones")
    if unknown:
        raise _unknown(unknown)
    return lexicon


def split_words(text: str) -> list[str]:
    """Lower-case words without the punctuation around them."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("\u2019", "'")
    words = _PUNCTUATION.sub(" ", text.replace("\u2018", "'")).split()
    bare = (word if word in cmudict() else word.strip(".'-*\u2022") for word in words)
    return [word for word in bare if word]


def _look_up(word: str) -> list[Phones]:
    if word in cmudict():
        return cmudict()[word]
    plain = "".join(c for c in unicodedata.normalize("NFD", word) if not unicodedata.combining(c))
    return cmudict().get(plain) or _join([cmudict().get(part, []) for part in plain.split("-")])


def _join(parts: list[list[Phones]]) -> list[Phones]:
    variants = itertools.islice(itertools.product(*parts), _MAX_VARIANTS)
    return list(dict.fromkeys(map(b"".join, variants)))


def _unknown(found: list[tuple[str, str]]) -> SynfaceError:
    words = list(dict.fromkeys(word[:60] for _, word in found))
    more = f" and {len(words) - _NAMED} more" if len(words) > _NAMED else ""
    return SynfaceError(
        f"{found[0][0]}CMUdict lacks {', '.join(map(repr, words[:_NAMED]))}{more}. Give the "
        f'pronunciation in ARPAbet, as an entry like "synface = S IH N F EY S"'
    )
