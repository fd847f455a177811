"""Speech with lip tracks: a lip manifest, or a folder of audio files with a CSV beside each."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from synface._support.text import read_text
from synface.animation.articulator.tracks import MEASURES, Track, read_track
from synface.audio.files import SUFFIXES, find_audio
from synface.errors import SynfaceError

_MANIFEST_FPS = 25


@dataclass(frozen=True)
class TrackedRecording:
    audio: Path
    track: Track
    words: tuple[tuple[str, int, int], ...] = ()  # in 10 ms frames


def find_recordings(source: Path) -> list[TrackedRecording]:
    """Read a manifest, a folder's `train` manifest, a folder of pairs, or one pair's CSV."""
    if not source.is_dir():
        if source.suffix.lower() in SUFFIXES:
            raise SynfaceError(
                f"{source} is audio; name its track, {source.stem}.csv, or its folder"
            )
        return _pair([source]) if _is_track(source) else read_corpus(source)
    for name in ("train.jsonl.gz", "train.jsonl"):
        if (source / name).is_file():
            return read_corpus(source / name)
    tracks = sorted(p for p in source.rglob("*") if _is_track(p) and not p.name.startswith("."))
    if not tracks:
        raise SynfaceError(f"{source} holds neither CSV tracks nor a train.jsonl.gz")
    return _pair(tracks)


def read_corpus(path: Path) -> list[TrackedRecording]:
    """One JSON object a line, with `audio`, and `opening` and `width` at 25 frames a second."""
    recordings = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        try:
            if line.strip():
                recordings.append(_recording(json.loads(line), path.parent))
        except KeyError as error:
            raise SynfaceError(f"{path}, line {number}: the field {error} is missing") from None
        except (TypeError, ValueError, OverflowError) as error:
            raise SynfaceError(f"{path}, line {number}: not a lip manifest ({error})") from None
    if not recordings:
        raise SynfaceError(f"{path} lists no clips")
    return recordings


def _recording(entry: dict[str, Any], folder: Path) -> TrackedRecording:
    columns = [entry[name] for name in MEASURES if name == "opening" or name in entry]
    values = np.array(columns, float).T
    if values.ndim != 2:
        raise ValueError("opening and width must be lists of numbers")
    words = tuple((str(word), int(a), int(b)) for word, a, b in entry.get("words") or ())
    track = Track(np.arange(len(values)) / _MANIFEST_FPS, values)
    return TrackedRecording(folder / entry["audio"], track, words)


def _is_track(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv")


def _pair(paths: list[Path]) -> list[TrackedRecording]:
    tracks = {path: read_track(path) for path in paths}
    folders = {path.parent for path in paths}
    audio = {(a.parent, a.stem.lower()): a for folder in folders for a in find_audio(folder)}
    recordings = []
    for path, track in tracks.items():
        if not (found := audio.get((path.parent, path.stem.lower()))):
            raise SynfaceError(f"{path} has no audio beside it, such as {path.stem}.wav")
        recordings.append(TrackedRecording(found, track))
    return recordings
