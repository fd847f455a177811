"""Corpus manifests: one JSON object per line, with phone times in 10 ms frames."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from synface._support.text import read_text
from synface.errors import SynfaceError
from synface.recognition.hmm import STATES_PER_PHONE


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
    phones = tuple(_segment(*row) for row in entry["phones"])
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


def _segment(phone: str, start: int, end: int, states: list[int] | None = None) -> PhoneLabel:
    length = int(end) - int(start)
    if states is None:
        states = [length // 3, length - 2 * (length // 3), length // 3]
    if length < 1 or len(states) != STATES_PER_PHONE or sum(states) != length or min(states) < 0:
        raise ValueError(f"{phone} at frame {start} needs three state lengths that fill it")
    return PhoneLabel(str(phone), int(start), int(end), tuple(int(n) for n in states))
