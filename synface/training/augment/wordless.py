"""A voice without words: laughs, screams, crying, coughs, yawns and held notes.

Few real ones may be trained on. So most are made from a score of pitch, level and breath, sung by
a throat that is the corpus's or made up, and the real ones are played at other speeds and rhythms.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from synface._support.arrays import Doubles, Floats
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE
from synface.training.augment import channel, throat
from synface.training.augment.spectra import analyse, resynthesise
from synface.training.augment.throat import Score
from synface.training.augment.voices import melody

_SOUNDING = 20  # dB under the nearby peaks, down to which the mouth is open


class Outburst(NamedTuple):
    audio: Floats
    is_open: np.ndarray  # for each frame


def synthesise(vowel: Floats | None, rng: Generator) -> Outburst:
    """One laugh, scream or the like. `vowel` is a real one, whose throat it borrows."""
    kinds: list[Callable[[Generator], Score]] = [_laugh, _scream, _cry, _cough, _yawn, _note]
    kind = kinds[rng.choice(len(kinds), p=[0.46, 0.27, 0.07, 0.05, 0.08, 0.07])]
    audio = throat.perform(kind(rng), vowel, rng)
    if kind is _laugh and rng.random() < 0.15:  # others join in
        for _ in range(rng.integers(1, 4)):
            other = throat.perform(_laugh(rng), None, rng)
            audio += np.float32(rng.uniform(0.3, 1)) * np.resize(other, len(audio))
    return _labelled(audio)


def replay(recording: Floats, is_open_vowel: bool, rng: Generator) -> Outburst:
    """Up to 3 s of a real one. An open vowel may change its pitch a lot, or break into a laugh."""
    slowest, fastest = (11, 32) if is_open_vowel else (17, 24)
    twentieths = round(_between(slowest, fastest, rng)) if rng.random() < 0.8 else 20
    length = int(rng.uniform(80, 300)) * HOP * twentieths // 20
    start = int(rng.integers(max(len(recording) - length, 1)))
    audio = channel.change_speed(recording[start : start + length], twentieths)
    audio = np.pad(audio, (0, HOP + -len(audio) % HOP))
    floor = np.percentile(_decibels(recording), 95) - 30  # a stretch may hold only hiss
    if is_open_vowel and rng.random() < 0.3:
        pulses = _pulses(len(audio) // HOP, rng)[0]
        audio = audio * throat.by_sample(10 ** (pulses / 20))
    return _labelled(audio * _fades(len(audio), rng), floor)


def chuckle(vowels: Sequence[Floats], rng: Generator) -> Outburst:
    """One speaker's real vowels, raised in pitch and set apart by breath, as in a laugh."""
    twentieths, gap = _between(19, 38, rng), rng.uniform(0.02, 0.2) * SAMPLE_RATE
    pieces = []
    for vowel in vowels:
        voice = channel.change_speed(vowel, round(twentieths * rng.uniform(0.92, 1.08)))
        voice *= np.hanning(len(voice)) ** rng.uniform(0.2, 0.7) / (voice.std() + 1e-9)
        pieces.append(np.pad(voice * rng.uniform(0.5, 1), (0, int(gap * rng.uniform(0.6, 1.4)))))
    voice = np.concatenate(pieces)
    voice = np.pad(voice, (0, -len(voice) % HOP))
    shapes = ndimage.gaussian_filter(np.abs(analyse(voice)), (rng.uniform(1, 5), 3))
    hiss = analyse(rng.standard_normal(len(voice), np.float32))
    breath = resynthesise(hiss * shapes ** rng.uniform(0.6, 1), len(voice))
    return _labelled(voice + breath * voice.std() / breath.std() * 10 ** rng.uniform(-1.5, 0.2))


def _labelled(audio: Floats, floor: float = -np.inf) -> Outburst:
    levels = _decibels(audio)
    peaks = np.maximum(ndimage.maximum_filter1d(levels, FRAME_RATE), levels.max() - 10)
    is_open = levels > np.maximum(peaks - _SOUNDING, floor)
    is_open = ndimage.binary_opening(ndimage.binary_closing(is_open, np.ones(3)), np.ones(3))
    loudest = 10 ** (max(levels.max(), floor + 30) / 20)
    return Outburst((audio / loudest).astype(np.float32), is_open)


