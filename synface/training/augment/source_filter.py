"""A source-filter synthesiser for an open mouth: glottal pulses and breath, through formants."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from synface._support.arrays import Doubles, Floats
from synface.timebase import HOP, SAMPLE_RATE
from synface.training.augment.dsp import db_to_gain, frame_power, frames_to_samples
from synface.training.augment.stft import BIN_HZ, istft, spectral_envelope, stft

# The range of each formant of an open mouth, in Hz.
_FORMANT_RANGES = [(550, 950), (1000, 1750), (2300, 3000), (3300, 4000), (4300, 5200), (5600, 7000)]


class Controls(NamedTuple):
    """The synthesiser's parameters for one sound.

    Attributes:
        pitch_hz: The pitch in each frame.
        levels_db: The level in each frame. Only its differences matter.
        breath_db: The level of the breath noise over that of the voice, in each frame.
        roughness: From 0 to 1 for an ordinary voice. Towards 3 the vocal folds vibrate
            chaotically, and the harmonics blur into noise.
        strain: From 0 to 1. A raised voice is brighter, and may overload the microphone.
    """

    pitch_hz: Doubles
    levels_db: Doubles
    breath_db: Doubles
    roughness: float
    strain: float


def synthesise(controls: Controls, vowel: Floats | None, rng: Generator) -> Floats:
    """Return the sound that `controls` describe, with its loudest frames near unit power.

    It has the formants of `vowel`, which is a few frames of real speech, or else random ones.
    """
    frames = len(controls.pitch_hz)
    breath_share = frames_to_samples(1 / (1 + 10 ** (-controls.breath_db.clip(-60, 60) / 10)))
    pulses, phase = _glottal_source(controls, rng)
    puffs = 1 + np.float32(rng.uniform(0, 0.8)) * np.cos(phase)  # air flows as the folds open
    noise = rng.standard_normal(frames * HOP, np.float32) * puffs

    envelope_db = _random_envelope_db(rng) if vowel is None else _measured_envelope_db(vowel)
    tract = _vocal_tract(envelope_db, frames + 1, controls, rng)
    high_pass = (1 + (rng.uniform(200, 1200) / (BIN_HZ + 1)) ** 2) ** -rng.uniform(0.3, 1.2)
    breath_tract = tract ** rng.uniform(0.8, 1) * high_pass
    voice = _at_steady_power(_filter(pulses, tract))
    breath = _at_steady_power(_filter(noise, breath_tract))
    audio = voice * np.sqrt(1 - breath_share) + breath * np.sqrt(breath_share)

    fade_out_db = 12 * np.arange(frames)[::-1] - 48  # over the last four frames
    levels_db = np.minimum(controls.levels_db - controls.levels_db.max(), fade_out_db)
    audio *= frames_to_samples(db_to_gain(levels_db))
    if rng.random() < 0.4 * controls.strain:  # the microphone overloads
        audio = np.tanh(audio * np.float32(rng.uniform(0.3, 2)))
    return audio


def through_fixed_tract(sound: Floats, rng: Generator) -> Floats:
    """Give a sound the formants of a scream, but keep them still as no real mouth would."""
    controls = Controls(
        pitch_hz=np.full(1, rng.uniform(200, 1700)),
        levels_db=np.zeros(1),
        breath_db=np.zeros(1),
        roughness=0,
        strain=rng.random(),
    )
    tract = _vocal_tract(_random_envelope_db(rng), 1, controls, rng)
    return _filter(sound, tract ** rng.uniform(0.5, 1))


def _filter(sound: Floats, gains: Doubles) -> Floats:
    """Multiply a sound's short-time spectra by gains shaped (windows, bins) or (1, bins)."""
    return istft(stft(sound) * gains.astype(np.float32), len(sound))


def _at_steady_power(sound: Floats) -> Floats:
    """Scale a sound so that its power, averaged over 70 ms, is 1 throughout."""
    power = ndimage.uniform_filter1d(frame_power(sound), 7)
    return sound * frames_to_samples((power.clip(0) + 1e-12) ** -0.5)


