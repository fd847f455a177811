"""Forced alignment with PocketSphinx, down to the three states of each phone."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pocketsphinx

from synface._support.arrays import Floats
from synface.errors import SynfaceError
from synface.evaluation.metrics import label_frames
from synface.evaluation.scoring import recognise
from synface.language import english
from synface.language.dictionary import read_dictionary
from synface.language.pronouncer import written_words
from synface.phones import SILENCE, VISEMES
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline
from synface.timebase import SAMPLE_RATE
from synface.training.fit import check_fit

LONGEST_SECONDS = 120  # the search keeps every state of every frame
_LEAST_FIT = 0.48  # agreement with the live model; a wrong transcript gets about 0.25
_SHIFT = 1  # frames by which labels move later, to the middle of PocketSphinx's 25.6 ms window


class Aligner:
    """English with CMUdict, which `dictionary` adds to; or another language, with both its own."""

    def __init__(self, acoustic_model: Path | None = None, dictionary: Path | None = None) -> None:
        self._pipeline, self._is_english = Pipeline(Config(latency_ms=None)), not acoustic_model
        arpabet = set(self._pipeline.setup.visemes) if self._is_english else None
        self._own = read_dictionary(dictionary, arpabet) if dictionary else {}
        self._options: dict[str, Any] = {
            "lm": None,
            "dict": None,
            "bestpath": False,
            "loglevel": "FATAL",
        }
        self._options |= {"hmm": str(acoustic_model)} if acoustic_model else {}
        self._decoder = self._start()

    def __call__(self, speech: Floats, text: str) -> dict[str, list[Any]]:
        """The `words` and `phones` of a manifest entry, for 16 kHz speech."""
        decoder, words = self._decoder, [word.lower() for word in written_words(text)]
        if len(speech) > LONGEST_SECONDS * SAMPLE_RATE:
            raise SynfaceError(f"it is longer than {LONGEST_SECONDS} s; cut it into sentences")
        if not words or len(speech) < SAMPLE_RATE // 10:
            raise SynfaceError("it has no sound" if words else "it has no transcript")
        if unknown := [word for word in dict.fromkeys(words) if not self._learn(word)]:
            raise SynfaceError(f"not in the dictionary: {', '.join(unknown)}")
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
        self._check(entry["phones"], speech)
        return entry

    def _learn(self, word: str) -> bool:
        """Tell the decoder how a word is said, and return whether that is known."""
        if self._decoder.lookup_word(word) is None:
            can_guess = self._is_english or not self._own
            ways = self._own.get(word) or (english.pronounce(word) if can_guess else [])
            for number, phones in enumerate(ways, 1):
                try:
                    self._decoder.add_word(word + f"({number})" * (number > 1), " ".join(phones))
                except RuntimeError:
                    raise SynfaceError(f"the acoustic model lacks a phone of {word!r}") from None
        return self._decoder.lookup_word(word) is not None

    def _check(self, phones: list[Any], speech: Floats) -> None:
        visemes = self._pipeline.setup.visemes
        shown = [VISEMES.index(visemes.get(phone, "aa")) for phone, *_ in phones]
        labelled = np.repeat(shown, [end - start for _, start, end, _ in phones])
        events = recognise(self._pipeline, speech, SAMPLE_RATE)
        heard = label_frames(((e.time, VISEMES.index(e.viseme)) for e in events), len(labelled), 0)
        check_fit(labelled, heard, _LEAST_FIT if self._is_english else 0)

    def _start(self) -> pocketsphinx.Decoder:
        try:
            return pocketsphinx.Decoder(**self._options)
        except RuntimeError:
            raise SynfaceError("PocketSphinx cannot load that acoustic model") from None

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
