"""Finds speech with lip tracks: in a lip manifest, or as audio files with a CSV beside each."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from synface._support.text import read_text
from synface.animation.articulator.tracks import Track, read_track
from synface.audio.files import SUFFIXES, find_audio
from synface.errors import SynfaceError

_MANIFEST_FPS = 25


@dataclass(frozen=True)
class TrackedRecording:
    """An audio file, and the measured positions of the speaker's lips in it.

    Attributes:
        audio: The file.
        track: The positions.
        words: Each word with its start and end in 10 ms frames, if a manifest gives them.
    """

    audio: Path
    track: Track
    words: tuple[tuple[str, int, int], ...] = ()


def find_recordings(source: Path) -> list[TrackedRecording]:
    """Read the tracks that `source` names, and find their audio.

    Args:
        source: A lip manifest, or a CSV track with an audio file of the same name beside it. It
            may also be a folder that holds a `train` manifest, or else such pairs at any depth.

    Raises:
        SynfaceError: There are no tracks, or one cannot be read or has no audio.
    """
    if not source.is_dir():
        if source.suffix.lower() in SUFFIXES:
            raise SynfaceError(
                f"{source} is audio; name its track, {source.stem}.csv, or its folder"
            )
        return _pair_with_audio([source]) if _is_track(source) else read_corpus(source)
    for name in ("train.jsonl.gz", "train.jsonl"):
        if (source / name).is_file():
            return read_corpus(source / name)
    paths = sorted(
        path for path in source.rglob("*") if _is_track(path) and not path.name.startswith(".")
    )
    if not paths:
        raise SynfaceError(f"{source} holds neither CSV tracks nor a train.jsonl.gz")
    return _pair_with_audio(paths)


def read_corpus(path: Path) -> list[TrackedRecording]:
    """Read a lip manifest, which has one JSON object a line.

    Each has `audio`, a path from the manifest's folder, and the list `opening`, at 25 frames a
    second. It may also have the list `width`, and `words`.

    Raises:
        SynfaceError: The manifest cannot be read, is empty, or has a line in another format.
    """
    recordings = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.strip():
            continue
        try:
            recordings.append(_parse_entry(json.loads(line), path.parent))
        except KeyError as error:
            raise SynfaceError(f"{path}, line {number}: the field {error} is missing") from None
        except (TypeError, ValueError, OverflowError) as error:
            raise SynfaceError(f"{path}, line {number}: not a lip manifest ({error})") from None
    if not recordings:
        raise SynfaceError(f"{path} lists no clips")
    return recordings


def _parse_entry(entry: dict[str, Any], folder: Path) -> TrackedRecording:
    columns = [entry["opening"]]
    if "width" in entry:
        columns.append(entry["width"])
    values = np.array(columns, float).T
    if values.ndim != 2:
        raise ValueError("opening and width must be lists of numbers")
    words = tuple(
        (str(word), int(start), int(end)) for word, start, end in entry.get("words") or ()
    )
    track = Track(np.arange(len(values)) / _MANIFEST_FPS, values)
    return TrackedRecording(folder / entry["audio"], track, words)


def _is_track(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv")


def _pair_with_audio(paths: list[Path]) -> list[TrackedRecording]:
    """Read these tracks, and give each the audio file beside it that has its name, in any case."""
    tracks = {path: read_track(path) for path in paths}
    audio_files = {}
    for folder in {path.parent for path in paths}:
        for file in find_audio(folder):
            audio_files[file.parent, file.stem.lower()] = file
    recordings = []
    for path, track in tracks.items():
        audio = audio_files.get((path.parent, path.stem.lower()))
        if not audio:
            raise SynfaceError(f"{path} has no audio beside it, such as {path.stem}.wav")
        recordings.append(TrackedRecording(audio, track))
    return recordings