def _glottal_source(controls: Controls, rng: Generator) -> tuple[Floats, Floats]:
    """Return a band-limited pulse train, and its phase in radians at each sample.

    Roughness comes and goes. It adds jitter, shimmer and a subharmonic.
    """
    frames = len(controls.pitch_hz)
    activity = ndimage.gaussian_filter1d(rng.normal(0, 5, frames), 8) + rng.uniform(0, 1.5)
    roughness = frames_to_samples(controls.roughness * activity.clip(0, 1))

    smooth_hz = frames_to_samples(controls.pitch_hz.clip(60, 3400))
    jitter_depth = rng.uniform(0.001, 0.008) + rng.uniform(0, 0.07) * np.minimum(roughness, 1)
    chaos_depth = rng.uniform(0.06, 0.16) * np.maximum(roughness - 0.8, 0)
    jitter = jitter_depth * _flutter(frames, 0.7, 4, rng)
    chaos = chaos_depth * _flutter(frames, 4, 12, rng)
    pitch_hz = smooth_hz * (1 + jitter + chaos)
    cycles = np.cumsum(pitch_hz, dtype=np.float64) / SAMPLE_RATE
    phase = (2 * np.pi * (cycles % 1)).astype(np.float32) + np.float32(1e-3)

    # The closed form of a sum of cosines, one for each harmonic under the Nyquist frequency.
    harmonics = np.floor(0.48 * SAMPLE_RATE / smooth_hz)
    pulses = np.sin((harmonics + 0.5) * phase) / (2 * np.sin(phase / 2) + 1e-9) - 0.5
    pulses = np.clip(pulses, -harmonics, harmonics)

    subharmonic_cycles = cycles / rng.choice([2, 2, 3, 4])
    subharmonic = np.cos(2 * np.pi * (subharmonic_cycles % 1)).astype(np.float32)
    period_doubling = rng.uniform(0, 0.9) * subharmonic
    shimmer = rng.uniform(0.1, 0.6) * _flutter(frames, 0.7, 4, rng)
    return pulses * (1 + np.minimum(roughness, 1.3) * (period_doubling + shimmer)), phase


def _flutter(frames: int, min_rate: float, max_rate: float, rng: Generator) -> Floats:
    """Return a curve through random values, of which there are `min_rate` to `max_rate` a frame."""
    count = max(int(frames * rng.uniform(min_rate, max_rate)), 2)
    knots = np.linspace(0, frames * HOP, count)
    values = rng.standard_normal(count)
    return np.interp(np.arange(frames * HOP), knots, values).astype(np.float32)


def _measured_envelope_db(vowel: Floats) -> Doubles:
    """Return a real vowel's spectral envelope, with a floor 60 dB under its peak."""
    mean_power = (np.abs(stft(vowel)) ** 2).mean(axis=0)
    envelope = spectral_envelope(mean_power, 35)
    return 10 * np.log10(envelope.clip(envelope.max() * 1e-6 + 1e-20))


def _random_envelope_db(rng: Generator) -> Doubles:
    """Return the spectral envelope of a random open vowel: formant peaks on a falling slope."""
    envelope_db = -rng.uniform(6, 14) * np.log2(1 + BIN_HZ / 500)
    for low_hz, high_hz in _FORMANT_RANGES:
        width_hz = rng.uniform(60, 200) + low_hz / 25
        height_db = rng.uniform(6, 22)
        centre_hz = rng.uniform(low_hz, high_hz)
        envelope_db += height_db / (1 + ((BIN_HZ - centre_hz) / width_hz) ** 2)
    return envelope_db


def _vocal_tract(envelope_db: Doubles, windows: int, controls: Controls, rng: Generator) -> Doubles:
    """Return the gains (windows, bins) of a vocal tract that moves a little about an envelope."""
    # A high voice has a short tract, and so higher formants.
    relative_pitch = np.median(controls.pitch_hz) / 200
    formant_scale = relative_pitch ** rng.uniform(0, 0.2) * rng.normal(1, 0.06)
    movement = ndimage.gaussian_filter1d(rng.normal(0, rng.uniform(0.1, 0.6), windows), 10)
    scales = formant_scale * np.exp(movement)
    gains_db = np.interp(BIN_HZ / scales[:, None], BIN_HZ, envelope_db)

    octaves = np.log2((BIN_HZ + 50) / 1200)
    tilt_db_per_octave = controls.strain * rng.uniform(2, 12) + rng.normal(-1, 2.5)
    gains_db += tilt_db_per_octave * np.minimum(octaves, rng.uniform(0.3, 1.7))
    roll_off_db_per_octave = rng.uniform(0, 25)
    corner_hz = rng.uniform(1500, 5000)
    gains_db -= roll_off_db_per_octave * np.log2(np.maximum(BIN_HZ / corner_hz, 1))
    if rng.random() < controls.strain - 0.3:  # a wide mouth's first two formants merge into one
        distance = (octaves - rng.uniform(-0.3, 0.7)) / rng.uniform(0.35, 1)
        gains_db += rng.uniform(8, 30) / (1 + distance**2)
    ripple_db = ndimage.gaussian_filter1d(rng.normal(0, 12, len(BIN_HZ)), 4)
    gains_db += ripple_db
    return db_to_gain(gains_db - gains_db.max())
