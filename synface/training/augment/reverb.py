"""Reverberation, from measured or synthetic room impulse responses.

`rooms` is always a list of measured responses. Every response that is applied has its direct sound
at the start, so that the labels keep their times.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import signal

from synface._support.arrays import Doubles, Floats
from synface.evaluation.conditions import DIRECT_SAMPLES, from_direct_sound
from synface.timebase import SAMPLE_RATE
from synface.training.augment.channel import change_speed
from synface.training.augment.draws import pick
from synface.training.augment.dsp import db_to_gain, one_pole, sample_times

_MEASURED_TAIL_SAMPLES = 8000
_SYNTHETIC_TAIL_SAMPLES = 6000
_PRE_DELAY_SAMPLES = 32  # between the direct sound and the first reflection


def mild_room(rooms: Sequence[Floats], rng: Generator) -> Floats:
    """Return a response with a measured or a synthetic tail, 0 to 16 dB under the direct sound."""
    if rooms and rng.random() < 0.4:
        measured = pick(rooms, rng)
        peak = np.argmax(np.abs(measured))
        response = measured[peak:][:_MEASURED_TAIL_SAMPLES].astype(float)
    else:
        seconds = sample_times(_SYNTHETIC_TAIL_SAMPLES)
        noise = rng.standard_normal(_SYNTHETIC_TAIL_SAMPLES)
        rt60 = rng.uniform(0.12, 0.7)
        response = one_pole(noise * 10 ** (-3 * seconds / rt60), rng.uniform(0, 0.7))
    response[:_PRE_DELAY_SAMPLES] = 0
    drr_db = rng.uniform(0, 16)  # the direct-to-reverberant ratio
    response *= db_to_gain(-drr_db) / (np.linalg.norm(response) + 1e-9)
    response[0] = 1
    return response.astype(np.float32)


def far_room(rooms: Sequence[Floats], rng: Generator) -> Floats:
    """Return a measured room at full strength, or a synthetic one that rings for up to 1.5 s."""
    if rooms and rng.random() < 0.25:
        measured = pick(rooms, rng)
        resized = change_speed(measured, int(rng.integers(15, 27)))
        onset = np.argmax(np.abs(resized) > 0.3 * np.abs(resized).max())
        response = resized[onset:][:SAMPLE_RATE].astype(float)
    else:
        response = _synthetic_far_response(rng)
    return (response / (np.linalg.norm(response) + 1e-9)).astype(np.float32)


def measured_room(rooms: Sequence[Floats], rng: Generator) -> Floats:
    """Return a random variation on one of `rooms`, with unit energy and up to 1 s long.

    Its direct-to-reverberant ratio lies between -6 dB, as at a far microphone, and 16 dB, as at one
    on the desk.
    """
    response = pick(rooms, rng)
    if rng.random() < 0.6:  # a larger or a smaller room
        response = change_speed(response, int(rng.integers(15, 26)))
    response = from_direct_sound(response)[:SAMPLE_RATE]
    # These two are views, so the changes below go into `response`.
    direct = response[:DIRECT_SAMPLES]
    tail = response[DIRECT_SAMPLES:]
    kind = rng.random()
    if kind < 0.25:  # without the colour of the loudspeaker that measured it
        direct[:] = 0
        direct[0] = 1
    elif kind < 0.65:  # with reflections from a desk and a screen, which notch the spectrum
        decay = np.exp(-np.arange(DIRECT_SAMPLES) / rng.uniform(4, 40))
        strength = rng.uniform(0.1, 0.6)
        direct[:] = rng.normal(0, strength, DIRECT_SAMPLES) * decay
        direct[0] = 1
    if rng.random() < 0.4:  # a room that booms
        boom = one_pole(tail, rng.uniform(0.5, 0.92))
        tail += boom * rng.uniform(0, 2) * np.linalg.norm(tail) / (np.linalg.norm(boom) + 1e-9)
    drr_db = rng.triangular(-6, 3, 16)
    direct *= db_to_gain(drr_db) / (np.linalg.norm(direct) + 1e-9)
    tail /= np.linalg.norm(tail) + 1e-9
    return response / (np.linalg.norm(response) + np.float32(1e-9))


def convolve(audio: Floats, response: Floats | Doubles) -> Floats:
    """Convolve audio with an impulse response, and keep its length."""
    return signal.fftconvolve(audio, response.astype(np.float32))[: len(audio)]


def _synthetic_far_response(rng: Generator) -> Doubles:
    """Return 1 s of response, with a tail from 5 dB under the direct sound to 7 dB over it."""
    seconds = sample_times(SAMPLE_RATE)
    rt60 = rng.uniform(0.25, 1.5)
    lows = signal.lfilter([0.3], [1, -0.7], rng.standard_normal(SAMPLE_RATE))
    response = lows * 10 ** (-3 * seconds / rt60)
    # Walls absorb the high frequencies sooner.
    response += 0.4 * rng.standard_normal(SAMPLE_RATE) * 10 ** (-5 * seconds / rt60)
    early_reflections = rng.integers(30, 700, 8)
    response[early_reflections] += rng.normal(0, 4, 8)
    pre_delay = rng.integers(16, 160)
    response[:pre_delay] = 0
    response *= db_to_gain(rng.uniform(-5, 7)) / np.linalg.norm(response)
    response[0] = 1
    return response
