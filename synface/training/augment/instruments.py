"""Synthetic instruments and typing, which must not be taken for a voice.

Each call draws a new timbre, so the network cannot memorise them.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import fft

from synface._support.arrays import Doubles, Floats
from synface.timebase import SAMPLE_RATE
from synface.training.augment.draws import log_uniform, log_uniform_array, pick
from synface.training.augment.dsp import one_pole, sample_times

# Plays one note, given its pitch in Hz and the time of each of its samples in seconds.
Instrument = Callable[[float, Doubles], Doubles]

_CHORD_SEMITONES = (0, 7, 4)  # the root, the fifth and the major third
_HARMONICS = 40  # of a sustained note
_WAVETABLE_SAMPLES = 8192  # for one period of a sustained note
_KEYBOARD_MODES = 6  # the resonances of its case
_CLICK_SAMPLES = 1600
_MAX_KEY_DOWN_SAMPLES = 2400


def play(length: int, rng: Generator) -> Floats:
    """Return a random tune or chords on one instrument, or else typing."""
    if rng.random() < 0.2:
        return _typing(length, rng)
    make_instrument = pick((_plucked, _plucked, _struck, _sustained, _sustained), rng)
    instrument = make_instrument(rng)
    root_hz = log_uniform(65, 900, rng)
    beat_samples = rng.uniform(0.14, 0.8) * SAMPLE_RATE
    legato = rng.choice([0.7, 1, 1, 2])  # a note's length, over the time to the next note
    chord = draw_chord(rng)
    sound = np.zeros(length, np.float32)
    start = 0
    while start < length:
        gap = int(beat_samples * rng.choice([1, 1, 1, 2, 4]))
        semitones = rng.integers(-5, 8)
        seconds = sample_times(min(int(gap * legato), length - start))
        release = np.minimum((seconds[-1] - seconds) / rng.uniform(0.002, 0.05), 1)
        for interval in chord:
            note = instrument(root_hz * 2 ** ((semitones + interval) / 12), seconds) * release
            sound[start : start + len(note)] += note * rng.uniform(0.4, 1) / (note.std() + 1e-9)
        start += gap
    return sound


def draw_chord(rng: Generator) -> tuple[int, ...]:
    """Return the notes of a chord in semitones over its root. Most often there is only one."""
    return _CHORD_SEMITONES[: rng.choice([1, 1, 1, 2, 3])]


def _plucked(rng: Generator) -> Instrument:
    """Make a Karplus-Strong string: one period of noise that is low-passed each time it repeats."""
    softness = rng.uniform(0, 0.95)
    damping = rng.uniform(0.03, 0.5)
    decay_rate = rng.uniform(0.5, 8)

    def note(hertz: float, seconds: Doubles) -> Doubles:
        period = max(round(SAMPLE_RATE / hertz), 4)
        pluck = fft.rfft(one_pole(rng.standard_normal(period), softness))
        pluck[0] = 0
        loop_gain = np.abs(1 - damping + damping * np.exp(-2j * np.pi * fft.rfftfreq(period)))
        repeats = np.arange(len(seconds) // period + 1)[:, None]
        sound = fft.irfft(pluck * loop_gain**repeats, period).ravel()[: len(seconds)]
        return sound * np.exp(-decay_rate * seconds)

    return note


def _struck(rng: Generator) -> Instrument:
    """Make a bar, a bell or a piano: a few inharmonic partials, of which the high die first."""
    numbers = np.arange(1, rng.integers(3, 8))
    stretch = rng.choice([1.01, rng.uniform(1, 2)])
    ratios = numbers**stretch  # of each partial's frequency to the pitch
    amplitudes = rng.uniform(0.1, 1, len(ratios)) / ratios ** rng.random()
    decay_rate = rng.uniform(1, 12)

    def note(hertz: float, seconds: Doubles) -> Doubles:
        is_below_nyquist = hertz * ratios < SAMPLE_RATE / 2
        times = np.outer(ratios[is_below_nyquist], seconds).astype(np.float32)
        partials = np.sin(np.float32(2 * np.pi * hertz) * times) * np.exp(-decay_rate / 2 * times)
        return amplitudes[is_below_nyquist] @ partials

    return note


def _sustained(rng: Generator) -> Instrument:
    """Make an organ or a synthesiser. Unlike a voice's, its harmonics keep their amplitudes."""
    numbers = np.arange(1, _HARMONICS + 1)
    roll_off = numbers ** -rng.uniform(0.5, 2.5)
    unevenness = rng.choice([0, 1])
    amplitudes = roll_off * np.exp(rng.normal(0, unevenness, _HARMONICS))
    amplitudes[1::2] *= rng.choice([1, 1, 0.05])  # a hollow tone lacks the even harmonics
    attack_seconds = rng.choice([0.003, rng.uniform(0.01, 0.2)])
    decay_rate = rng.choice([0, rng.uniform(0, 4)])
    vibrato_depth = rng.choice([0, 0, rng.uniform(0, 0.01)])
    vibrato_rate = 2 * np.pi * rng.uniform(4, 7)  # radians a second

    def note(hertz: float, seconds: Doubles) -> Doubles:
        is_below_nyquist = numbers * hertz < SAMPLE_RATE / 2
        wavetable = fft.irfft([0, *(1j * amplitudes[is_below_nyquist])], _WAVETABLE_SAMPLES)
        cycles = hertz * (seconds + vibrato_depth / vibrato_rate * np.sin(vibrato_rate * seconds))
        sound = wavetable.take((cycles * len(wavetable)).astype(int), mode="wrap")
        return sound * np.minimum(seconds / attack_seconds, 1) * np.exp(-decay_rate * seconds)

    return note


def _typing(length: int, rng: Generator) -> Floats:
    """Return keys that click as they go down and up, on a keyboard with random resonances."""
    seconds = sample_times(_CLICK_SAMPLES)
    mode_hz = log_uniform_array(150, 7000, _KEYBOARD_MODES, rng)
    decay_rates = rng.uniform(50, 600, _KEYBOARD_MODES)
    hiss_gain = rng.uniform(0.1, 2)
    mean_gap = rng.uniform(0.07, 0.3) * SAMPLE_RATE
    sound = np.zeros(length + _MAX_KEY_DOWN_SAMPLES + _CLICK_SAMPLES, np.float32)
    press = 0
    while press < length:
        phases = np.outer(2 * np.pi * mode_hz * rng.normal(1, 0.05, _KEYBOARD_MODES), seconds)
        modes = np.sin(phases) * np.exp(-np.outer(decay_rates, seconds))
        click = rng.random(_KEYBOARD_MODES) @ modes
        click += hiss_gain * rng.standard_normal(_CLICK_SAMPLES) * np.exp(-decay_rates[0] * seconds)
        release = press + rng.integers(600, _MAX_KEY_DOWN_SAMPLES)
        release_gain = rng.uniform(0.1, 0.8)
        sound[press : press + _CLICK_SAMPLES] += click
        sound[release : release + _CLICK_SAMPLES] += click * release_gain
        press += 200 + int(rng.gamma(3) * mean_gap / 3)
    return sound[:length]
