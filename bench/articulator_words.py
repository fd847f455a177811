"""Finds the words of a lip corpus, and computes Stephenson et al.'s acoustic features for them.

This is the data of `bench.articulator`.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from pocketsphinx import Decoder
from scipy.fft import dct
from scipy.ndimage import correlate1d

from bench.common import INT16_MAX
from synface._support.arrays import Doubles, Floats
from synface.animation.articulator.recordings import TrackedRecording, read_corpus
from synface.audio.files import find_audio, read_speech
from synface.errors import SynfaceError
from synface.recognition.features import BANDS, make_front_end, push_audio
from synface.timebase import HOP

Lexicon = dict[str, list[str]]  # a word -> the names of its phones

_LETTER_NAMES = {"a": "EY", "z": "Z EH D"}  # as the GRID corpus's British speaker says them
_CEPSTRA = 13  # C0 included
_DELTA_WEIGHTS = np.arange(-2, 3) / 10  # the slope of a regression over five frames


class SpokenSentence(NamedTuple):
    """A sentence's 16 kHz audio, with its lips and its words in 10 ms frames."""

    audio: Floats
    lips: Doubles  # (frames, 2): their opening and width
    words: list[tuple[str, int, int]]  # each with its first frame and its end


def read_sentences(manifest: Path) -> tuple[list[SpokenSentence], Lexicon]:
    """Return the sentences that PocketSphinx can align, and the phones of all the words.

    They are aligned anew because GRID's own word times run up to 100 ms early, which is more than
    its shortest words last.

    Raises:
        SynfaceError: The dictionary lacks a word.
    """
    recordings = read_corpus(manifest)
    dictionary = Decoder(lm=None, loglevel="FATAL")
    aligner = Decoder(lm=None, dict=None, loglevel="FATAL", bestpath=False)
    lexicon = {}
    for word in sorted({word for recording in recordings for word, _, _ in recording.words}):
        phones = _LETTER_NAMES.get(word) or dictionary.lookup_word(word)
        if not phones:
            raise SynfaceError(f"{manifest}: the dictionary has no word {word!r}")
        aligner.add_word(word, phones, update=False)
        lexicon[word] = phones.split()
    sentences = (_align(aligner, recording) for recording in recordings)
    return [sentence for sentence in sentences if sentence], lexicon


def cepstral_streams(audio: Floats) -> list[Doubles]:
    """Return the paper's four streams of features, each with a row for each 10 ms frame.

    They are 12 cepstra less their mean, their deltas, the energy (C0) less its peak, and its delta.
    """
    log_bands = push_audio(make_front_end(), audio)[0][:, :BANDS].astype(float)
    static = dct(log_bands, norm="ortho")[:, :_CEPSTRA]
    static -= [static[:, 0].max(), *static[:, 1:].mean(axis=0)]
    deltas = correlate1d(static, _DELTA_WEIGHTS, axis=0, mode="nearest")
    return [static[:, 1:], deltas[:, 1:], static[:, :1], deltas[:, :1]]


def with_noise(
    sentences: list[SpokenSentence], folder: Path, snr_db: float
) -> list[SpokenSentence]:
    """Add to each sentence a random stretch of one of a folder's recordings, which take turns.

    The SNR is measured from the first word's start to the last word's end.

    Raises:
        SynfaceError: The folder has no recordings.
    """
    noises = [read_speech(path) for path in find_audio(folder)]
    if not noises:
        raise SynfaceError(f"{folder} holds no noise recordings")
    rng = np.random.default_rng(0)
    noisy = []
    for number, sentence in enumerate(sentences):
        audio = sentence.audio
        source = noises[number % len(noises)]
        noise = source.take(rng.integers(len(source)) + np.arange(len(audio)), mode="wrap")
        _, start, _ = sentence.words[0]
        _, _, end = sentence.words[-1]
        speech = audio[start * HOP : end * HOP]
        gain = speech.std() / (noise.std() + 1e-6) * 10 ** (-snr_db / 20)
        noisy.append(sentence._replace(audio=(audio + gain * noise).astype(np.float32)))
    return noisy


def _align(aligner: Decoder, recording: TrackedRecording) -> SpokenSentence | None:
    """Return a recording with its words' times, or None if the aligner did not find them all."""
    audio = read_speech(recording.audio)
    text = [word for word, _, _ in recording.words]
    aligner.set_align_text(" ".join(text))
    aligner.start_utt()
    aligner.process_raw((audio.clip(-1, 1) * INT16_MAX).astype("<i2").tobytes(), full_utt=True)
    aligner.end_utt()
    # The aligner's frame starts where its window does; one frame later is the window's centre.
    # Its end frames are inclusive.
    words = [
        (segment.word, segment.start_frame + 1, segment.end_frame + 2)
        for segment in aligner.seg() or ()
        if segment.word in text
    ]
    lips = recording.track.at_frames(len(audio) // HOP)
    return SpokenSentence(audio, lips, words) if len(words) == len(text) else None
