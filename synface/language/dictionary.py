"""Reads a user's own pronouncing dictionary."""

import re
from pathlib import Path

from synface._support.text import read_text
from synface.errors import SynfaceError
from synface.language.english import Pronunciation

_COMMENT_START = re.compile(r"(?:^|\s)(?:#|;;;)")
# A word, perhaps quoted or with a variant's number as in `read(2)`, a separator, and its phones.
_ENTRY = re.compile(r'"?([^\s=,;:"]+?)(?:\(\d+\))?"?[\s=,;:]+(.*\w.*)')
_PHONE_TOKEN = re.compile(r'[^\s,;"/]+')
_NUMBER = re.compile(r"[\d.]+")


def read_dictionary(path: Path, arpabet: set[str] | None) -> dict[str, list[Pronunciation]]:
    """Read lines of `word PHONES` or `word = PHONES`. A word may have several lines.

    Args:
        path: The text file. `#` and `;;;` start comments.
        arpabet: The valid ARPAbet phones. The file may then have them in lower case, and with
            stress digits. With None, any phones are taken as they are written.

    Returns:
        Each word, in lower case, with its pronunciations.

    Raises:
        SynfaceError: The file is unreadable or empty, or has a bad line or an unknown phone.
    """
    words: dict[str, list[Pronunciation]] = {}
    for number, line in enumerate(read_text(path, comments="#").split("\n"), 1):
        line = _COMMENT_START.split(line)[0].strip().replace("\u2019", "'")
        if not line.strip(",;"):
            continue
        entry = _ENTRY.fullmatch(line)
        if not entry:
            raise SynfaceError(f"{path}, line {number}: write a word, a space, and its phones")
        word, transcription = entry.groups()
        if arpabet:
            phones = _arpabet_phones(transcription)
            if unknown := [phone for phone in phones if phone not in arpabet]:
                raise SynfaceError(f"{path}, line {number}: {unknown[0]!r} is not an ARPAbet phone")
        else:
            phones = transcription.split()
        words.setdefault(word.lower(), []).append(tuple(phones))
    if not words:
        raise SynfaceError(f"{path} lists no words")
    return words


def _arpabet_phones(transcription: str) -> list[str]:
    """Return the phones in capitals, without stress or the probabilities that some aligners add."""
    tokens = _PHONE_TOKEN.findall(transcription)
    return [token.upper().rstrip("012") for token in tokens if not _NUMBER.fullmatch(token)]
