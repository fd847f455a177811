"""Timed phone labels as aligners and phoneticians write them, mapped to a model's own phones."""

import re
from collections.abc import Collection

from synface._support import schema
from synface.errors import SynfaceError
from synface.language.textgrid import Interval
from synface.phones import SILENCE
from synface.timebase import FRAME_RATE, to_frame

_PAUSES = "SIL SP SPN PAU EPI H# # _ <SIL> <EPS> <P:> <P> SILB SILE !ENTER !EXIT".split()
# TIMIT's 61, where they are not ARPAbet's 39. A closure joins its burst, and Q the next sound.
_CLOSURES = {"BCL": "B", "DCL": "D", "GCL": "G", "PCL": "P", "TCL": "T", "KCL": "K"}
_BURSTS = {"DCL": ("D", "JH"), "TCL": ("T", "CH")}
_NAMES = {
    "AX": "AH", "AX-H": "AH", "AXR": "ER", "IX": "IH", "UX": "UW", "EL": "L", "EM": "M", "EN": "N",
    "NX": "N", "ENG": "NG", "HV": "HH", "DX": "D", "WH": "W", "Q": SILENCE,
    **_CLOSURES, **dict.fromkeys(["", *_PAUSES], SILENCE),
}  # fmt: skip


def phone_tier(tiers: list[tuple[str, list[Interval]]], phones: Collection[str]) -> list[Interval]:
    """Return the tier that is named like `phones`, or else the one with most phones in it."""
    if not tiers:
        raise SynfaceError("it has no interval tier")
    named = [t for t in tiers if re.search(r"phon|^phn|^seg|^mau$", t[0].lower())] or tiers

    def known(tier: tuple[str, list[Interval]]) -> int:
        return sum(find_phone(i.text, phones) not in (None, SILENCE) for i in tier[1])

    best, *others = sorted(named, key=known, reverse=True)
    if rivals := [t[0] for t in others if " - " in t[0] and " - " in best[0] and known(t)]:
        raise SynfaceError(f"its tiers {best[0]!r} and {rivals[0]!r} are two speakers'; keep one")
    return best[1]


def _plain(label: str) -> str:
    """Without stress, a place in the word, or a triphone's neighbours."""
    centre = re.search(r"-([^-+]+)\+", label)
    return re.sub(r"[012]?(_[BIES])?$", "", (centre[1] if centre else label).upper())


def find_phone(label: str, phones: Collection[str]) -> str | None:
    """Return the one of `phones` that a label means, or None."""
    choices = (label, _plain(label), _NAMES.get(_plain(label) or label))
    return next((name for name in choices if name in phones), None)


def name_phones(intervals: list[Interval], phones: Collection[str]) -> list[Interval]:
    """Replace each label by its phone. Raises SynfaceError, naming the time, for a wrong one."""
    named: list[Interval] = []
    before = ""
    for start, end, label in intervals:
        if (phone := find_phone(label, phones)) is None:
            raise SynfaceError(f"{schema.unknown('phone', label, phones)} (at {start:.2f} s)")
        if not 0 <= start <= end < 10**6 or (named and start < named[-1].end - 1 / FRAME_RATE):
            raise SynfaceError(f"{label!r} at {start:.2f} s is out of order")
        if before == "Q" or (
            before in _CLOSURES and phone in _BURSTS.get(before, [_CLOSURES[before]])
        ):
            start = named.pop().start
        named.append(Interval(start, end, phone))
        before = "" if label in phones else _plain(label)
    return named


def in_frames(intervals: list[Interval]) -> list[tuple[str, int, int]]:
    """Return (phone, first frame, end). Gaps become silence; what is under a frame is dropped."""
    rows: list[tuple[str, int, int]] = []
    for start, end, phone in intervals:
        for name, until in (SILENCE, to_frame(start)), (phone, to_frame(end)):
            if until > (at := rows[-1][2] if rows else 0):
                joins = rows and rows[-1][0] == name == SILENCE
                rows.append((name, rows.pop()[1] if joins else at, until))
    return rows
