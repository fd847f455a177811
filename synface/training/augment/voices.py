"""The corpus's speech in other voices: high, low, changed, sung, whispered or hurried.

Each function is given more speech than it needs, and returns `frames` frames.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, signal

from synface._support.arrays import Doubles, Floats
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE
from synface.training.augment.channel import change_speed
from synface.training.augment.overlap_add import find_periods, psola, wsola
from synface.training.augment.spectra import analyse, resynthesise
from synface.training.augment.take import Take

LOWEST_PITCH, HIGHEST_PITCH = 70.0, 700.0
FASTEST = 1.7  # times the speaker's own tempo
Tune = Callable[[Doubles], Doubles]  # the speaker's own hertz in each frame -> the new ones


def hurry(take: Take, frames: int, rng: Generator) -> Take:
    """Fast speech, or now and then slow, in the same voice."""
    tempo = rng.uniform(1.15, FASTEST) if rng.random() < 0.75 else rng.uniform(0.65, 0.85)
    audio, sources = wsola(take.audio, tempo, frames, int(rng.integers(130, 260)))
    return take.retimed(audio, sources // HOP)


def shift(take: Take, frames: int, rng: Generator) -> Take:
    """A voice changer: pitch and formants move together, from 9 semitones down to 12 up."""
    semitones = -rng.uniform(2.5, 9) if rng.random() < 0.45 else rng.triangular(2.5, 6, 12.5)
    twentieths = round(20 * 2 ** (semitones / 12))
    step = int(rng.uniform(200, 1200))
    if rng.random() < 0.5:  # programs differ in which of the two steps comes first
        audio, sources = wsola(change_speed(take.audio, twentieths), 20 / twentieths, frames, step)
        return take.retimed(audio, sources * twentieths // (20 * HOP))
    slow, sources = wsola(take.audio, 20 / twentieths, frames * twentieths // 20 + 2, step)
    chosen = ((np.arange(frames) + 0.5) * twentieths / 20).astype(int)
    return take.retimed(change_speed(slow, twentieths), sources[chosen] // HOP)


def revoice(take: Take, frames: int, rng: Generator) -> Take:
    """Another speaker, calm or excited: pitch and formants move apart."""
    pitch = _any_pitch(rng)

    def tune(own: Doubles) -> Doubles:
        return pitch * (own / np.median(own)).clip(0.6, 1.7) ** rng.uniform(0.5, 1.6)

    return _speak(take, np.arange(0.5, frames, dtype=np.float64), pitch, tune, rng)


def sing(take: Take, frames: int, vowels: Sequence[int], rng: Generator) -> Take:
    """Long vowels on the notes of a tune. `vowels` are the HMM states that may be held."""
    lengths = np.full(len(take.states), rng.uniform(1, 1.4))
    runs, count = ndimage.label(np.isin(take.states, vowels))
    held = np.exp(rng.uniform(np.log(8), np.log(130), count + 1)) / np.bincount(runs).clip(1)
    lengths = np.where(runs > 0, np.maximum(held[runs], 1), lengths)
    places = np.interp(np.arange(frames) + 0.5, np.cumsum([0, *lengths]), range(len(lengths) + 1))
    pitch = _any_pitch(rng)
    return _speak(take, places, pitch, lambda _: melody(frames, pitch, rng), rng)


def melody(frames: int, pitch: float, rng: Generator) -> Doubles:
    """Hertz in each frame: level notes around `pitch`, with glides, vibrato and unsteadiness."""
    steps = rng.integers(-5, 6, frames)
    notes = steps[np.cumsum(rng.random(frames) < rng.uniform(0.003, 0.03))].astype(float)
    notes = ndimage.uniform_filter1d(notes, int(rng.integers(3, 14)))
    turns = 2 * np.pi * rng.uniform(4.5, 7) * np.arange(frames) / FRAME_RATE
    notes += rng.choice([0, rng.uniform(0.1, 0.9)]) * np.sin(turns)
    notes += ndimage.gaussian_filter1d(rng.normal(0, rng.uniform(0.1, 0.7), frames), 3)
    return pitch * 2 ** (notes / 12)


def whisper(take: Take, frames: int, rng: Generator) -> Take:
    """Noise under the speech's spectral envelope; sometimes with some voice left, as if hoarse."""
    audio = take.audio[: frames * HOP]
    power = np.abs(analyse(audio)) ** 2
    correlations = fft.irfft(power)
    lags = np.minimum(np.arange(correlations.shape[1]), np.arange(correlations.shape[1], 0, -1))
    # A lag window smooths away the harmonics, and keeps the formants.
    smooth = fft.rfft(correlations * np.exp(-((lags / rng.uniform(28, 45)) ** 2))).real
    hertz = np.linspace(1, SAMPLE_RATE / 2, power.shape[1])
    thin = (1 + (rng.uniform(400, 1300) / hertz) ** 2) ** -rng.uniform(0.6, 1.5)
    noise = analyse(rng.standard_normal(len(audio), np.float32))
    breath = resynthesise(noise * np.sqrt(smooth.clip(0)) * thin, len(audio))
    breath *= audio.std() / (breath.std() + 1e-9)
    voice = rng.uniform(0.3, 2) if rng.random() < 0.25 else 0
    return take.retimed((breath + voice * audio).astype(np.float32), np.arange(frames))


