"""Reads word lists, and finds the pronunciations of their entries.

A list has one entry a line: a word or a phrase, followed by `= PHONES` if CMUdict lacks it.
"""

import itertools
import re
import unicodedata
import warnings
from collections.abc import Iterable
from pathlib import Path

from synface._support.text import read_text
from synface.errors import SynfaceError, SynfaceWarning
from synface.words.alphabet import Phones, parse_phones
from synface.words.dictionary import cmudict

Lexicon = dict[str, list[Phones]]  # an entry -> its pronunciations
LocatedLine = tuple[str, str]  # a prefix for error messages, like "FILE, line 3: ", and the text

MAX_ENTRIES = 200_000
MAX_PHONES = 40  # in one entry
_MAX_VARIANTS = 8  # pronunciations of one entry
_MAX_NAMED_WORDS = 5  # unknown words in one message
_MAX_QUOTED_CHARACTERS = 60  # of an entry in a message
# Besides ASCII: curly quotes, an ellipsis, dashes, a zero-width space and a byte-order mark.
_PUNCTUATION = re.compile(r'[,;:!?"\u201c\u201d\u201e\u2026\u2013\u2014\u200b\ufeff]')
# Words, perhaps in quotes, with a tab or a semicolon between them, or a comma and no space.
_COLUMN_BREAK = re.compile(r"\w\"?\s*[\t;]\s*\"?\w|\w\"?,\"?\w")


def read_lexicon(path: str | Path) -> Lexicon:
    """Read a word list. A file of just one line may put ", " between its entries.

    Raises:
        SynfaceError: The file is unreadable, empty, too long or has several columns, or
            `make_lexicon` refuses it.
    """
    lines = read_lines(path)
    if not lines:
        raise SynfaceError(f"{path} lists no words")
    if len(lines) > MAX_ENTRIES:
        raise SynfaceError(f"{path} has {len(lines):,} entries; the limit is {MAX_ENTRIES:,}")
    for location, line in lines:
        if _COLUMN_BREAK.search(line):
            raise SynfaceError(
                f"{location}{line!r} looks like several columns; put one entry a line"
            )
    location, line = lines[0]
    if len(lines) == 1 and "=" not in line:  # a list of one phrase would be of no use
        lines = [(location, entry) for entry in line.split(",") if split_words(entry)]
    for location, line in lines:
        entry = line.partition("=")[0]
        if entry.strip(" ,").count(",") > 1:
            message = f"{location}{line!r} is taken as one phrase; put one entry a line"
            warnings.warn(message, SynfaceWarning, stacklevel=2)
    return make_lexicon(lines)


def read_lines(path: str | Path) -> list[LocatedLine]:
    """Read the lines of a file that hold any words, without their `#` comments."""
    lines = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        text = line.partition("#")[0]
        if split_words(text):
            lines.append((f"{path}, line {number}: ", text.strip()))
    return lines


def make_lexicon(lines: Iterable[LocatedLine], known: Lexicon | None = None) -> Lexicon:
    """Return each line's entry with its pronunciations.

    Args:
        lines: Entries, each with or without `= PHONES`. A word that is given its phones in this way
            also has them inside phrases.
        known: Pronunciations to use after those of the lines, and before CMUdict's.

    Raises:
        SynfaceError: A line has no word or bad phones, a word has no pronunciation, or an entry has
            more than `MAX_PHONES` phones.
    """
    locations: dict[str, str] = {}  # of each entry's first line
    given: Lexicon = {}
    for location, line in lines:
        entry, phones = _parse_line(location, line)
        locations.setdefault(entry, location)
        if phones:
            given.setdefault(entry, []).append(phones)
    given = (known or {}) | given

    lexicon = {}
    unknown: list[LocatedLine] = []
    for entry, location in locations.items():
        words = [entry] if entry in given else entry.split()
        word_variants = []
        for word in words:
            variants = given.get(word) or _look_up(word)
            if not variants:
                unknown.append((location, word))
            word_variants.append(variants)
        lexicon[entry] = _join_variants(word_variants)
        if any(len(phones) > MAX_PHONES for phones in lexicon[entry]):
            quoted = entry[:_MAX_QUOTED_CHARACTERS]
            raise SynfaceError(f"{location}{quoted!r} is longer than {MAX_PHONES} phones")
    if unknown:
        raise _unknown_words_error(unknown)
    return lexicon


def split_words(text: str) -> list[str]:
    """Return a text's words, in lower case and without the punctuation around them."""
    text = unicodedata.normalize("NFKC", text).casefold()
    text = text.replace("\u2019", "'").replace("\u2018", "'")  # curly apostrophes
    words = _PUNCTUATION.sub(" ", text).split()
    # Some of CMUdict's words begin or end with such marks, like "'em" and "a.m.".
    stripped = (word if word in cmudict() else word.strip(".'-*\u2022") for word in words)
    return [word for word in stripped if word]


def _parse_line(location: str, line: str) -> tuple[str, Phones | None]:
    """Return a line's entry, and the phones after its `=` if it has one."""
    text, equals, phone_names = line.partition("=")
    entry = " ".join(split_words(text))
    if not entry:
        raise SynfaceError(f"{location}there is no word in {line!r}")
    if not equals:
        return entry, None
    try:
        phones = parse_phones(_PUNCTUATION.sub(" ", phone_names))
    except SynfaceError as error:
        raise SynfaceError(f"{location}{error}") from None
    if not phones:
        raise SynfaceError(f"{location}there are no phones after `{entry} =`")
    return entry, phones


def _look_up(word: str) -> list[Phones]:
    """Find a word in CMUdict: as it is, without its accents, or in parts between its hyphens."""
    if word in cmudict():
        return cmudict()[word]
    decomposed = unicodedata.normalize("NFD", word)
    plain = "".join(character for character in decomposed if not unicodedata.combining(character))
    if plain in cmudict():
        return cmudict()[plain]
    return _join_variants([cmudict().get(part, []) for part in plain.split("-")])


def _join_variants(parts: list[list[Phones]]) -> list[Phones]:
    """Return the first few ways to say some parts in a row, given each part's pronunciations."""
    combinations = itertools.islice(itertools.product(*parts), _MAX_VARIANTS)
    return list(dict.fromkeys(map(b"".join, combinations)))


def _unknown_words_error(unknown: list[LocatedLine]) -> SynfaceError:
    first_location, _ = unknown[0]
    words = list(dict.fromkeys(word[:_MAX_QUOTED_CHARACTERS] for _, word in unknown))
    named = ", ".join(map(repr, words[:_MAX_NAMED_WORDS]))
    if len(words) > _MAX_NAMED_WORDS:
        named += f" and {len(words) - _MAX_NAMED_WORDS} more"
    return SynfaceError(
        f"{first_location}CMUdict lacks {named}. Give the pronunciation in ARPAbet, as an entry "
        'like "synface = S IH N F EY S"'
    )
