"""Forced alignment with PocketSphinx, down to the three states of each phone."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pocketsphinx

from synface._support.arrays import Floats
from synface.errors import SynfaceError
from synface.phones import SILENCE
from synface.timebase import SAMPLE_RATE
from synface.training.transcripts import split_words

LONGEST_SECONDS = 120  # the search keeps every state of every frame
_SHIFT = 1  # frames by which labels move later, to the middle of PocketSphinx's 25.6 ms window


class Aligner:
    def __init__(self, acoustic_model: Path | None = None, dictionary: Path | None = None) -> None:
        paths = {
            key: str(path) for key, path in (("hmm", acoustic_model), ("dict", dictionary)) if path
        }
        self._options = {"lm": None, "bestpath": False, "loglevel": "FATAL", **paths}
        self._decoder = self._start()

    def __call__(self, speech: Floats, text: str) -> dict[str, list[Any]]:
        """The `words` and `phones` of a manifest entry, for 16 kHz speech."""
        decoder, words = self._decoder, split_words(text)
        if len(speech) > LONGEST_SECONDS * SAMPLE_RATE:
            raise SynfaceError(f"it is longer than {LONGEST_SECONDS} s; cut it into sentences")
        if not words or len(speech) < SAMPLE_RATE // 10:
            raise SynfaceError("it has no sound" if words else "it has no transcript")
        if unknown := [word for word in words if decoder.lookup_word(word) is None]:
            raise SynfaceError(f"not in the dictionary: {', '.join(dict.fromkeys(unknown))}")
        pcm = np.clip(speech * 32768, -32768, 32767).astype(np.int16).tobytes()
        try:
            decoder.set_align_text(" ".join(words))
            self._search(pcm)  # finds the words
            decoder.set_alignment()
            self._search(pcm)  # finds their states
            entry = _entry(decoder.get_alignment() or ())
        except RuntimeError:
            self._decoder, entry = self._start(), {"words": []}
        if [word[0] for word in entry["words"]] != words:
            raise SynfaceError("the transcript does not fit the speech")
        return entry

    def _start(self) -> pocketsphinx.Decoder:
        try:
            return pocketsphinx.Decoder(**self._options)
        except RuntimeError:
            raise SynfaceError(
                "PocketSphinx cannot load that acoustic model and dictionary"
            ) from None

    def _search(self, pcm: bytes) -> None:
        self._decoder.start_utt()
        self._decoder.process_raw(pcm, full_utt=True)
        self._decoder.end_utt()


def _entry(alignment: Any) -> dict[str, list[Any]]:
    words: list[Any] = []
    phones: list[Any] = []
    for word in alignment:
        filler = word.name.startswith(("<", "[", "+"))
        if not filler:
            start = word.start + _SHIFT
            words.append([re.sub(r"\(\d+\)$", "", word.name), start, start + word.duration])
        for phone in word:
            name, states = SILENCE if filler else phone.name, [state.duration for state in phone]
            states = [states[0] + _SHIFT * (not phones), sum(states[1:-1]), states[-1]]
            start = phones[-1][2] if phones else 0
            if phones and name == phones[-1][0] == SILENCE:  # one pause, however many noises
                _, start, _, before = phones.pop()
                states = [before[0], sum(before[1:]) + sum(states[:2]), states[2]]
            phones.append([name, start, start + sum(states), states])
    return {"words": words, "phones": phones}
