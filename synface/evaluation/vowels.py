"""Held vowels for testing, made without the code that makes them for training."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from synface._support.arrays import Floats
from synface.evaluation.metrics import label_frames
from synface.phones import VISEMES
from synface.recognition.events import Event
from synface.timebase import SAMPLE_RATE, to_frame

# Peterson and Barney's mean formants for men and for women, in Hz.
_FORMANTS = {
    "aa": ((730, 1090, 2440), (850, 1220, 2810)),
    "ee": ((270, 2290, 3010), (310, 2790, 3310)),
    "oo": ((300, 870, 2240), (370, 950, 2670)),
}
CASES = [(vowel, pitch) for vowel in _FORMANTS for pitch in (110, 220)]
_VOWEL_SHAPES = ("aa", "E", "ih", "oh", "ou")


def synthetic_vowel(vowel: str, pitch: float, seconds: float = 3.0) -> Floats:
    """A dead steady sum of harmonics under a formant envelope, with 0.3 s of silence around it."""
    harmonics = np.arange(pitch, 5000, pitch)
    spectrum = 1 / harmonics.astype(complex)
    for formant, width in zip(_FORMANTS[vowel][pitch > 160], (70, 100, 140), strict=True):
        spectrum /= 1 - (harmonics / formant) ** 2 + 1j * harmonics * width / formant**2
    times = np.arange(round(seconds * SAMPLE_RATE)) / SAMPLE_RATE
    sound = (np.exp(2j * np.pi * np.outer(times, harmonics)) @ spectrum).real
    sound *= 0.08 / sound.std() * np.minimum(np.minimum(times, seconds - times) / 0.02, 1)
    return np.pad(sound, round(0.3 * SAMPLE_RATE)).astype(np.float32)


def held_share(events: Sequence[Event], start: float, seconds: float) -> tuple[str, float]:
    """The vowel shape shown longest in a stretch of time, and its share of the stretch."""
    changes = ((event.time, VISEMES.index(event.viseme)) for event in events)
    shown = label_frames(changes, to_frame(start + seconds), 0)[to_frame(start) :]
    counts = Counter(VISEMES[viseme] for viseme in shown)
    shape = max(_VOWEL_SHAPES, key=counts.__getitem__)
    return shape, counts[shape] / len(shown)


def stretched_vowel(speech: Floats, at: int, seconds: float = 3.0) -> tuple[Floats, float] | None:
    """Speech with three pitch periods at sample `at` looped, and the pitch; None if unvoiced."""
    piece = speech[at : at + 400]
    if len(speech) < at + 800:
        return None
    likeness = [
        np.corrcoef(piece, speech[at + lag : at + lag + 400])[0, 1] for lag in range(45, 230)
    ]
    if max(likeness) < 0.8:
        return None
    peaks = (np.array(likeness) > 0.95 * max(likeness)) & (np.diff(likeness, append=-1) < 0)
    period = 45 + int(np.argmax(peaks))
    held = np.resize(speech[at : at + 3 * period], round(seconds * SAMPLE_RATE))
    return np.concatenate([speech[:at], held, speech[at : at + 4000]]), SAMPLE_RATE / period
