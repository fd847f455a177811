"""Praat's TextGrids, in the long and the short text form."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from synface.errors import SynfaceError

# As Praat reads them: only strings, free-standing numbers and flags count, and the rest is comment.
_TOKEN = re.compile(
    r'"(?:[^"]|"")*"|![^\n]*|\[[^\]\n]*\]|<\w+>|(?<![\w.])-?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?'
)


class Interval(NamedTuple):
    start: float  # seconds
    end: float
    text: str


def read_tiers(text: str) -> list[tuple[str, list[Interval]]]:
    """The name and the intervals of each interval tier."""
    tokens = (token for token in _TOKEN.findall(text) if token[0] not in "![<")
    try:
        if not _string(tokens).startswith("ooTextFile") or _string(tokens) != "TextGrid":
            raise ValueError
        _number(tokens), _number(tokens)
        tiers = [_tier(tokens) for _ in range(int(_number(tokens)))]
        if next(tokens, None):
            raise ValueError
    except (ValueError, OverflowError):
        raise SynfaceError(
            "it is damaged, or not a TextGrid in text form; in Praat, choose Save as text file"
        ) from None
    return [(name, intervals) for name, intervals in tiers if intervals]


def _tier(tokens: Iterator[str]) -> tuple[str, list[Interval]]:
    kind, name, intervals = _string(tokens), _string(tokens), []
    _number(tokens), _number(tokens)
    for _ in range(int(_number(tokens))):
        if kind == "IntervalTier":
            intervals.append(Interval(_number(tokens), _number(tokens), _string(tokens)))
        else:
            _number(tokens), _string(tokens)
    return name, intervals


def _number(tokens: Iterator[str]) -> float:
    return float(next(tokens, "").replace(",", "."))


def _string(tokens: Iterator[str]) -> str:
    if not (token := next(tokens, "")).startswith('"'):
        raise ValueError
    return token[1:-1].replace('""', '"').strip()
