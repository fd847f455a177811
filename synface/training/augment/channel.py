"""What happens to speech between the mouth and the program: rooms, noise, microphones, lines."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from scipy import signal

from synface._support.arrays import Doubles, Floats
from synface.audio.resampler import resample
from synface.evaluation.conditions import DIRECT_SAMPLES, from_direct_sound
from synface.timebase import SAMPLE_RATE

_LINE_RATE = 8_000
_PACKET = 160  # 20 ms


def change_speed(audio: Floats, twentieths: int) -> Floats:
    """Play at `twentieths` / 20 of the speed, pitch and formants included."""
    return resample(audio, SAMPLE_RATE * twentieths // 20)


def reverberate(audio: Floats, rooms: Sequence[Floats], rng: Generator) -> Floats:
    """Convolve with a measured or a synthetic room whose direct sound is at sample 0."""
    if rooms and rng.random() < 0.4:
        response = rooms[int(rng.integers(len(rooms)))]
        tail = response[np.argmax(np.abs(response)) :][:8000].astype(float)
    else:
        seconds = np.arange(6000) / SAMPLE_RATE
        tail = rng.standard_normal(6000) * 10 ** (-3 * seconds / rng.uniform(0.12, 0.7))
        tail = signal.lfilter([1], [1, -rng.uniform(0, 0.7)], tail)
    tail[:32] = 0
    tail *= 10 ** (-rng.uniform(0, 16) / 20) / (np.linalg.norm(tail) + 1e-9)
    tail[0] = 1
    return convolve(audio, tail)


def echo(audio: Floats, rooms: Sequence[Floats], rng: Generator) -> Floats:
    """A far microphone: a measured room at full strength, or one that rings for up to 1.5 s."""
    if rooms and rng.random() < 0.25:
        response = change_speed(rooms[int(rng.integers(len(rooms)))], int(rng.integers(15, 27)))
        start = np.argmax(np.abs(response) > 0.3 * np.abs(response).max())
        tail = response[start:][:SAMPLE_RATE].astype(float)
    else:
        seconds, ring = np.arange(SAMPLE_RATE) / SAMPLE_RATE, rng.uniform(0.25, 1.5)
        low = signal.lfilter([0.3], [1, -0.7], rng.standard_normal(SAMPLE_RATE))
        tail = low * 10 ** (-3 * seconds / ring)  # walls swallow the highs sooner
        tail += 0.4 * rng.standard_normal(SAMPLE_RATE) * 10 ** (-5 * seconds / ring)
        tail[rng.integers(30, 700, 8)] += rng.normal(0, 4, 8)  # early reflections
        tail[: rng.integers(16, 160)] = 0
        tail *= 10 ** (rng.uniform(-5, 7) / 20) / np.linalg.norm(tail)
        tail[0] = 1
    return convolve(audio, tail / (np.linalg.norm(tail) + 1e-9))


def measured_room(rooms: Sequence[Floats], rng: Generator) -> Floats:
    """The response of one of `rooms`, from a desk microphone to a far one, at unit power."""
    response = rooms[int(rng.integers(len(rooms)))]
    if rng.random() < 0.6:  # a larger or a smaller room
        response = change_speed(response, int(rng.integers(15, 26)))
    response = from_direct_sound(response)[:SAMPLE_RATE]
    direct, tail = response[:DIRECT_SAMPLES], response[DIRECT_SAMPLES:]
    if (kind := rng.random()) < 0.25:  # without the colour of the loudspeaker that measured it
        direct[:], direct[0] = 0, 1
    elif kind < 0.65:  # with reflections from a desk and a screen, which notch the spectrum
        fading = np.exp(-np.arange(DIRECT_SAMPLES) / rng.uniform(4, 40))
        direct[:] = rng.normal(0, rng.uniform(0.1, 0.6), DIRECT_SAMPLES) * fading
        direct[0] = 1
    if rng.random() < 0.4:  # a room that booms
        boom = signal.lfilter([1], [1, -rng.uniform(0.5, 0.92)], tail)
        tail += boom * rng.uniform(0, 2) * np.linalg.norm(tail) / (np.linalg.norm(boom) + 1e-9)
    direct *= 10 ** (rng.triangular(-6, 3, 16) / 20) / (np.linalg.norm(direct) + 1e-9)
    tail /= np.linalg.norm(tail) + 1e-9
    return response / (np.linalg.norm(response) + np.float32(1e-9))


def convolve(audio: Floats, response: Floats) -> Floats:
    return signal.fftconvolve(audio, response.astype(np.float32))[: len(audio)]


def looped(sound: Floats, start: int, length: int) -> Floats:
    """From sample `start`, going round. It is faster than `take`, and `roll` would copy it all."""
    return np.resize(np.concatenate([sound[start:][:length], sound[:start][:length]]), length)


def excerpt(length: int, sounds: Sequence[Floats], rng: Generator) -> Floats:
    """A stretch of one of `sounds`, most often at another speed, at unit power."""
    sound = sounds[int(rng.integers(len(sounds)))]
    start = int(rng.integers(len(sound)))
    twentieths = int(rng.integers(13, 30)) if rng.random() < 0.6 else 20
    sound = looped(sound, start, length * twentieths // 20 + 2)
    if twentieths != 20:
        sound = change_speed(sound, twentieths)
    return sound[:length] / (sound[:length].std() + np.float32(1e-5))


def background(length: int, noises: Sequence[Floats], rng: Generator) -> Floats:
    """Recorded or synthetic noise at unit power."""
    if noises and rng.random() < 0.8:
        return excerpt(length, noises, rng)
    sound = _synthetic_noise(length, rng).astype(np.float32)
    return sound / (sound.std() + np.float32(1e-5))


def _synthetic_noise(length: int, rng: Generator) -> Doubles:
    sound = signal.lfilter([1], [1, -rng.uniform(-0.2, 0.995)], rng.standard_normal(length))
    sound /= sound.std()
    seconds, kind = np.arange(length) / SAMPLE_RATE, rng.integers(5)
    if kind == 0:  # mains hum
        sound += 5 * signal.sawtooth(2 * np.pi * rng.choice([50, 60]) * seconds, rng.random())
    elif kind == 1:  # beeps, dial and ring tones
        tones = sum(np.sin(2 * np.pi * f * seconds) for f in rng.uniform(330, 1700, 2))
        sound += rng.uniform(5, 300) * tones * (np.sin(rng.uniform(0.5, 30) * seconds) > 0)
    elif kind == 2:  # keys and clicks
        hits = (rng.random(length) < rng.uniform(1, 8) / SAMPLE_RATE) * rng.uniform(0.2, 1, length)
        sound *= 0.01 + signal.lfilter([1], [1, -rng.uniform(0.98, 0.998)], hits)
    elif kind == 3:  # breaths and gusts
        sound *= 0.02 + np.maximum(np.sin(rng.uniform(1, 4) * seconds + rng.uniform(0, 6)), 0) ** 2
    return sound


def equalise(audio: Floats, rng: Generator) -> Floats:
    """Three random peaks or dips, a tilt, and sometimes a cheap microphone's band limit."""
    sections = [[1, rng.uniform(-0.5, 0.5), 0, 1, 0, 0]]
    for hertz in np.exp(rng.uniform(np.log(100), np.log(7000), 3)):
        angle, gain = 2 * np.pi * hertz / SAMPLE_RATE, 10 ** (rng.normal(0, 5) / 40)
        width, middle = np.sin(angle) / rng.uniform(1, 4), -2 * np.cos(angle)
        row = [
            1 + width * gain,
            middle,
            1 - width * gain,
            1 + width / gain,
            middle,
            1 - width / gain,
        ]
        sections.append([value / row[3] for value in row])
    if rng.random() < 0.2:
        sections.extend(_band(int(rng.integers(1, 6)) * 50, int(rng.integers(8, 16)) * 500, 4, 2))
    return signal.sosfilt(np.array(sections), audio).astype(np.float32)


