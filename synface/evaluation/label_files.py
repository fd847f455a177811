"""Reads recordings that have a label file beside them: TextGrid, TIMIT's .phn or HTK's .lab."""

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

_LABEL_SUFFIXES = (".textgrid", ".phn", ".lab")  # in order of preference
_MAX_LABEL_BYTES = 200 * 10**6
_HTK_UNITS_PER_SECOND = 10**7
# Labels that end outside these bounds probably count their times in another unit.
_MAX_OVERRUN_SECONDS = 0.5  # after the end of the recording
_MAX_LENGTH_RATIO = 50  # of the recording's length to the labels'


def read_clips(path: Path, phones: Collection[str]) -> list[Clip]:
    """Read labelled speech, and spell its labels as a model's `phones` are spelt.

    Args:
        path: A manifest, or a folder of recordings with label files. Recordings that have none are
            left out, with a warning.
        phones: The model's phones.

    Raises:
        SynfaceError: There are no clips, or a file is invalid, or a label file has an unknown
            phone. A manifest's unknown phones are kept as they are.
    """
    if not path.is_dir():
        return [_respell(clip, phones) for clip in read_manifest(path)]
    recordings = find_audio(path)
    label_files = find_labels(path)
    clips = []
    unlabelled = []
    for audio in recordings:
        if label_file := label_files.get(_pairing_key(audio)):
            clips.append(_read_labelled_recording(audio, label_file, path, phones))
        else:
            unlabelled.append(audio)
    if not clips:
        raise SynfaceError(f"{path} has no recording with a .TextGrid, .phn or .lab file beside it")
    if unlabelled:
        log.warning(
            "left out %d recordings that have no labels, such as %s", len(unlabelled), unlabelled[0]
        )
    return clips


def find_labels(folder: Path) -> dict[tuple[Path, str], Path]:
    """Return the label files in and below a folder, each under its folder and lower-case stem.

    Where several share a stem, a TextGrid is preferred, and then a .phn file.
    """
    found = [path for path in folder.rglob("[!.]*") if path.suffix.lower() in _LABEL_SUFFIXES]
    # The preferred ones come last, and so replace the others in the dictionary.
    found.sort(key=lambda path: -_LABEL_SUFFIXES.index(path.suffix.lower()))
    return {_pairing_key(path): path for path in found}


def _pairing_key(path: Path) -> tuple[Path, str]:
    """Return what a recording and its label file have in common."""
    return path.parent, path.stem.lower()


def _respell(clip: Clip, phones: Collection[str]) -> Clip:
    """Replace labels such as `ah0` by the model's own names for those phones."""
    if all(label.phone in phones for label in clip.phones):
        return clip
    labels = [
        label._replace(phone=find_phone(label.phone, phones) or label.phone)
        for label in clip.phones
    ]
    return replace(clip, phones=tuple(labels))


def _read_labelled_recording(
    audio: Path, label_file: Path, root: Path, phones: Collection[str]
) -> Clip:
    """Return the clip for one recording under `root`. Its folder's name stands for its speaker."""
    text = read_text(label_file, code_page="cp1252", max_bytes=_MAX_LABEL_BYTES)
    with AudioFile(audio) as recording:
        seconds = sum(len(block) for block in recording) / recording.rate
    suffix = label_file.suffix.lower()
    try:
        if suffix == ".textgrid":
            intervals = phone_tier(read_tiers(text), phones)
        elif suffix == ".phn":
            intervals = _parse_label_lines(text, recording.rate)
        else:
            intervals = _parse_label_lines(text, _HTK_UNITS_PER_SECOND)
        labels = [phone_label(*segment) for segment in in_frames(name_phones(intervals, phones))]
        labelled_seconds = labels[-1].end / FRAME_RATE if labels else 0.0
        if not seconds / _MAX_LENGTH_RATIO < labelled_seconds < seconds + _MAX_OVERRUN_SECONDS:
            end = max(interval.end for interval in intervals)
            raise SynfaceError(
                f"it ends at {end:.3g} s and the recording at {seconds:.3g} s; times count "
                "samples in a .phn file, and 100 ns or seconds in a .lab file"
            )
    except SynfaceError as error:
        raise SynfaceError(f"{label_file}: {error}") from None
    return Clip(
        id=audio.relative_to(root).with_suffix("").as_posix(),
        audio=audio,
        speaker=audio.resolve().parent.name,
        source=root.resolve().name,
        phones=tuple(labels),
    )


def _parse_label_lines(text: str, units_per_second: int) -> list[Interval]:
    """Parse lines of `start end phone`. If any time has a fraction, all of them are in seconds."""
    rows = []
    is_in_seconds = False
    for number, line in enumerate(text.split("\n"), 1):
        is_blank = not line.strip(" \t\xa0,;.")
        is_header = line.lstrip().startswith(("#", '"*'))  # or, in HTK's MLF, a file's name
        if is_blank or is_header:
            continue
        fields = _split_fields(line)
        try:
            start = float(fields[0])
            end = float(fields[1])
            # A small time written as "9.00" counts as having a fraction too.
            is_in_seconds |= end != round(end) or (end < 1000 and "." in fields[1])
        except (ValueError, IndexError, OverflowError):
            raise SynfaceError(f"line {number} is not `start end phone`: {line[:40]!r}") from None
        label = fields[2].strip('"') if len(fields) > 2 else ""
        rows.append((start, end, label))
    if not rows:
        raise SynfaceError("it is empty")
    divisor = 1 if is_in_seconds else units_per_second
    return [Interval(start / divisor, end / divisor, label) for start, end, label in rows]


def _split_fields(line: str) -> list[str]:
    """Split at spaces, allowing decimal commas, or else as a spreadsheet's CSV."""
    if re.search(r"\d\s", line):
        return line.replace(",", ".").split()
    return re.split("[,;]", line)
