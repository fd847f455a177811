"""Playback and transmission: changes of speed, excerpts, microphones and telephone lines."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from scipy import signal

from synface._support.arrays import Doubles, Floats
from synface.audio.resampler import resample
from synface.timebase import SAMPLE_RATE
from synface.training.augment.draws import log_uniform_array, pick

NORMAL_SPEED = 20  # a speed is a whole number of twentieths, so that resampling ratios are simple

_EQUALISER_SAMPLES = 2048  # within which its ringing dies away
_LINE_RATE = 8_000  # Hz
# These count samples at the line's rate.
_PACKET_SAMPLES = 160  # 20 ms
_MIN_PERIOD = 20  # of the pitch, when a lost packet is concealed
_MAX_PERIOD = 120
# G.711's constants, on the scale of 16-bit samples.
_MU_LAW_CLIP = 32635
_MU_LAW_BIAS = 132


def change_speed(audio: Floats, speed: int) -> Floats:
    """Play audio `speed` / NORMAL_SPEED times as fast. Pitch and formants move with the tempo."""
    return resample(audio, SAMPLE_RATE * speed // NORMAL_SPEED)


def looped(sound: Floats, start: int, length: int) -> Floats:
    """Return `length` samples from sample `start`, wrapping round at the end of the sound."""
    # This is faster than np.take, and np.roll would copy the whole sound.
    return np.resize(np.concatenate([sound[start:][:length], sound[:start][:length]]), length)


def excerpt(length: int, sounds: Sequence[Floats], rng: Generator) -> Floats:
    """Return a random stretch of one of `sounds` at unit power, most often at another speed."""
    sound = pick(sounds, rng)
    start = int(rng.integers(len(sound)))
    speed = int(rng.integers(13, 30)) if rng.random() < 0.6 else NORMAL_SPEED
    sound = looped(sound, start, length * speed // NORMAL_SPEED + 2)
    if speed != NORMAL_SPEED:
        sound = change_speed(sound, speed)
    sound = sound[:length]
    return sound / (sound.std() + np.float32(1e-5))


def equalise(audio: Floats, rng: Generator) -> Floats:
    """Apply a random tilt, three peaks or dips, and sometimes a cheap microphone's band limit."""
    return signal.sosfilt(_random_equaliser(rng), audio).astype(np.float32)


def equaliser_response(rng: Generator) -> Floats:
    """Return the impulse response of a filter that `equalise` might apply."""
    return equalise(signal.unit_impulse(_EQUALISER_SAMPLES), rng)


def _random_equaliser(rng: Generator) -> Doubles:
    tilt = [1, rng.uniform(-0.5, 0.5), 0, 1, 0, 0]
    sections = [tilt]
    for centre_hz in log_uniform_array(100, 7000, 3, rng):
        gain_db = rng.normal(0, 5)
        quality = rng.uniform(1, 4) / 2
        sections.append(_peaking_biquad(centre_hz, gain_db, quality))
    if rng.random() < 0.2:
        low_hz = int(rng.integers(1, 6)) * 50
        high_hz = int(rng.integers(8, 16)) * 500
        sections.extend(_band_pass(low_hz, high_hz, 4, SAMPLE_RATE))
    return np.array(sections)


def telephone(audio: Floats, packet_loss: float, rng: Generator) -> Floats:
    """Send audio down a telephone line, and resample it back as the engine would.

    The line runs at 8 kHz, and usually has a band-pass and G.711. Each 20 ms packet is lost with
    the probability `packet_loss`.
    """
    line = resample(audio, SAMPLE_RATE, _LINE_RATE)
    if rng.random() < 0.85:
        low_hz = int(rng.choice([150, 250, 300, 300, 350]))
        high_hz = int(rng.choice([3200, 3400, 3400, 3600]))
        order = int(rng.choice([2, 4, 4, 6, 8]))
        sections = _band_pass(low_hz, high_hz, order, _LINE_RATE)
        apply_filter = signal.sosfiltfilt if rng.random() < 0.3 else signal.sosfilt
        line = apply_filter(sections, line).astype(np.float32)
    if rng.random() < 0.85:
        line = _quantise_mu_law(line)
    is_lost = rng.random(len(line) // _PACKET_SAMPLES) < packet_loss
    for packet in np.flatnonzero(is_lost):
        if packet > 1:  # concealment needs two packets of history
            _conceal_packet(line, int(packet) * _PACKET_SAMPLES, rng)
    return resample(line, _LINE_RATE)[: len(audio)]


def _peaking_biquad(centre_hz: float, gain_db: float, quality: float) -> list[float]:
    """Return a peaking equaliser as one second-order section: b0, b1, b2, 1, a1, a2."""
    angle = 2 * np.pi * centre_hz / SAMPLE_RATE
    root_gain = 10 ** (gain_db / 40)
    alpha = np.sin(angle) / (2 * quality)
    middle = -2 * np.cos(angle)
    numerator = [1 + alpha * root_gain, middle, 1 - alpha * root_gain]
    denominator = [1 + alpha / root_gain, middle, 1 - alpha / root_gain]
    return [coefficient / denominator[0] for coefficient in numerator + denominator]


def _quantise_mu_law(line: Floats) -> Floats:
    """Round samples as G.711's mu-law does: to 16 steps in each of 8 octaves of amplitude."""
    biased = np.minimum(np.abs(line) * 32768, _MU_LAW_CLIP) + _MU_LAW_BIAS
    exponent = np.frexp(biased)[1]
    step = np.ldexp(np.float32(1), exponent - 5)
    magnitude = (biased // step + 0.5) * step - _MU_LAW_BIAS
    return np.sign(line) * magnitude / 32768


def _conceal_packet(line: Floats, start: int, rng: Generator) -> None:
    """Overwrite the packet at sample `start` with repeats of the last pitch period, or silence."""
    history = line[start - 2 * _PACKET_SAMPLES : start]
    last_packet = history[-_PACKET_SAMPLES:]
    earlier = history[-_PACKET_SAMPLES - _MAX_PERIOD : -_MIN_PERIOD]
    period = _MAX_PERIOD - int(np.argmax(np.correlate(earlier, last_packet)))
    repeats = np.resize(history[-period:], _PACKET_SAMPLES)
    is_repeated = rng.random() < 0.75
    line[start : start + _PACKET_SAMPLES] = repeats * is_repeated


@lru_cache
def _band_pass(low_hz: int, high_hz: int, order: int, sample_rate: int) -> Doubles:
    """Return a Butterworth band-pass as second-order sections."""
    return signal.butter(order, [low_hz, high_hz], "bandpass", fs=sample_rate, output="sos")
