"""Recordings with the labels that phoneticians have: TextGrid, TIMIT's .phn and HTK's .lab."""

import logging
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from synface._support import schema
from synface._support.text import read_text
from synface.audio.files import AudioFile, find_audio
from synface.errors import SynfaceError
from synface.evaluation.manifest import Clip, PhoneLabel, phone_label, read_manifest
from synface.evaluation.textgrid import Interval, read_tiers
from synface.phones import SILENCE
from synface.timebase import FRAME_RATE, to_frame

log = logging.getLogger("synface")
_SUFFIXES = (".textgrid", ".phn", ".lab")  # by preference
_HTK_RATE = 10**7
_SLACK = 0.5  # seconds by which labels may outlast their recording
_PAUSES = "SIL SP SPN PAU EPI H# # _ <SIL> <EPS> <P:> <P> SILB SILE !ENTER !EXIT".split()
# TIMIT's 61, where they are not ARPAbet's 39. A closure joins its burst, and Q the next sound.
_CLOSURES = {"BCL": "B", "DCL": "D", "GCL": "G", "PCL": "P", "TCL": "T", "KCL": "K"}
_BURSTS = {"DCL": ("D", "JH"), "TCL": ("T", "CH")}
_NAMES = {
    "AX": "AH", "AX-H": "AH", "AXR": "ER", "IX": "IH", "UX": "UW", "EL": "L", "EM": "M", "EN": "N",
    "NX": "N", "ENG": "NG", "HV": "HH", "DX": "D", "WH": "W", "Q": SILENCE,
    **_CLOSURES, **dict.fromkeys(["", *_PAUSES], SILENCE),
}  # fmt: skip


def read_clips(path: Path, phones: Collection[str]) -> list[Clip]:
    """A manifest, or a folder of labelled recordings, whose labels must be among `phones`."""
    if not path.is_dir():
        return [_spelt_as(phones, clip) for clip in read_manifest(path)]
    recordings, labels = find_audio(path), find_labels(path)
    clips = [
        _clip(audio, labels[_key(audio)], path, phones)
        for audio in recordings
        if _key(audio) in labels
    ]
    if not clips:
        raise SynfaceError(f"{path} has no recording with a .TextGrid, .phn or .lab file beside it")
    if bare := [audio for audio in recordings if _key(audio) not in labels]:
        log.warning("left out %d recordings that have no labels, such as %s", len(bare), bare[0])
    return clips


def _spelt_as(phones: Collection[str], clip: Clip) -> Clip:
    """Case and stress digits do not matter."""
    if all(label.phone in phones for label in clip.phones):
        return clip
    labels = (x._replace(phone=_phone(x.phone, phones) or x.phone) for x in clip.phones)
    return replace(clip, phones=tuple(labels))


def find_labels(folder: Path) -> dict[tuple[Path, str], Path]:
    found = [p for p in folder.rglob("[!.]*") if p.suffix.lower() in _SUFFIXES]
    found.sort(key=lambda path: -_SUFFIXES.index(path.suffix.lower()))
    return {_key(path): path for path in found}


def _key(path: Path) -> tuple[Path, str]:
    return path.parent, path.stem.lower()


def _clip(audio: Path, labels: Path, folder: Path, phones: Collection[str]) -> Clip:
    text = read_text(labels, code_page="cp1252", most=200 * 10**6)
    with AudioFile(audio) as sound:
        rate, seconds = sound.rate, sum(map(len, sound)) / sound.rate
    try:
        if labels.suffix.lower() == ".textgrid":
            intervals = _phone_tier(read_tiers(text), phones)
        else:
            intervals = _rows(text, rate if labels.suffix.lower() == ".phn" else _HTK_RATE)
        found = _frames(_named(intervals, phones))
        if not found or not seconds / 50 < found[-1].end / FRAME_RATE < seconds + _SLACK:
            end = max(interval.end for interval in intervals)
            raise SynfaceError(
                f"it ends at {end:.3g} s and the recording at {seconds:.3g} s; times count "
                "samples in a .phn file, and 100 ns or seconds in a .lab file"
            )
    except SynfaceError as error:
        raise SynfaceError(f"{labels}: {error}") from None
    name = audio.relative_to(folder).with_suffix("").as_posix()
    return Clip(name, audio, audio.resolve().parent.name, folder.resolve().name, tuple(found))


def _phone_tier(tiers: list[tuple[str, list[Interval]]], phones: Collection[str]) -> list[Interval]:
    """The one that is named so, or else the one with most phones in it."""
    if not tiers:
        raise SynfaceError("it has no interval tier")
    named = [t for t in tiers if re.search(r"phon|^phn|^seg|^mau$", t[0].lower())] or tiers

    def known(tier: tuple[str, list[Interval]]) -> int:
        return sum(_phone(i.text, phones) not in (None, SILENCE) for i in tier[1])

    best, *others = sorted(named, key=known, reverse=True)
    if rivals := [t[0] for t in others if " - " in t[0] and " - " in best[0] and known(t)]:
        raise SynfaceError(f"its tiers {best[0]!r} and {rivals[0]!r} are two speakers'; keep one")
    return best[1]


def _rows(text: str, units_a_second: int) -> list[Interval]:
    """Lines of `start end phone`. Times with a fraction are in seconds."""
    rows, is_seconds = [], False
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip(" \t\xa0,;.") and not line.lstrip().startswith(("#", '"*')):
            parts = (
                line.replace(",", ".").split()
                if re.search(r"\d\s", line)
                else re.split("[,;]", line)
            )
            try:
                start, end = float(parts[0]), float(parts[1])
                rows.append(Interval(start, end, "".join(parts[2:3]).strip('"')))
                is_seconds |= bool(round(end) - end) or (end < 1000 and "." in parts[1])
            except (ValueError, IndexError, OverflowError):
                raise SynfaceError(
                    f"line {number} is not `start end phone`: {line[:40]!r}"
                ) from None
    if not rows:
        raise SynfaceError("it is empty")
    unit = 1 if is_seconds else units_a_second
    return [Interval(start / unit, end / unit, name) for start, end, name in rows]


def _plain(label: str) -> str:
    """Without stress, a place in the word, or a triphone's neighbours."""
    centre = re.search(r"-([^-+]+)\+", label)
    return re.sub(r"[012]?(_[BIES])?$", "", (centre[1] if centre else label).upper())


def _phone(label: str, phones: Collection[str]) -> str | None:
    choices = (label, _plain(label), _NAMES.get(_plain(label) or label))
    return next((name for name in choices if name in phones), None)


def _named(intervals: list[Interval], phones: Collection[str]) -> list[Interval]:
    named: list[Interval] = []
    before = ""
    for start, end, label in intervals:
        if (phone := _phone(label, phones)) is None:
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


def _frames(intervals: list[Interval]) -> list[PhoneLabel]:
    """Gaps become silence, and what is too short for a frame is dropped."""
    rows: list[tuple[str, int, int]] = []
    for start, end, phone in intervals:
        for name, until in (SILENCE, to_frame(start)), (phone, to_frame(end)):
            if until > (at := rows[-1][2] if rows else 0):
                joins = rows and rows[-1][0] == name == SILENCE
                rows.append((name, rows.pop()[1] if joins else at, until))
    return [phone_label(*row) for row in rows]