def telephone(audio: Floats, loss: float, rng: Generator) -> Floats:
    """Through 8 kHz, a band-pass, G.711 and lost packets, and back as the engine would do it."""
    line = resample(audio, SAMPLE_RATE, _LINE_RATE)
    if rng.random() < 0.85:
        low, high = rng.choice([150, 250, 300, 300, 350]), rng.choice([3200, 3400, 3400, 3600])
        band = _band(int(low), int(high), int(rng.choice([2, 4, 4, 6, 8])), 1)
        line = (signal.sosfiltfilt if rng.random() < 0.3 else signal.sosfilt)(band, line)
        line = line.astype(np.float32)
    if rng.random() < 0.85:  # mu-law: 16 steps in each of 8 octaves
        biased = np.minimum(np.abs(line) * 32768, 32635) + 132
        step = np.ldexp(np.float32(1), np.frexp(biased)[1] - 5)
        line = np.sign(line) * ((biased // step + 0.5) * step - 132) / 32768
    for packet in np.flatnonzero(rng.random(len(line) // _PACKET) < loss):
        if packet > 1:
            _conceal(line, int(packet) * _PACKET, rng)
    return resample(line, _LINE_RATE)[: len(audio)]


def _conceal(line: Floats, at: int, rng: Generator) -> None:
    """Replace a packet with silence or with repeats of the last pitch period."""
    past = line[at - 2 * _PACKET : at]
    period = 120 - int(np.argmax(np.correlate(past[-_PACKET - 120 : -20], past[-_PACKET:])))
    line[at : at + _PACKET] = np.resize(past[-period:], _PACKET) * (rng.random() < 0.75)


@lru_cache
def _band(low: int, high: int, order: int, multiple: int) -> Doubles:
    return signal.butter(order, [low, high], "bandpass", fs=multiple * _LINE_RATE, output="sos")
