"""Humming: an m held on a tune, with the lips shut."""

import numpy as np
from numpy.random import Generator
from scipy import signal

from synface._support.arrays import Doubles, Floats
from synface.recognition.hmm import middle_state
from synface.timebase import HOP, SAMPLE_RATE
from synface.training.augment.overlap_add import find_periods, psola
from synface.training.augment.take import Take
from synface.training.augment.voices import melody

AROUND = 12  # frames of speech that `hum` needs on each side of the middle of an m


def hum(around: Floats, frames: int, phone: int, silence: int, rng: Generator) -> Take:
    """Phrases with pauses between, in the voice of the m in the middle of `around`, or made up."""
    periods = find_periods(around)
    if periods[AROUND - 2 : AROUND + 2].all() and rng.random() < 0.75:
        pitch = SAMPLE_RATE / periods[AROUND] * rng.choice([1, rng.uniform(0.85, 1.8)])
        wander = np.sin(np.cumsum(rng.uniform(0, 0.3, frames))) * rng.uniform(0, 1.5)
        wanted = SAMPLE_RATE / melody(frames, pitch, rng)
        sound = psola(around, periods, (AROUND + wander) * HOP, wanted)
    else:
        sound = _murmur(melody(frames, np.exp(rng.uniform(np.log(85), np.log(400))), rng), rng)
    audio = np.zeros(frames * HOP, np.float32)
    states = np.full(frames, middle_state(silence), np.int16)
    start = int(rng.integers(60))
    while start < frames - 20:
        end = min(start + int(rng.uniform(30, 350)), frames)
        span, count = slice(start * HOP, end * HOP), (end - start) * HOP
        ramp = np.minimum(np.arange(count), np.arange(count)[::-1]) / rng.uniform(80, 900)
        audio[span] = sound[span] * np.minimum(ramp, 1) * rng.uniform(0.5, 1)
        states[start:end] = middle_state(phone) + np.repeat([-1, 0, 1], [3, end - start - 5, 2])
        start = end + int(rng.integers(10, 70))
    return Take.made_up(audio * np.float32(0.05 / (audio.std() + 1e-9)), states)


def _murmur(hertz: Doubles, rng: Generator) -> Floats:
    """A buzz through a nose: one strong, low resonance, and weak ones above it."""
    cycles = np.cumsum(np.repeat(hertz, HOP)) / SAMPLE_RATE
    buzz = 2 * (cycles % 1) - 1 + rng.uniform(0, 0.05) * rng.standard_normal(len(cycles))
    sound = buzz
    for low, high, width in ((220, 320, 90), (900, 1400, 300), (2000, 2500, 250)):
        radius = np.exp(-np.pi * width * rng.uniform(0.6, 1.6) / SAMPLE_RATE)
        angle = 2 * np.pi * rng.uniform(low, high) / SAMPLE_RATE
        sound = signal.lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], sound)
    mouth = signal.iirnotch(rng.uniform(700, 1200), rng.uniform(1, 6), fs=SAMPLE_RATE)
    return signal.lfilter(*mouth, sound).astype(np.float32)
