"""The GRID sentences with their mouths, and lip readers trained on any mouth in one way."""

import json
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Floats
from synface._support.text import read_text
from synface.audio.files import read_speech
from synface.timebase import FRAME_RATE, HOP
from synface.words.alphabet import Timed, parse_phones
from synface.words.dictionary import cmudict
from synface.words.grammar import from_patterns
from synface.words.lip_reader import STEP, LipReader, train_reader

TRACK_FPS = 25
CONTOUR_MODES = 6
_MARGIN = 24  # 10 ms frames kept on both sides of a sentence
_PATTERN = """(bin|lay|place|set) (blue|green|red|white) (at|by|in|with)
(a|b|c|d|e|f|g|h|i|j|k|l|m|n|o|p|q|r|s|t|u|v|x|y|z)
(zero|one|two|three|four|five|six|seven|eight|nine) (again|now|please|soon)"""
# The speaker is British. One pronunciation a word keeps the references unambiguous.
_SAID = {"a": "EY", "z": "Z EH D", "r": "AA", "four": "F AO", "zero": "Z IH R OW"}
LEXICON = {
    word: [parse_phones(_SAID[word]) if word in _SAID else cmudict()[word][0]]
    for word in re.findall(r"\w+", _PATTERN)
}
GRAMMAR = from_patterns([("", _PATTERN)], LEXICON)


class GridSentence(NamedTuple):
    audio: Floats
    contour: Floats  # (frames at the reader's rate, 40)
    words: list[tuple[str, int, int]]

    @property
    def text(self) -> list[str]:
        return [word for word, _, _ in self.words]


def read_sentences(corpus: Path, split: str) -> list[GridSentence]:
    """Each is cut to its words and a margin, in sound and picture alike."""
    sentences = []
    for line in read_text(corpus / f"lips/{split}.jsonl.gz").splitlines():
        entry = json.loads(line)
        audio, points = read_speech(corpus / "lips" / entry["audio"]), np.array(entry["contour"])
        first = max(entry["words"][0][1] - _MARGIN, 0)
        last = min(entry["words"][-1][2] + _MARGIN, len(audio) // HOP)
        grid, times = np.arange(first, last, STEP), np.arange(len(points)) * FRAME_RATE / TRACK_FPS
        contour = np.array([np.interp(grid, times, column) for column in points.T], np.float32).T
        contour -= contour.mean(axis=0)  # how the head was held
        words = [(word, start - first, end - first) for word, start, end in entry["words"]]
        sentences.append(GridSentence(audio[first * HOP : last * HOP], contour, words))
    return sentences


def teach(
    sentences: Sequence[GridSentence], tracks: Sequence[Floats], components: int
) -> LipReader:
    """A flat start: each word's phones share its time evenly."""
    return train_reader(tracks, [flat(sentence) for sentence in sentences], True, components)


def flat(sentence: GridSentence) -> list[list[Timed]]:
    words = []
    for word, start, end in sentence.words:
        phones = LEXICON[word][0]
        spans = pairwise(np.linspace(start, end, len(phones) + 1).tolist())
        words.append([Timed(phone, *span) for phone, span in zip(phones, spans, strict=True)])
    return words
