"""Force-aligns transcripts with PocketSphinx, down to the three states of each phone."""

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
from synface.training.transcript_check import check_transcript

_MIN_SAMPLES = SAMPLE_RATE // 10
_MAX_SECONDS = 120  # the search keeps every state of every frame
_MIN_AGREEMENT = 0.48  # with the live model; a wrong transcript gets about 0.25
_SHIFT_FRAMES = 1  # labels move later by this, to the middle of PocketSphinx's 25.6 ms window
_FILLER_PREFIXES = ("<", "[", "+")  # of PocketSphinx's words for silence and noises
_VARIANT_SUFFIX = re.compile(r"\(\d+\)$")  # a word's second pronunciation is called "word(2)"


class Aligner:
    """Aligns one recording at each call.

    Args:
        acoustic_model: The folder of a PocketSphinx model for another language; None for English.
        dictionary: A file of pronunciations. For English it adds to CMUdict. For another language
            it replaces CMUdict, and no other word is guessed.

    Raises:
        SynfaceError: Either of them cannot be read.
    """

    def __init__(self, acoustic_model: Path | None = None, dictionary: Path | None = None) -> None:
        self._pipeline = Pipeline(Config(latency_ms=None))  # to check each alignment against
        self._is_english = not acoustic_model
        allowed_phones = set(self._pipeline.setup.visemes) if self._is_english else None
        self._dictionary = read_dictionary(dictionary, allowed_phones) if dictionary else {}
        self._options: dict[str, Any] = {
            "lm": None,
            "dict": None,  # words are added as they turn up
            "bestpath": False,
            "loglevel": "FATAL",
        }
        if acoustic_model:
            self._options["hmm"] = str(acoustic_model)
        self._decoder = self._make_decoder()

    def __call__(self, speech: Floats, text: str) -> dict[str, list[Any]]:
        """Return the `words` and `phones` of a manifest entry, for 16 kHz speech.

        Raises:
            SynfaceError: The recording is empty or too long, or the text is empty, has a word
                without a pronunciation, or does not fit the speech.
        """
        words = [word.lower() for word in written_words(text)]
        if len(speech) > _MAX_SECONDS * SAMPLE_RATE:
            raise SynfaceError(f"it is longer than {_MAX_SECONDS} s; cut it into sentences")
        if not words:
            raise SynfaceError("it has no transcript")
        if len(speech) < _MIN_SAMPLES:
            raise SynfaceError("it has no sound")
        unknown = [word for word in dict.fromkeys(words) if not self._add_word(word)]
        if unknown:
            raise SynfaceError(f"not in the dictionary: {', '.join(unknown)}")
        entry = self._align(speech, words)
        if entry is None or [word for word, _, _ in entry["words"]] != words:
            raise SynfaceError("the transcript does not fit the speech")
        self._check_against_recognition(entry["phones"], speech)
        return entry

    def _add_word(self, word: str) -> bool:
        """Give the decoder a word's pronunciations, and return whether it has any."""
        if self._decoder.lookup_word(word) is None:
            can_guess = self._is_english or not self._dictionary
            pronunciations = self._dictionary.get(word, [])
            if not pronunciations and can_guess:
                pronunciations = english.pronounce(word)
            for number, phones in enumerate(pronunciations, 1):
                variant = word if number == 1 else f"{word}({number})"
                try:
                    self._decoder.add_word(variant, " ".join(phones))
                except RuntimeError:
                    raise SynfaceError(f"the acoustic model lacks a phone of {word!r}") from None
        return self._decoder.lookup_word(word) is not None

    def _align(self, speech: Floats, words: list[str]) -> dict[str, list[Any]] | None:
        """Find the words in one pass, and their states in a second. Return None if that fails."""
        pcm = np.clip(speech * 32768, -32768, 32767).astype(np.int16).tobytes()
        try:
            self._decoder.set_align_text(" ".join(words))
            self._decode(pcm)
            self._decoder.set_alignment()
            self._decode(pcm)
            return _manifest_fields(self._decoder.get_alignment() or ())
        except RuntimeError:
            self._decoder = self._make_decoder()  # the old one may be left in mid-utterance
            return None

    def _check_against_recognition(self, segments: list[Any], speech: Floats) -> None:
        """Raise SynfaceError if the live model recognises something too unlike these phones."""
        viseme_of = self._pipeline.setup.visemes
        # Another language's phones count as an open mouth, since only their silences are compared.
        visemes = [VISEMES.index(viseme_of.get(phone, "aa")) for phone, *_ in segments]
        labelled = np.repeat(visemes, [end - start for _, start, end, _ in segments])
        events = recognise(self._pipeline, speech, SAMPLE_RATE)
        changes = [(event.time, VISEMES.index(event.viseme)) for event in events]
        recognised = label_frames(changes, len(labelled), 0)
        check_transcript(labelled, recognised, _MIN_AGREEMENT if self._is_english else 0)

    def _make_decoder(self) -> pocketsphinx.Decoder:
        try:
            return pocketsphinx.Decoder(**self._options)
        except RuntimeError:
            raise SynfaceError("PocketSphinx cannot load that acoustic model") from None

    def _decode(self, pcm: bytes) -> None:
        self._decoder.start_utt()
        self._decoder.process_raw(pcm, full_utt=True)
        self._decoder.end_utt()


def _manifest_fields(alignment: Any) -> dict[str, list[Any]]:
    """Turn PocketSphinx's alignment into the `words` and `phones` of a manifest entry."""
    words: list[Any] = []
    segments: list[Any] = []
    for word in alignment:
        is_filler = word.name.startswith(_FILLER_PREFIXES)
        if not is_filler:
            start = word.start + _SHIFT_FRAMES
            words.append([_VARIANT_SUFFIX.sub("", word.name), start, start + word.duration])
        for phone in word:
            name = SILENCE if is_filler else phone.name
            _append_segment(segments, name, [state.duration for state in phone])
    return {"words": words, "phones": segments}


def _append_segment(segments: list[Any], phone: str, state_frames: list[int]) -> None:
    """Append [phone, start, end, frames of each state]. All inner states become the middle one."""
    durations = [state_frames[0], sum(state_frames[1:-1]), state_frames[-1]]
    if not segments:
        start = 0
        durations[0] += _SHIFT_FRAMES
    elif phone == segments[-1][0] == SILENCE:  # one pause, however many noises it has
        _, start, _, earlier = segments.pop()
        durations = [earlier[0], sum(earlier[1:]) + sum(durations[:2]), durations[2]]
    else:
        _, _, start, _ = segments[-1]
    segments.append([phone, start, start + sum(durations), durations])
