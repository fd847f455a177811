"""Reads sentences whose speaker was filmed, with the lips' measurements from the video."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Doubles, Floats
from synface._support.text import read_text
from synface.audio.files import read_speech
from synface.timebase import FRAME_RATE

TRACK_FPS = 25  # video frames a second


class Sentence(NamedTuple):
    """One sentence's audio, and its measured lips from the first word's start to the last's end.

    Attributes:
        audio: Mono, at 16 kHz.
        frames: The numbers of the video frames that have a measurement.
        truth: The lips' opening and width in those, shaped (frames, 2).
    """

    audio: Floats
    frames: np.ndarray
    truth: Doubles


def sentences(corpus: Path, split: str, limit: int | None = None) -> Iterator[Sentence]:
    """Yield the first `limit` sentences of the manifest `lips/SPLIT.jsonl.gz` in a corpus."""
    for line in read_text(corpus / f"lips/{split}.jsonl.gz").splitlines()[:limit]:
        entry = json.loads(line)
        track = np.array([entry["opening"], entry["width"]], float).T
        # A word is [text, start, end]. Like `times`, those count the 10 ms frames of the audio.
        speech_start = entry["words"][0][1]
        speech_end = entry["words"][-1][2]
        times = np.arange(len(track)) * FRAME_RATE / TRACK_FPS
        is_spoken = (times >= speech_start) & (times < speech_end)
        frames = np.flatnonzero(is_spoken & np.isfinite(track).all(axis=1))
        yield Sentence(read_speech(corpus / "lips" / entry["audio"]), frames, track[frames])
