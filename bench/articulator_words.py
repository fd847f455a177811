"""The isolated words of a lip corpus, described as in Stephenson et al.'s experiments."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from pocketsphinx import Decoder
from scipy.fft import dct
from scipy.ndimage import correlate1d

from synface._support.arrays import Doubles, Floats
from synface.animation.articulator.recordings import TrackedRecording, read_corpus
from synface.audio.files import find_audio, read_speech
from synface.errors import SynfaceError
from synface.recognition.features import BANDS, make_front_end, push_audio
from synface.timebase import HOP

_AS_LETTERS = {"a": "EY", "z": "Z EH D"}  # as GRID's British speaker names them
Span = tuple[str, int, int]


class SpokenSentence(NamedTuple):
    audio: Floats
    lips: Doubles  # (frames, 2)
    words: list[Span]


def read_sentences(manifest: Path) -> tuple[list[SpokenSentence], dict[str, list[str]]]:
    """The sentences that could be aligned, and the phones of each of their words.

    GRID's own word times run up to 100 ms early, which is more than its shortest words last.
    """
    recordings = read_corpus(manifest)
    dictionary = Decoder(lm=None, loglevel="FATAL")
    aligner = Decoder(lm=None, dict=None, loglevel="FATAL", bestpath=False)
    lexicon = {}
    for word in sorted({word for recording in recordings for word, _, _ in recording.words}):
        if not (phones := _AS_LETTERS.get(word) or dictionary.lookup_word(word)):
            raise SynfaceError(f"{manifest}: the dictionary has no word {word!r}")
        aligner.add_word(word, phones, update=False)
        lexicon[word] = phones.split()
    sentences = (_align(aligner, recording) for recording in recordings)
    return [sentence for sentence in sentences if sentence], lexicon


def _align(aligner: Decoder, recording: TrackedRecording) -> SpokenSentence | None:
    audio, text = read_speech(recording.audio), [word for word, _, _ in recording.words]
    aligner.set_align_text(" ".join(text))
    aligner.start_utt()
    aligner.process_raw((audio.clip(-1, 1) * 32767).astype("<i2").tobytes(), full_utt=True)
    aligner.end_utt()
    # The aligner's frame starts where its window does; one frame later is the window's centre.
    words = [(s.word, s.start_frame + 1, s.end_frame + 2) for s in aligner.seg() or ()]
    words = [span for span in words if span[0] in text]
    lips = recording.track.at_frames(len(audio) // HOP)
    return SpokenSentence(audio, lips, words) if len(words) == len(text) else None


def cepstra(audio: Floats) -> list[Doubles]:
    """12 cepstra less their mean, their slopes, C0 less its peak, and its slope."""
    bands = push_audio(make_front_end(), audio)[0][:, :BANDS].astype(float)
    static = dct(bands, norm="ortho")[:, :13]
    static -= [static[:, 0].max(), *static[:, 1:].mean(axis=0)]
    slopes = correlate1d(static, np.arange(-2, 3) / 10, axis=0, mode="nearest")
    return [static[:, 1:], slopes[:, 1:], static[:, :1], slopes[:, :1]]


def with_noise(
    sentences: list[SpokenSentence], folder: Path, snr_db: float
) -> list[SpokenSentence]:
    """Add a stretch of each of the folder's recordings in turn, against the power of the words."""
    noises, rng, noisy = [read_speech(p) for p in find_audio(folder)], np.random.default_rng(0), []
    if not noises:
        raise SynfaceError(f"{folder} holds no noise recordings")
    for number, sentence in enumerate(sentences):
        source, audio = noises[number % len(noises)], sentence.audio
        noise = source.take(rng.integers(len(source)) + np.arange(len(audio)), mode="wrap")
        speech = audio[sentence.words[0][1] * HOP : sentence.words[-1][2] * HOP]
        gain = speech.std() / (noise.std() + 1e-6) * 10 ** (-snr_db / 20)
        noisy.append(sentence._replace(audio=(audio + gain * noise).astype(np.float32)))
    return noisy
