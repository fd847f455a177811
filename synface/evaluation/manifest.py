"""Corpus manifests: one JSON object per line, with phone times in 10 ms frames."""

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

_UNIT = "a manifest counts frames of 10 ms"
_OTHER_UNITS = {"ms": (500, 1100), "samples": (4000, 200_000), "units of 100 ns": (5e6, 11e6)}


class PhoneLabel(NamedTuple):
    """A labelled phone. `end` is exclusive; `states` counts the frames of its three states."""

    phone: str
    start: int
    end: int
    states: tuple[int, ...]


@dataclass(frozen=True)
class Clip:
    id: str
    audio: Path
    speaker: str
    source: str
    phones: tuple[PhoneLabel, ...]
    words: tuple[tuple[str, int, int], ...] = ()

    @property
    def frames(self) -> int:
        return self.phones[-1].end


def read_clip(clip: Clip) -> Floats:
    """The clip's speech at 16 kHz, if its labels fit it."""
    check_length(clip, len(speech := read_speech(clip.audio)) / SAMPLE_RATE)
    return speech


def audio_checksum(clip: Clip) -> int | None:
    """For the name of a cache, which must not outlive a change to the recording."""
    return zlib.crc32(clip.audio.read_bytes()) if clip.audio.is_file() else None


def check_length(clip: Clip, seconds: float) -> None:
    """Labels may stop early, but those that far outlast their audio are in another unit."""
    if clip.frames > FRAME_RATE * (1.5 * seconds + 0.5):
        rate = clip.frames / max(seconds, 1e-3)
        units = [name for name, (low, high) in _OTHER_UNITS.items() if low < rate < high]
        cause = f"its times seem to be in {units[0]}" if units else "is that the right recording?"
        raise SynfaceError(
            f"clip {clip.id}: the labels end at {clip.frames} and {clip.audio} lasts "
            f"{seconds:.2f} s: {cause}; {_UNIT}"
        )


def read_manifest(path: str | Path) -> list[Clip]:
    """Read `.jsonl` or `.jsonl.gz`. Audio paths are relative to the manifest."""
    clips = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.strip():
            continue
        try:
            clips.append(_clip(json.loads(line), Path(path).parent))
        except json.JSONDecodeError as error:
            raise SynfaceError(f"{path}, line {number}: not JSON ({error.msg})") from None
        except KeyError as error:
            raise SynfaceError(f"{path}, line {number}: the field {error} is missing") from None
        except (TypeError, ValueError) as error:
            raise SynfaceError(f"{path}, line {number}: not a manifest entry ({error})") from None
    if not clips:
        raise SynfaceError(f"{path} lists no clips")
    return clips


def _clip(entry: dict[str, Any], folder: Path) -> Clip:
    if any(isinstance(row[2], float) and not row[2].is_integer() for row in entry["phones"]) and (
        entry["phones"][-1][2] < 2 * len(entry["phones"])
    ):
        raise ValueError(f"its times are in seconds; {_UNIT}")
    phones = tuple(phone_label(*row) for row in entry["phones"])
    if not phones:
        raise ValueError("it has no phones")
    if [s.start for s in phones] != [0, *(s.end for s in phones[:-1])]:
        raise ValueError("its phones must start at frame 0 and leave no gaps")
    return Clip(
        id=str(entry["id"]),
        audio=folder / entry["audio"],
        speaker=str(entry.get("speaker") or entry["id"]),
        source=str(entry.get("source") or ""),
        phones=phones,
        words=tuple((str(w), int(a), int(b)) for w, a, b in entry.get("words") or ()),
    )


def phone_label(phone: str, start: int, end: int, states: list[int] | None = None) -> PhoneLabel:
    length = int(end) - int(start)
    if states is None:
        states = [length // 3, length - 2 * (length // 3), length // 3]
    if length < 1 or len(states) != STATES_PER_PHONE or sum(states) != length or min(states) < 0:
        raise ValueError(f"{phone} at frame {start} needs three state lengths that fill it")
    return PhoneLabel(str(phone), int(start), int(end), tuple(int(n) for n in states))
