"""Recordings with the labels that phoneticians have: TextGrid, TIMIT's .phn and HTK's .lab."""

import logging
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from synface._support.text import read_text
from synface.audio.files import AudioFile, find_audio
from synface.errors import SynfaceError
from synface.evaluation.manifest import Clip, phone_label, read_manifest
from synface.language.phone_labels import find_phone, in_frames, name_phones, phone_tier
from synface.language.textgrid import Interval, read_tiers
from synface.timebase import FRAME_RATE

log = logging.getLogger("synface")
_SUFFIXES = (".textgrid", ".phn", ".lab")  # by preference
_HTK_RATE = 10**7
_SLACK = 0.5  # seconds by which labels may outlast their recording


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
    labels = (x._replace(phone=find_phone(x.phone, phones) or x.phone) for x in clip.phones)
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
            intervals = phone_tier(read_tiers(text), phones)
        else:
            intervals = _rows(text, rate if labels.suffix.lower() == ".phn" else _HTK_RATE)
        found = [phone_label(*row) for row in in_frames(name_phones(intervals, phones))]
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
