"""A source and a filter that perform a score: vocal folds, breath and an open mouth."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from synface._support.arrays import Doubles, Floats
from synface.timebase import HOP, SAMPLE_RATE
from synface.training.augment.spectra import analyse, resynthesise

_HERTZ = np.linspace(0, SAMPLE_RATE / 2, HOP + 1)  # of the bins that `analyse` gives
_OPEN_MOUTH = [(550, 950), (1000, 1750), (2300, 3000), (3300, 4000), (4300, 5200), (5600, 7000)]


class Score(NamedTuple):
    """The first three have a value for each frame."""

    pitch: Doubles  # Hz
    levels: Doubles  # dB
    breath: Doubles  # dB over the voice
    roughness: float  # 0 to 1; up to 3 the folds fall into chaos, and harmonics blur into noise
    strain: float  # 0 to 1: a raised voice is brighter, and may overload the microphone


def perform(score: Score, vowel: Floats | None, rng: Generator) -> Floats:
    """With the resonances of `vowel`, a few frames of real speech, or else made-up ones."""
    frames = len(score.pitch)
    share = by_sample(1 / (1 + 10 ** (-score.breath.clip(-60, 60) / 10)))
    voice, phase = _folds(score, rng)
    puffs = 1 + np.float32(rng.uniform(0, 0.8)) * np.cos(phase)
    breath = rng.standard_normal(frames * HOP, np.float32) * puffs
    mouth = _mouth(_made_up(rng) if vowel is None else _resonances(vowel), frames + 1, score, rng)
    thin = (1 + (rng.uniform(200, 1200) / (_HERTZ + 1)) ** 2) ** -rng.uniform(0.3, 1.2)
    sounds = []
    for source, shape in ((voice, mouth), (breath, mouth ** rng.uniform(0.8, 1) * thin)):
        sound = resynthesise(analyse(source) * shape.astype(np.float32), len(source))
        power = ndimage.uniform_filter1d(sound.reshape(-1, HOP).var(axis=1), 7)
        sounds.append(sound * by_sample((power.clip(0) + 1e-12) ** -0.5))
    audio = sounds[0] * np.sqrt(1 - share) + sounds[1] * np.sqrt(share)
    levels = np.minimum(score.levels - score.levels.max(), 12 * np.arange(frames)[::-1] - 48)
    audio *= by_sample(10 ** (levels / 20))
    if rng.random() < 0.4 * score.strain:
        audio = np.tanh(audio * np.float32(rng.uniform(0.3, 2)))
    return audio


def duct(sound: Floats, rng: Generator) -> Floats:
    """Through the resonances of a screaming mouth that never moves, which is no mouth."""
    still = Score(np.full(1, rng.uniform(200, 1700)), np.zeros(1), np.zeros(1), 0, rng.random())
    shape = _mouth(_made_up(rng), 1, still, rng) ** rng.uniform(0.5, 1)
    return resynthesise(analyse(sound) * shape.astype(np.float32), len(sound))


def by_sample(values: np.ndarray) -> Floats:
    """A value for each frame -> one for each sample."""
    middles = (np.arange(len(values)) + 0.5) * HOP
    return np.interp(np.arange(len(values) * HOP), middles, values).astype(np.float32)


def _folds(score: Score, rng: Generator) -> tuple[Floats, Floats]:
    """Pulses with every harmonic that fits, and their phase. Rough ones shake and double."""
    frames, rough = len(score.pitch), score.roughness
    spells = ndimage.gaussian_filter1d(rng.normal(0, 5, frames), 8) + rng.uniform(0, 1.5)
    roughness = by_sample(rough * spells.clip(0, 1))

    def flutter(slowest: float = 0.7, fastest: float = 4) -> Floats:
        knots = np.linspace(0, frames * HOP, max(int(frames * rng.uniform(slowest, fastest)), 2))
        values = rng.standard_normal(len(knots))
        return np.interp(np.arange(frames * HOP), knots, values).astype(np.float32)

    steady = by_sample(score.pitch.clip(60, 3400))
    jitter = rng.uniform(0.001, 0.008) + rng.uniform(0, 0.07) * np.minimum(roughness, 1)
    chaos = rng.uniform(0.06, 0.16) * np.maximum(roughness - 0.8, 0)
    pitch = steady * (1 + jitter * flutter() + chaos * flutter(4, 12))
    cycles = np.cumsum(pitch, dtype=np.float64) / SAMPLE_RATE
    phase = (2 * np.pi * (cycles % 1)).astype(np.float32) + np.float32(1e-3)
    harmonics = np.floor(0.48 * SAMPLE_RATE / steady)
    pulses = np.sin((harmonics + 0.5) * phase) / (2 * np.sin(phase / 2) + 1e-9) - 0.5
    subharmonic = np.cos(2 * np.pi * (cycles / rng.choice([2, 2, 3, 4]) % 1)).astype(np.float32)
    shake = rng.uniform(0, 0.9) * subharmonic + rng.uniform(0.1, 0.6) * flutter()
    return np.clip(pulses, -harmonics, harmonics) * (1 + np.minimum(roughness, 1.3) * shake), phase


def _resonances(vowel: Floats) -> Doubles:
    """The spectrum in dB, without its harmonics."""
    correlation = fft.irfft((np.abs(analyse(vowel)) ** 2).mean(axis=0))
    lags = np.minimum(np.arange(2 * HOP), np.arange(2 * HOP, 0, -1))
    power = fft.rfft(correlation * np.exp(-((lags / 35) ** 2))).real
    return 10 * np.log10(power.clip(power.max() * 1e-6 + 1e-20))


def _made_up(rng: Generator) -> Doubles:
    decibels = -rng.uniform(6, 14) * np.log2(1 + _HERTZ / 500)
    for low, high in _OPEN_MOUTH:
        width = rng.uniform(60, 200) + low / 25
        decibels += rng.uniform(6, 22) / (1 + ((_HERTZ - rng.uniform(low, high)) / width) ** 2)
    return decibels


def _mouth(decibels: Doubles, pieces: int, score: Score, rng: Generator) -> Doubles:
    """The gains (pieces, bins) of a mouth that moves a little. High voices have short throats."""
    size = (np.median(score.pitch) / 200) ** rng.uniform(0, 0.2) * rng.normal(1, 0.06)
    moves = ndimage.gaussian_filter1d(rng.normal(0, rng.uniform(0.1, 0.6), pieces), 10)
    shaped = np.interp(_HERTZ / (size * np.exp(moves))[:, None], _HERTZ, decibels)
    octaves = np.log2((_HERTZ + 50) / 1200)
    tilt = score.strain * rng.uniform(2, 12) + rng.normal(-1, 2.5)  # dB an octave
    shaped += tilt * np.minimum(octaves, rng.uniform(0.3, 1.7))
    shaped -= rng.uniform(0, 25) * np.log2(np.maximum(_HERTZ / rng.uniform(1500, 5000), 1))
    if rng.random() < score.strain - 0.3:  # a wide mouth's first two formants merge into one peak
        distance = (octaves - rng.uniform(-0.3, 0.7)) / rng.uniform(0.35, 1)
        shaped += rng.uniform(8, 30) / (1 + distance**2)
    shaped += ndimage.gaussian_filter1d(rng.normal(0, 12, len(_HERTZ)), 4)
    return 10 ** ((shaped - shaped.max()) / 20)
