"""Reads Praat's TextGrids, in both the long and the short text format."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from synface.errors import SynfaceError

# As in Praat, only strings and free-standing numbers carry data, and all else is comment. That
# makes the two formats the same.
_TOKEN = re.compile(
    r'"(?:[^"]|"")*"|'  # a string, in which a quote is doubled
    r"![^\n]*|\[[^\]\n]*\]|<\w+>|"  # a comment, an index or a flag, matched only to be skipped
    r"(?<![\w.])-?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?"  # a number
)


class Interval(NamedTuple):
    """A labelled stretch of time, with its start and end in seconds."""

    start: float
    end: float
    text: str


class Tier(NamedTuple):
    """One named row of labels, such as the words or the phones."""

    name: str
    intervals: list[Interval]


def read_tiers(text: str) -> list[Tier]:
    """Return the interval tiers in a TextGrid's text. Point tiers and empty ones are left out.

    Raises:
        SynfaceError: The text is not a whole TextGrid.
    """
    tokens = (token for token in _TOKEN.findall(text) if token[0] not in "![<")
    try:
        if not _read_string(tokens).startswith("ooTextFile") or _read_string(tokens) != "TextGrid":
            raise ValueError
        _skip_time_range(tokens)
        tier_count = int(_read_number(tokens))
        tiers = [_read_tier(tokens) for _ in range(tier_count)]
        if next(tokens, None):
            raise ValueError
    except (ValueError, OverflowError):
        raise SynfaceError(
            "it is damaged, or not a TextGrid in text form; in Praat, choose Save as text file"
        ) from None
    return [tier for tier in tiers if tier.intervals]


def _read_tier(tokens: Iterator[str]) -> Tier:
    kind = _read_string(tokens)
    name = _read_string(tokens)
    _skip_time_range(tokens)
    entry_count = int(_read_number(tokens))
    intervals = []
    for _ in range(entry_count):
        start = _read_number(tokens)
        if kind == "IntervalTier":
            end = _read_number(tokens)
            intervals.append(Interval(start, end, _read_string(tokens)))
        else:
            _read_string(tokens)  # a point's label
    return Tier(name, intervals)


def _skip_time_range(tokens: Iterator[str]) -> None:
    _read_number(tokens)
    _read_number(tokens)


def _read_number(tokens: Iterator[str]) -> float:
    """Return the next token as a number, or raise ValueError. It may have a decimal comma."""
    return float(next(tokens, "").replace(",", "."))


def _read_string(tokens: Iterator[str]) -> str:
    """Return the next token without its quotes, or raise ValueError if it is no string."""
    token = next(tokens, "")
    if not token.startswith('"'):
        raise ValueError
    return token[1:-1].replace('""', '"').strip()
