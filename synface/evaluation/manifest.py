"""Reads manifests, which list labelled clips.

A manifest has one JSON object a line, with times in 10 ms frames. docs/training.md has its fields.
"""

import json
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from synface._support.arrays import Floats
from synface._support.text import read_text
from synface.audio.files import read_speech
from synface.errors import SynfaceError
from synface.recognition.hmm import STATES_PER_PHONE
from synface.timebase import FRAME_RATE, SAMPLE_RATE

_UNIT_HINT = "a manifest counts frames of 10 ms"
# For each unit that is used by mistake, the range of labelled time that a second of audio gives.
_MISTAKEN_UNITS = {"ms": (500, 1100), "samples": (4000, 200_000), "units of 100 ns": (5e6, 11e6)}


class PhoneLabel(NamedTuple):
    """A labelled phone.

    Attributes:
        phone: Its name.
        start: Its first frame.
        end: The frame after its last.
        states: How many frames each of its three HMM states lasts.
    """

    phone: str
    start: int
    end: int
    states: tuple[int, ...]


@dataclass(frozen=True)
class Clip:
    """A recording with its labels.

    Attributes:
        id: Its name, for messages and results.
        audio: The recording's file.
        speaker: Who speaks. If a manifest does not say, it is the same as `id`.
        source: The corpus that it comes from. It may be empty.
        phones: Its labels, from frame 0 and without gaps.
        words: Each word's text, first frame and end frame, if those are known.
    """

    id: str
    audio: Path
    speaker: str
    source: str
    phones: tuple[PhoneLabel, ...]
    words: tuple[tuple[str, int, int], ...] = ()

    @property
    def frames(self) -> int:
        """How many 10 ms frames are labelled."""
        return self.phones[-1].end


def read_clip(clip: Clip) -> Floats:
    """Return a clip's audio as mono at 16 kHz.

    Raises:
        SynfaceError: The audio cannot be read, or the labels far outlast it.
    """
    speech = read_speech(clip.audio)
    check_length(clip, len(speech) / SAMPLE_RATE)
    return speech


def audio_checksum(clip: Clip) -> int | None:
    """Return the CRC of a clip's recording, for the key of a cache. It is None for no file."""
    return zlib.crc32(clip.audio.read_bytes()) if clip.audio.is_file() else None


def check_length(clip: Clip, seconds: float) -> None:
    """Check a clip's labels against the length of its audio. They may stop early.

    Raises:
        SynfaceError: They far outlast it, which usually means that they are in another unit.
    """
    max_frames = FRAME_RATE * (1.5 * seconds + 0.5)
    if clip.frames <= max_frames:
        return
    per_second = clip.frames / max(seconds, 1e-3)
    units = [name for name, (low, high) in _MISTAKEN_UNITS.items() if low < per_second < high]
    cause = f"its times seem to be in {units[0]}" if units else "is that the right recording?"
    raise SynfaceError(
        f"clip {clip.id}: the labels end at {clip.frames} and {clip.audio} lasts "
        f"{seconds:.2f} s: {cause}; {_UNIT_HINT}"
    )


def read_manifest(path: str | Path) -> list[Clip]:
    """Read the clips of a `.jsonl` or `.jsonl.gz` file, whose audio paths start from its folder.

    Raises:
        SynfaceError: The file is unreadable or empty, or has a bad line, which the message names.
    """
    clips = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.strip():
            continue
        try:
            clips.append(_parse_entry(json.loads(line), Path(path).parent))
        except json.JSONDecodeError as error:
            raise SynfaceError(f"{path}, line {number}: not JSON ({error.msg})") from None
        except KeyError as error:
            raise SynfaceError(f"{path}, line {number}: the field {error} is missing") from None
        except (TypeError, ValueError) as error:
            raise SynfaceError(f"{path}, line {number}: not a manifest entry ({error})") from None
    if not clips:
        raise SynfaceError(f"{path} lists no clips")
    return clips


def phone_label(phone: str, start: int, end: int, states: list[int] | None = None) -> PhoneLabel:
    """Return a checked `PhoneLabel`. Without `states`, its three states share the frames evenly.

    Raises:
        ValueError: It has no frames, or `states` are not three lengths that fill it.
    """
    length = int(end) - int(start)
    if states is None:
        third = length // 3
        states = [third, length - 2 * third, third]
    if length < 1 or len(states) != STATES_PER_PHONE or sum(states) != length or min(states) < 0:
        raise ValueError(f"{phone} at frame {start} needs three state lengths that fill it")
    return PhoneLabel(str(phone), int(start), int(end), tuple(int(n) for n in states))


def _parse_entry(entry: dict[str, Any], folder: Path) -> Clip:
    if _seems_to_be_in_seconds(entry["phones"]):
        raise ValueError(f"its times are in seconds; {_UNIT_HINT}")
    phones = tuple(phone_label(*row) for row in entry["phones"])
    if not phones:
        raise ValueError("it has no phones")
    starts = [label.start for label in phones]
    ends = [label.end for label in phones]
    if starts != [0, *ends[:-1]]:
        raise ValueError("its phones must start at frame 0 and leave no gaps")
    words = entry.get("words") or ()
    return Clip(
        id=str(entry["id"]),
        audio=folder / entry["audio"],
        speaker=str(entry.get("speaker") or entry["id"]),
        source=str(entry.get("source") or ""),
        phones=phones,
        words=tuple((str(text), int(start), int(end)) for text, start, end in words),
    )


def _seems_to_be_in_seconds(rows: list[list[Any]]) -> bool:
    """Return whether rows of [phone, start, end] have fractions, and under two frames a phone."""
    has_fraction = any(isinstance(row[2], float) and not row[2].is_integer() for row in rows)
    return has_fraction and rows[-1][2] < 2 * len(rows)