def _any_pitch(rng: Generator) -> float:
    """Mostly the high ones, which the corpus lacks."""
    low = 250 if rng.random() < 0.55 else LOWEST_PITCH
    return float(np.exp(rng.uniform(np.log(low), np.log(0.9 * HIGHEST_PITCH))))


def _speak(take: Take, places: Doubles, pitch: float, tune: Tune, rng: Generator) -> Take:
    """Frame t says what the take says at frame `places[t]`, from a throat that suits `pitch`."""
    periods = find_periods(take.audio)
    voiced = np.flatnonzero(periods)
    if len(voiced) < 10:
        return take.retimed(take.audio, np.arange(len(places)))
    steady = np.interp(np.arange(len(periods)), voiced, ndimage.median_filter(periods[voiced], 5))
    sources = places.astype(int).clip(0, len(periods) - 1)
    is_held = np.bincount(sources, minlength=len(periods)) > 2  # and so must have a pitch
    periods, own = np.where(is_held, steady, periods), SAMPLE_RATE / steady[sources]
    formants = (pitch / np.median(own)) ** rng.uniform(0, 0.27) * rng.normal(1, 0.05)
    twentieths = int(np.clip(round(20 * formants), 15, 29))
    audio = change_speed(take.audio, twentieths)
    scale = 20 / twentieths
    frames = ((np.arange(len(audio) // HOP) + 0.5) / scale).astype(int).clip(0, len(periods) - 1)
    wanted = SAMPLE_RATE / tune(own).clip(0.85 * LOWEST_PITCH, 1.15 * HIGHEST_PITCH)
    out = psola(audio, periods[frames] * scale, places * HOP * scale, wanted)
    out = _at_levels(out, _power(take.audio)[sources])
    if rng.random() < 0.4:  # a raised voice is brighter
        bright = signal.lfilter([1, -rng.uniform(0.5, 0.95)], 1, out).astype(np.float32)
        out = _at_levels(bright, _power(out))
    return take.retimed(out, sources)


def _power(audio: Floats) -> Doubles:
    return ndimage.convolve1d(audio.reshape(-1, HOP).var(axis=1), [0.25, 0.5, 0.25]) + 1e-12


def _at_levels(audio: Floats, power: Doubles) -> Floats:
    gains = np.sqrt(power / _power(audio)).clip(0, 6)
    middles = (np.arange(len(gains)) + 0.5) * HOP
    return audio * np.interp(np.arange(len(audio)), middles, gains).astype(np.float32)
