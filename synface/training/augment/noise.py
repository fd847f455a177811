"""Ordinary background noise, recorded or synthetic."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import signal

from synface._support.arrays import Doubles, Floats
from synface.timebase import SAMPLE_RATE
from synface.training.augment.channel import excerpt
from synface.training.augment.dsp import one_pole, sample_times

# What may be done to synthetic coloured noise. The fifth kind leaves it plain.
_MAINS_HUM, _BEEPS, _CLICKS, _GUSTS = range(4)
_KINDS = 5


def background_noise(length: int, recordings: Sequence[Floats], rng: Generator) -> Floats:
    """Return noise at unit power: usually an excerpt of one of `recordings`, if there are any."""
    if recordings and rng.random() < 0.8:
        return excerpt(length, recordings, rng)
    sound = _synthetic_noise(length, rng).astype(np.float32)
    return sound / (sound.std() + np.float32(1e-5))


def _synthetic_noise(length: int, rng: Generator) -> Doubles:
    """Return coloured noise, which may have tones added or its level modulated."""
    pole = rng.uniform(-0.2, 0.995)
    sound = one_pole(rng.standard_normal(length), pole)
    sound /= sound.std()
    seconds = sample_times(length)
    kind = rng.integers(_KINDS)
    if kind == _MAINS_HUM:
        mains_hz = rng.choice([50, 60])
        sound += 5 * signal.sawtooth(2 * np.pi * mains_hz * seconds, rng.random())
    elif kind == _BEEPS:  # also dial and ring tones
        tones = sum(np.sin(2 * np.pi * hertz * seconds) for hertz in rng.uniform(330, 1700, 2))
        gain = rng.uniform(5, 300)
        is_on = np.sin(rng.uniform(0.5, 30) * seconds) > 0
        sound += gain * tones * is_on
    elif kind == _CLICKS:  # also keys
        draws = rng.random(length)
        clicks_per_second = rng.uniform(1, 8)
        is_click = draws < clicks_per_second / SAMPLE_RATE
        impulses = is_click * rng.uniform(0.2, 1, length)
        sound *= 0.01 + one_pole(impulses, rng.uniform(0.98, 0.998))
    elif kind == _GUSTS:  # also breaths
        swell = np.sin(rng.uniform(1, 4) * seconds + rng.uniform(0, 6))
        sound *= 0.02 + np.maximum(swell, 0) ** 2
    return sound
