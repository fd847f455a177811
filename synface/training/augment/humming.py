"""Synthesises humming: an m that is held on a tune, with the lips shut."""

import numpy as np
from numpy.random import Generator
from scipy import signal

from synface._support.arrays import Doubles, Floats
from synface.recognition.hmm import middle_state
from synface.timebase import HOP, SAMPLE_RATE
from synface.training.augment.draws import log_uniform
from synface.training.augment.dsp import fade_in_and_out, resonate
from synface.training.augment.overlap_add import find_periods, psola
from synface.training.augment.take import Take, held_phone_states
from synface.training.augment.voices import melody

CONTEXT_FRAMES = 12  # of speech that `hum` needs on each side of the middle of an m
_MIN_PHRASE_FRAMES = 20
# The lowest frequency, the highest frequency and the bandwidth of each nasal resonance, in Hz.
_NASAL_FORMANTS = ((220, 320, 90), (900, 1400, 300), (2000, 2500, 250))


def hum(speech: Floats, frames: int, phone: int, silence: int, rng: Generator) -> Take:
    """Return hummed phrases with pauses between them.

    Args:
        speech: 2 * CONTEXT_FRAMES frames with an m in the middle. If it has a clear pitch, the hum
            is usually in its voice. Otherwise the voice is synthetic.
        frames: The length of the result.
        phone: The index of the phone that labels the hum.
        silence: The index of the phone that labels the pauses.
        rng: The source of randomness.
    """
    sound = _unbroken_hum(speech, frames, rng)
    audio = np.zeros(frames * HOP, np.float32)
    states = np.full(frames, middle_state(silence), np.int16)
    start = int(rng.integers(60))
    while start < frames - _MIN_PHRASE_FRAMES:
        end = min(start + int(rng.uniform(30, 350)), frames)
        span = slice(start * HOP, end * HOP)
        envelope = fade_in_and_out((end - start) * HOP, rng.uniform(80, 900))
        audio[span] = sound[span] * envelope * rng.uniform(0.5, 1)
        states[start:end] = held_phone_states(phone, end - start)
        start = end + int(rng.integers(10, 70))
    return Take.from_synthetic(audio * np.float32(0.05 / (audio.std() + 1e-9)), states)


def _unbroken_hum(speech: Floats, frames: int, rng: Generator) -> Floats:
    """Return `frames` of a hummed tune, without pauses."""
    periods = find_periods(speech)
    is_voiced = periods[CONTEXT_FRAMES - 2 : CONTEXT_FRAMES + 2].all()
    if is_voiced and rng.random() < 0.75:
        pitch_hz = SAMPLE_RATE / periods[CONTEXT_FRAMES] * rng.choice([1, rng.uniform(0.85, 1.8)])
        # The place that is read wanders by up to 1.5 frames, so that the timbre varies.
        offsets = np.sin(np.cumsum(rng.uniform(0, 0.3, frames))) * rng.uniform(0, 1.5)
        target_periods = SAMPLE_RATE / melody(frames, pitch_hz, rng)
        return psola(speech, periods, (CONTEXT_FRAMES + offsets) * HOP, target_periods)
    tune_hz = melody(frames, log_uniform(85, 400, rng), rng)
    return _synthetic_hum(tune_hz, rng)


def _synthetic_hum(pitch_hz: Doubles, rng: Generator) -> Floats:
    """Filter a sawtooth as a nose would: one strong, low resonance, and weak ones above it."""
    cycles = np.cumsum(np.repeat(pitch_hz, HOP)) / SAMPLE_RATE
    sawtooth = 2 * (cycles % 1) - 1
    sound = sawtooth + rng.uniform(0, 0.05) * rng.standard_normal(len(cycles))
    for low_hz, high_hz, bandwidth_hz in _NASAL_FORMANTS:
        radius = np.exp(-np.pi * bandwidth_hz * rng.uniform(0.6, 1.6) / SAMPLE_RATE)
        angle = 2 * np.pi * rng.uniform(low_hz, high_hz) / SAMPLE_RATE
        sound = resonate(sound, radius, angle)
    # The closed mouth is a side branch, which adds an antiresonance.
    notch = signal.iirnotch(rng.uniform(700, 1200), rng.uniform(1, 6), fs=SAMPLE_RATE)
    return signal.lfilter(*notch, sound).astype(np.float32)
