"""Maps timed phone labels, as aligners and phoneticians write them, to a model's own phones."""

import re
from collections import Counter
from collections.abc import Collection

from synface._support import schema
from synface.errors import SynfaceError
from synface.language.ipa import phone_of_label
from synface.language.textgrid import Interval, Tier
from synface.phones import SILENCE
from synface.timebase import FRAME_RATE, to_frame

_PAUSES = "SIL SP SPN PAU EPI H# # _ <SIL> <EPS> <P:> <P> SILB SILE !ENTER !EXIT".split()
# TIMIT labels the closure and the burst of a stop separately, where ARPAbet has one phone.
_CLOSURES = {"BCL": "B", "DCL": "D", "GCL": "G", "PCL": "P", "TCL": "T", "KCL": "K"}
_BURSTS = {"DCL": ("D", "JH"), "TCL": ("T", "CH")}  # of the closures that can have two
_GLOTTAL_STOP = "Q"
# Those of TIMIT's 61 phones that are not among ARPAbet's 39, and the names for a pause.
_ALIASES = {
    "AX": "AH", "AX-H": "AH", "AXR": "ER", "IX": "IH", "UX": "UW", "EL": "L", "EM": "M", "EN": "N",
    "NX": "N", "ENG": "NG", "HV": "HH", "DX": "D", "WH": "W", _GLOTTAL_STOP: SILENCE,
    **_CLOSURES, **dict.fromkeys(["", *_PAUSES], SILENCE),
}  # fmt: skip
_PHONE_TIER_NAME = re.compile(r"phon|^phn|^seg|^mau$")
_SPEAKER_SEPARATOR = " - "  # aligners name each speaker's tier like "Anna - phones"
_MAX_SECONDS = 10**6


def phone_tier(tiers: list[Tier], phones: Collection[str]) -> list[Interval]:
    """Return the intervals of the tier that holds the phones.

    That is the tier with most labels among `phones`. If any tiers have a name like "phones" or
    "segments", only those are considered. IPA is converted to ARPAbet.

    Raises:
        SynfaceError: There is no tier, or there are phone tiers for two speakers.
    """
    if not tiers:
        raise SynfaceError("it has no interval tier")

    tiers = [_from_ipa(tier, phones) for tier in tiers]

    def count_phones(tier: Tier) -> int:
        found = (find_phone(interval.text, phones) for interval in tier.intervals)
        return sum(phone not in (None, SILENCE) for phone in found)

    candidates = [tier for tier in tiers if _PHONE_TIER_NAME.search(tier.name.lower())] or tiers
    best, *others = sorted(candidates, key=count_phones, reverse=True)
    for other in others:
        are_speakers = _SPEAKER_SEPARATOR in best.name and _SPEAKER_SEPARATOR in other.name
        if are_speakers and count_phones(other):
            raise SynfaceError(
                f"its tiers {best.name!r} and {other.name!r} are two speakers'; keep one"
            )
    return best.intervals


def find_phone(label: str, phones: Collection[str]) -> str | None:
    """Return the one of `phones` that a label means, or None."""
    bare = _bare_label(label)
    candidates = (label, bare, _ALIASES.get(bare or label))
    return next((name for name in candidates if name in phones), None)


def name_phones(intervals: list[Interval], phones: Collection[str]) -> list[Interval]:
    """Replace each interval's label by the one of `phones` that it means.

    TIMIT's closures are merged into their bursts, and its glottal stop into the next sound.

    Raises:
        SynfaceError: A label is unknown, or its times are out of order. The message has the time.
    """
    named: list[Interval] = []
    previous_label = ""  # only if it is not one of `phones` itself
    for start, end, label in intervals:
        phone = find_phone(label, phones)
        if phone is None:
            raise SynfaceError(f"{schema.unknown('phone', label, phones)} (at {start:.2f} s)")
        overlaps_previous = named and start < named[-1].end - 1 / FRAME_RATE
        if overlaps_previous or not 0 <= start <= end < _MAX_SECONDS:
            raise SynfaceError(f"{label!r} at {start:.2f} s is out of order")
        if _merges_into(previous_label, phone):
            start = named.pop().start
        named.append(Interval(start, end, phone))
        previous_label = "" if label in phones else _bare_label(label)
    return named


def in_frames(intervals: list[Interval]) -> list[tuple[str, int, int]]:
    """Convert intervals in seconds to (phone, first frame, end frame), from frame 0 without gaps.

    Gaps become silence, and an interval that rounds to no frames is dropped.
    """
    segments: list[tuple[str, int, int]] = []

    def extend_to(end: int, phone: str) -> None:
        start = segments[-1][2] if segments else 0
        if end <= start:
            return
        if phone == SILENCE and segments and segments[-1][0] == SILENCE:
            _, start, _ = segments.pop()
        segments.append((phone, start, end))

    for interval in intervals:
        extend_to(to_frame(interval.start), SILENCE)
        extend_to(to_frame(interval.end), interval.text)
    return segments


def _from_ipa(tier: Tier, phones: Collection[str]) -> Tier:
    """Return a tier with ARPAbet in place of IPA, if more of its labels are only IPA than not.

    The tier decides, and not each label, or a typing mistake in ARPAbet might pass for IPA.
    """
    counts = Counter(interval.text for interval in tier.intervals)
    converted = {label: phone_of_label(label) for label in counts} | {"ʔ": _GLOTTAL_STOP}
    lead = 0
    for label, count in counts.items():
        phone = find_phone(label, phones)
        if phone != SILENCE:
            lead += count * (bool(converted[label]) - bool(phone))
    if lead <= 0:
        return tier
    intervals = [i._replace(text=converted[i.text] or i.text) for i in tier.intervals]
    return Tier(tier.name, intervals)


def _bare_label(label: str) -> str:
    """Return the phone in capitals, from a label such as `ah0`, Kaldi's `AH_B` or `k-ah+t`."""
    triphone_centre = re.search(r"-([^-+]+)\+", label)
    if triphone_centre:
        label = triphone_centre[1]
    return re.sub(r"[012]?(_[BIES])?$", "", label.upper())


def _merges_into(label: str, next_phone: str) -> bool:
    """Return whether a TIMIT label is only the beginning of the next phone."""
    if label in _CLOSURES:
        return next_phone in _BURSTS.get(label, [_CLOSURES[label]])
    return label == _GLOTTAL_STOP
