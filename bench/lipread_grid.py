"""Reads the filmed sentences of the GRID corpus for `bench.lipread`, and trains readers on them.

Every GRID sentence has six words from one pattern, like "bin blue at f two now".
"""

import json
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from synface._support.arrays import Floats
from synface._support.text import read_text
from synface.audio.files import read_speech
from synface.timebase import FRAME_RATE, HOP
from synface.words.alphabet import TimedPhone, parse_phones
from synface.words.dictionary import cmudict
from synface.words.grammar import from_patterns
from synface.words.lip_reader import READER_STEP, LipReader, train_reader

VIDEO_FPS = 25
CONTOUR_COMPONENTS = 6  # the principal components that a reader of the real lips keeps
_MARGIN_FRAMES = 24  # of 10 ms, kept on both sides of a sentence
_PATTERN = """(bin|lay|place|set) (blue|green|red|white) (at|by|in|with)
(a|b|c|d|e|f|g|h|i|j|k|l|m|n|o|p|q|r|s|t|u|v|x|y|z)
(zero|one|two|three|four|five|six|seven|eight|nine) (again|now|please|soon)"""
# The speaker is British. One pronunciation a word keeps the references unambiguous.
_BRITISH = {"a": "EY", "z": "Z EH D", "r": "AA", "four": "F AO", "zero": "Z IH R OW"}
LEXICON = {
    word: [parse_phones(_BRITISH[word]) if word in _BRITISH else cmudict()[word][0]]
    for word in re.findall(r"\w+", _PATTERN)
}
GRAMMAR = from_patterns([("", _PATTERN)], LEXICON)


class GridSentence(NamedTuple):
    """A sentence's 16 kHz audio, with its tracked lips and its words."""

    audio: Floats
    contour: Floats  # (frames at READER_FPS, 40): the coordinates of points on the lips
    words: list[tuple[str, int, int]]  # each with its start and end, in 10 ms frames

    @property
    def text(self) -> list[str]:
        """The words without their times."""
        return [word for word, _, _ in self.words]


def read_sentences(corpus: Path, split: str) -> list[GridSentence]:
    """Read `lips/SPLIT.jsonl.gz`. Sound and lips are both cut to the words and a margin."""
    lines = read_text(corpus / f"lips/{split}.jsonl.gz").splitlines()
    return [_read_sentence(corpus / "lips", json.loads(line)) for line in lines]


def train_from_flat_start(
    sentences: Sequence[GridSentence], tracks: Sequence[Floats], max_components: int
) -> LipReader:
    """Train a reader on a track for each sentence, knowing only the times of the words."""
    transcripts = [_evenly_timed_phones(sentence) for sentence in sentences]
    return train_reader(tracks, transcripts, realign=True, max_components=max_components)


def _read_sentence(folder: Path, entry: dict[str, Any]) -> GridSentence:
    audio = read_speech(folder / entry["audio"])
    _, speech_start, _ = entry["words"][0]
    _, _, speech_end = entry["words"][-1]
    first = max(speech_start - _MARGIN_FRAMES, 0)
    last = min(speech_end + _MARGIN_FRAMES, len(audio) // HOP)

    points = np.array(entry["contour"])
    video_times = np.arange(len(points)) * FRAME_RATE / VIDEO_FPS
    reader_times = np.arange(first, last, READER_STEP)
    columns = [np.interp(reader_times, video_times, column) for column in points.T]
    contour = np.array(columns, np.float32).T
    contour -= contour.mean(axis=0)  # removes how the head was held

    words = [(word, start - first, end - first) for word, start, end in entry["words"]]
    return GridSentence(audio[first * HOP : last * HOP], contour, words)


def _evenly_timed_phones(sentence: GridSentence) -> list[list[TimedPhone]]:
    """Return each word's phones, which share its time evenly."""
    words = []
    for word, start, end in sentence.words:
        phones = LEXICON[word][0]
        spans = pairwise(np.linspace(start, end, len(phones) + 1).tolist())
        words.append([TimedPhone(phone, *span) for phone, span in zip(phones, spans, strict=True)])
    return words
