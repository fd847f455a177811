"""Made-up instruments and keyboards, each with a timbre never heard before. None is a voice."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from synface._support.arrays import Doubles, Floats
from synface.timebase import SAMPLE_RATE

Timbre = Callable[[float, Doubles], Doubles]  # hertz, seconds of each sample -> a note
_TABLE = 8192  # samples in one period of a sustained note


def play(length: int, rng: Generator) -> Floats:
    """A tune or chords on one instrument, or typing."""
    if rng.random() < 0.2:
        return _typing(length, rng)
    timbre = (_plucked, _plucked, _struck, _sustained, _sustained)[rng.integers(5)](rng)
    sound, root = np.zeros(length, np.float32), np.exp(rng.uniform(np.log(65), np.log(900)))
    beat, ring = rng.uniform(0.14, 0.8) * SAMPLE_RATE, rng.choice([0.7, 1, 1, 2])
    chord, at = [0, 7, 4][: rng.choice([1, 1, 1, 2, 3])], 0
    while at < length:
        gap, step = int(beat * rng.choice([1, 1, 1, 2, 4])), rng.integers(-5, 8)
        seconds = np.arange(min(int(gap * ring), length - at)) / SAMPLE_RATE
        release = np.minimum((seconds[-1] - seconds) / rng.uniform(0.002, 0.05), 1)
        for interval in chord:
            note = timbre(root * 2 ** ((step + interval) / 12), seconds) * release
            sound[at : at + len(note)] += note * rng.uniform(0.4, 1) / (note.std() + 1e-9)
        at += gap
    return sound


def _plucked(rng: Generator) -> Timbre:
    """A string, as Karplus and Strong make one: noise that goes round and grows dull."""
    softness, dulling, decay = rng.uniform(0, 0.95), rng.uniform(0.03, 0.5), rng.uniform(0.5, 8)

    def note(hertz: float, seconds: Doubles) -> Doubles:
        period = max(round(SAMPLE_RATE / hertz), 4)
        pluck = fft.rfft(signal.lfilter([1], [1, -softness], rng.standard_normal(period)))
        pluck[0] = 0
        loss = np.abs(1 - dulling + dulling * np.exp(-2j * np.pi * fft.rfftfreq(period)))
        rounds = np.arange(len(seconds) // period + 1)[:, None]
        sound = fft.irfft(pluck * loss**rounds, period).ravel()[: len(seconds)]
        return sound * np.exp(-decay * seconds)

    return note


def _struck(rng: Generator) -> Timbre:
    """Bars, bells and pianos: a few partials, out of tune with each other, that die away."""
    ratios = np.arange(1, rng.integers(3, 8)) ** rng.choice([1.01, rng.uniform(1, 2)])
    heights, decay = rng.uniform(0.1, 1, len(ratios)) / ratios ** rng.random(), rng.uniform(1, 12)

    def note(hertz: float, seconds: Doubles) -> Doubles:
        heard = hertz * ratios < SAMPLE_RATE / 2
        times = np.outer(ratios[heard], seconds).astype(np.float32)
        partials = np.sin(np.float32(2 * np.pi * hertz) * times) * np.exp(-decay / 2 * times)
        return heights[heard] @ partials

    return note


def _sustained(rng: Generator) -> Timbre:
    """Organs and synthesisers. Harmonics keep their heights at every pitch, as no voice's do."""
    numbers = np.arange(1, 41)
    heights = numbers ** -rng.uniform(0.5, 2.5) * np.exp(rng.normal(0, rng.choice([0, 1]), 40))
    heights[1::2] *= rng.choice([1, 1, 0.05])
    attack, decay = rng.choice([0.003, rng.uniform(0.01, 0.2)]), rng.choice([0, rng.uniform(0, 4)])
    vibrato, wobble = rng.choice([0, 0, rng.uniform(0, 0.01)]), 2 * np.pi * rng.uniform(4, 7)

    def note(hertz: float, seconds: Doubles) -> Doubles:
        table = fft.irfft([0, *(1j * heights[numbers * hertz < SAMPLE_RATE / 2])], _TABLE)
        cycles = hertz * (seconds + vibrato / wobble * np.sin(wobble * seconds))
        sound = table.take((cycles * len(table)).astype(int), mode="wrap")
        return sound * np.minimum(seconds / attack, 1) * np.exp(-decay * seconds)

    return note


def _typing(length: int, rng: Generator) -> Floats:
    """Keys that go down and up, each ringing a case with resonances of its own."""
    seconds = np.arange(1600) / SAMPLE_RATE
    hertz = np.exp(rng.uniform(np.log(150), np.log(7000), 6))
    decays, hiss = rng.uniform(50, 600, 6), rng.uniform(0.1, 2)
    sound, at, gap = np.zeros(length + 4000, np.float32), 0, rng.uniform(0.07, 0.3) * SAMPLE_RATE
    while at < length:
        turns = np.outer(2 * np.pi * hertz * rng.normal(1, 0.05, 6), seconds)
        click = rng.random(6) @ (np.sin(turns) * np.exp(-np.outer(decays, seconds)))
        click += hiss * rng.standard_normal(1600) * np.exp(-decays[0] * seconds)
        for start, height in ((at, 1), (at + rng.integers(600, 2400), rng.uniform(0.1, 0.8))):
            sound[start : start + 1600] += click * height
        at += 200 + int(rng.gamma(3) * gap / 3)
    return sound[:length]
