"""What programs and lines do to a voice: gates, gain control, noise suppression and codecs."""

import io

import numpy as np
import soundfile
from numpy.random import Generator
from scipy import ndimage, signal

from synface._support.arrays import Doubles, Floats
from synface.audio.resampler import resample
from synface.timebase import HOP, SAMPLE_RATE
from synface.training.augment.spectra import analyse, resynthesise
from synface.training.augment.take import Take

_GUESSED_FRAMES = 10  # of speech behind a shut gate keep their labels; after that it is rest


def gate(take: Take, rest: int, rng: Generator) -> Take:
    """Shut off whatever is 15 to 38 dB under the peaks, weak consonants included."""
    levels = _decibels(take.audio)
    above = levels > levels.max() - rng.uniform(15, 38)
    is_open = _lately(above, int(rng.choice([1, 1, 3, 8, 15])))
    floor = rng.choice([0, 0, 10 ** -rng.uniform(1, 2)])
    if not floor:
        take.relabel(~_lately(is_open, _GUESSED_FRAMES), rest)
    return take._replace(audio=_apply(take.audio, np.where(is_open, 1, floor)))


def step_level(audio: Floats, rng: Generator) -> Floats:
    """One to three sudden changes of level, as when a speaker turns away or a fader moves."""
    decibels = np.zeros(len(audio) // HOP)
    for frame in rng.integers(len(decibels), size=rng.integers(1, 4)):
        decibels[frame:] = rng.uniform(-22, 12) if decibels[frame] else -rng.uniform(8, 32)
    return _apply(audio, 10 ** (decibels[:: rng.choice([1, -1])] / 20))


def interrupt(take: Take, noise: Floats, rest: int, rng: Generator) -> Take:
    """Put up to 1.5 s of `noise`, 10 to 35 dB louder than the speech, in its place."""
    start = int(rng.choice([0, int(rng.integers(len(take.states) // 2))]))
    end = min(start + int(rng.integers(20, 150)), len(take.states))
    gain = np.float32(10 ** (-rng.uniform(10, 35) / 20))
    audio, span = take.audio * gain, slice(start * HOP, end * HOP)
    audio[span] = noise[span] * np.float32(take.audio.std() / (noise[span].std() + 1e-3))
    take.relabel(slice(start, end), rest)
    return take._replace(audio=audio)


def control_gain(audio: Floats, rng: Generator) -> Floats:
    """A compressor or a phone's automatic gain: quick to turn down, slow to turn up."""
    levels = _decibels(audio)
    fall = rng.uniform(0.05, 1.2) * np.arange(len(levels))
    peaks = np.maximum.accumulate(levels + fall) - fall
    lift = np.minimum(levels.max() - peaks, rng.uniform(12, 30)) * rng.uniform(0.5, 1)
    return _apply(audio, 10 ** ((lift - lift.mean()) / 20))


def suppress_noise(audio: Floats, rng: Generator) -> Floats:
    """Spectral subtraction, overdone as in calls: it leaves holes and twitters."""
    spectra = analyse(audio)
    power = spectra.real**2 + spectra.imag**2
    noise = np.quantile(power[::4], rng.uniform(0.25, 0.55), axis=0) * rng.uniform(1, 5)
    memory = rng.uniform(0, 0.6)
    recent = signal.lfilter([1 - memory], [1, -memory], power, axis=0)
    gains = np.maximum(1 - noise / (recent + 1e-15), 10 ** -rng.uniform(0.6, 2))
    return resynthesise(spectra * gains.astype(np.float32), len(audio))


def encode_and_decode(audio: Floats, rng: Generator) -> Floats:
    """Through a real codec: GSM, 24 kbit/s ADPCM, or Opus at 6 to 11 kbit/s."""
    container, codec, rate = (
        ("WAV", "GSM610", 8_000),
        ("AU", "G723_24", 8_000),
        ("OGG", "OPUS", 8_000),
        ("OGG", "OPUS", 16_000),
    )[rng.choice(4, p=[0.5, 0.1, 0.25, 0.15])]
    squeeze = rng.uniform(0.98, 1) if codec == "OPUS" else None
    file, line = io.BytesIO(), resample(audio, SAMPLE_RATE, rate).clip(-0.99, 0.99)
    soundfile.write(file, line, rate, codec, format=container, compression_level=squeeze)
    file.seek(0)
    return resample(soundfile.read(file, len(line), dtype="float32", fill_value=0)[0], rate)


def _decibels(audio: Floats) -> Doubles:
    return 10 * np.log10(audio.reshape(-1, HOP).var(axis=1) + 1e-12)


def _lately(flags: np.ndarray, frames: int) -> np.ndarray:
    """Whether each frame, or one of the `frames` - 1 before it, is flagged."""
    return ndimage.maximum_filter1d(flags, frames, origin=(frames - 1) // 2, mode="nearest")


def _apply(audio: Floats, gains: Doubles) -> Floats:
    middles = (np.arange(len(gains)) + 0.5) * HOP
    return audio * np.interp(np.arange(len(audio)), middles, gains).astype(np.float32)