def _laugh(rng: Generator) -> Score:
    """Bursts of voice with breath between them, falling in pitch and level as the air runs out."""
    frames = int(rng.uniform(50, 300))
    pulses, numbers = _pulses(frames, rng)
    octaves = rng.normal(0, rng.uniform(0.03, 0.25), numbers[-1] + 1)[numbers]
    octaves += np.linspace(0, rng.normal(-0.3, 0.3), frames)
    octaves += rng.uniform(0, 0.03) * pulses.clip(-20)  # each burst is an arch
    octaves -= 0.3 * rng.normal(-0.1, 0.35)  # the whole laugh lies a little higher or lower
    octaves += _wander(frames, 2.5, rng.uniform(0.01, 0.15), rng)
    voiced = rng.uniform(-25, 10) if rng.random() < 0.85 else 20
    breath = voiced + rng.normal(0, 4, numbers[-1] + 1)[numbers] - rng.uniform(0, 1) * pulses
    odd = rng.choice(3, numbers[-1] + 1, p=[0.76, 0.12, 0.12])[numbers]  # 1: a gasp; 2: a squeal
    breath += 25 * (odd == 1)
    octaves += rng.uniform(0.3, 1.1) * (odd == 2)
    levels = pulses + np.linspace(0, rng.normal(-5, 5), frames)
    pitch = _between(100, 800, rng) * 2 ** ndimage.uniform_filter1d(octaves, 3)
    return Score(pitch, levels, breath, rng.choice([0, rng.uniform(0, 0.7)]), rng.uniform(0, 0.7))


def _pulses(frames: int, rng: Generator) -> tuple[Doubles, np.ndarray]:
    """A laugh's rhythm: each frame's level in dB, and the number of its burst."""
    beat, depth = FRAME_RATE / rng.uniform(3.5, 8.5), rng.uniform(6, 60)
    beat *= rng.choice([1, rng.uniform(1, 3)], p=[0.7, 0.3])  # a slow, scornful one
    lengths = beat * rng.normal(1, 0.12, frames) * rng.choice([1, 2.5], frames, p=[0.88, 0.12])
    turns = np.interp(np.arange(frames), np.cumsum([0, *lengths]), np.arange(frames + 1))
    numbers, rise, duty = turns.astype(int), rng.uniform(0.05, 0.25), rng.uniform(0.4, 0.85)
    sag = min(6 / depth, 0.3)
    shape = np.interp(turns % 1, [0, rise, duty * 0.7, duty, 1], [-1, 0, -sag, -0.7, -1])
    return depth * shape + rng.normal(0, 2.5, frames)[numbers], numbers


def _scream(rng: Generator) -> Score:
    frames = int(_between(40, 480, rng))
    lowest, highest = ((200, 700), (700, 1700), (1600, 3000))[rng.choice(3, p=[0.35, 0.5, 0.15])]
    pitch = _between(lowest, highest, rng)
    arch = _arch(frames, rng)
    octaves = rng.uniform(0.05, 0.7) * arch + _wander(frames, 12, rng.uniform(0.01, 0.1), rng)
    octaves += rng.choice([0, 0, 0.4]) * (_wander(frames, 15, 1, rng) > 0.8)  # the voice breaks
    octaves -= rng.uniform(0, 0.5) * np.linspace(0, 1, frames) ** rng.uniform(1, 4)  # and tires
    levels = rng.uniform(8, 30) * arch + _wander(frames, 6, 2, rng)
    breath = rng.uniform(-35, 0) + _wander(frames, 10, 4, rng)
    if rng.random() < 0.35:  # after its first moments it is hoarse, for a while or for good
        breath += rng.uniform(10, 35) * (1 + arch) * (_wander(frames, 30, 1, rng) > -0.7)
    roughness = rng.uniform(1, 3) if rng.random() < 0.35 else rng.random() ** 2
    return Score(pitch * 2**octaves, levels, breath, roughness, rng.uniform(0.6, 1))


