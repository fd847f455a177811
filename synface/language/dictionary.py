"""A user's own pronouncing dictionary."""

import re
from pathlib import Path

from synface._support.text import read_text
from synface.errors import SynfaceError
from synface.language.english import Pronunciation

_ENTRY = re.compile(r'"?([^\s=,;:"]+?)(?:\(\d+\))?"?[\s=,;:]+(.*\w.*)')
_NUMBER = re.compile(r"[\d.]+")


def read_dictionary(path: Path, arpabet: set[str] | None) -> dict[str, list[Pronunciation]]:
    """Lines of `word PHONES` or `word = PHONES`, in any case.

    If the phones must be `arpabet`, they may be in lower case too, and have stress digits.
    """
    words: dict[str, list[Pronunciation]] = {}
    for number, line in enumerate(read_text(path, comments="#").split("\n"), 1):
        line = re.split(r"(?:^|\s)(?:#|;;;)", line)[0].strip().replace("\u2019", "'")
        if not line.strip(",;"):
            continue
        if not (entry := _ENTRY.fullmatch(line)):
            raise SynfaceError(f"{path}, line {number}: write a word, a space, and its phones")
        phones = entry[2].split()
        if arpabet:  # some aligners put probabilities before the phones
            names = (p for p in re.findall(r'[^\s,;"/]+', entry[2]) if not _NUMBER.fullmatch(p))
            phones = [name.upper().rstrip("012") for name in names]
            if unknown := [phone for phone in phones if phone not in arpabet]:
                raise SynfaceError(f"{path}, line {number}: {unknown[0]!r} is not an ARPAbet phone")
        words.setdefault(entry[1].lower(), []).append(tuple(phones))
    if not words:
        raise SynfaceError(f"{path} lists no words")
    return words