def _cry(rng: Generator) -> Score:
    """A wail that shakes, and may break into sobs."""
    frames = int(rng.uniform(50, 260))
    arch, sobs = _arch(frames, rng), _pulses(frames, rng)[0]
    sobs *= np.clip(np.linspace(rng.uniform(-2, 0.5), rng.uniform(0, 2), frames), 0, 1)
    octaves = rng.uniform(0.1, 0.5) * arch + _wander(frames, 8, rng.uniform(0.03, 0.15), rng)
    octaves += np.linspace(0, rng.normal(-0.2, 0.3), frames) + 0.005 * sobs
    levels = rng.uniform(10, 25) * arch + _wander(frames, 5, 3, rng) + sobs
    breath = rng.uniform(-28, 0) + _wander(frames, 10, 6, rng) - 0.7 * sobs
    pitch = _between(250, 750, rng) * 2**octaves
    return Score(pitch, levels, breath, rng.uniform(0, 0.4), rng.uniform(0, 0.6))


def _cough(rng: Generator) -> Score:
    """One to four blasts of breath, each with a little voice at its start and its end."""
    levels, breath = [], []
    for _ in range(rng.integers(1, 5)):
        at = np.linspace(0, 1, int(rng.uniform(20, 50)))
        peaks = [0, -rng.uniform(4, 16), -rng.uniform(8, 20), -rng.uniform(0, 18), -45]
        levels.append(np.interp(at, [0.04, 0.25, 0.5, 0.65, 1], peaks) + rng.normal(0, 3))
        voice = [rng.uniform(-3, 12), 15, rng.uniform(-12, 10)]
        breath.append(np.interp(at, [0.05, 0.35, 0.65], voice))
    frames = sum(map(len, levels))
    pitch = _between(150, 450, rng) * 2 ** _wander(frames, 5, 0.2, rng)
    return Score(pitch, np.hstack(levels), np.hstack(breath), rng.uniform(0.5, 1), rng.random())


def _yawn(rng: Generator) -> Score:
    """A long, breathy sigh that falls in pitch."""
    frames = int(rng.uniform(70, 300))
    arch = _arch(frames, rng)
    octaves = np.linspace(0, -rng.uniform(0.2, 1.3), frames) + _wander(frames, 15, 0.08, rng)
    levels = rng.uniform(12, 30) * arch + _wander(frames, 12, 3, rng)
    breath = rng.uniform(-28, 5) + _wander(frames, 20, 7, rng) - 12 * arch
    pitch = _between(140, 520, rng) * 2 ** (octaves + 0.3 * arch)
    return Score(pitch, levels, breath, rng.uniform(0, 0.5), 0)


def _note(rng: Generator) -> Score:
    frames = int(rng.uniform(80, 400))
    levels = 20 * _arch(frames, rng) + _wander(frames, 20, 2, rng)
    pitch = melody(frames, _between(90, 1100, rng), rng)
    return Score(pitch, levels, np.full(frames, rng.uniform(-35, -12)), 0, rng.uniform(0, 0.6))


def _arch(frames: int, rng: Generator) -> Doubles:
    """From -1 up to about 0, and down again."""
    at = np.arange(frames)
    rise, fall = _between(1.5, frames / 5, rng), _between(3, frames / 3, rng)
    return -np.exp(-at / rise) - np.exp(-at[::-1] / fall)


def _wander(frames: int, slowness: float, size: float, rng: Generator) -> Doubles:
    """A random course with a deviation of about `size`."""
    steps = rng.normal(0, size * np.sqrt(3.5 * slowness), frames)
    return ndimage.gaussian_filter1d(steps, slowness)


def _between(low: float, high: float, rng: Generator) -> float:
    """Evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _fades(length: int, rng: Generator) -> Floats:
    at = np.arange(length, dtype=np.float32)
    return np.minimum(np.minimum(at / rng.uniform(50, 600), at[::-1] / rng.uniform(300, 2000)), 1)


def _decibels(audio: Floats) -> Doubles:
    frames = np.resize(audio, (max(len(audio) // HOP, 1), HOP))
    return 10 * np.log10(ndimage.uniform_filter1d(frames.var(axis=1), 2).clip(1e-12))
