"""Held vowels. Read speech has none, and without them a steady sound is learnt as silence."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import signal

from synface._support.arrays import Doubles, Floats
from synface.recognition.hmm import middle_state
from synface.timebase import HOP, SAMPLE_RATE
from synface.training.augment.take import Take

_SHORTEST_MIDDLE = 3  # frames of a vowel's middle state that make it steady enough to stretch
_FADE = 80


def stretch(take: Take, vowels: Sequence[int], rng: Generator) -> Take:
    """Hold up to two vowels for 0.3 to 3.5 s by repeating their pitch periods."""
    audio, states, sources = take.audio, take.states, np.arange(len(take.states))
    edges = np.flatnonzero(np.diff(states, prepend=-1, append=-1))
    starts, lengths = edges[:-1], np.diff(edges)
    steady = np.isin(states[starts], [middle_state(phone) for phone in vowels])
    steady &= lengths >= _SHORTEST_MIDDLE
    middles = (starts + lengths // 2)[steady]
    middles = middles[(middles > 5) & (middles < len(states) * 0.6)]
    for frame in sorted(rng.permutation(middles)[:2], reverse=True):
        frames, at = int(rng.uniform(30, 350)), frame * HOP
        held = sustain(audio, at, frames * HOP + _FADE, rng)
        if held is not None:
            fade = np.linspace(0, 1, _FADE, dtype=np.float32)
            after = audio[at : at + _FADE]
            held[:_FADE] = held[:_FADE] * fade + after * (1 - fade)
            held[-_FADE:] = held[-_FADE:] * (1 - fade) + after * fade
            audio = np.concatenate([audio[:at], held, audio[at + _FADE :]])
            sources = np.insert(sources, frame, np.full(frames, frame))
    return take.retimed(audio, sources)


def sustain(audio: Floats, at: int, length: int, rng: Generator) -> Floats | None:
    """`length` samples of the voiced sound at sample `at`; None if it has no clear pitch."""
    piece = audio[at - 320 : at + 320]
    match = np.correlate(piece, piece, "full")[len(piece) - 1 :]
    period = 32 + int(np.argmax(match[32:230]))
    if match[period] <= 0.4 * match[0]:
        return None
    peak = at - period // 2 + int(np.argmax(np.abs(audio[at - period // 2 : at + period // 2])))
    grain = audio[peak - period : peak + period] * np.hanning(2 * period)
    if rng.random() < 0.3:  # plain looping, as an editor would do it
        held = np.resize(audio[at : at + period * int(rng.integers(1, 4))], length).astype(float)
    else:
        pitch = SAMPLE_RATE / period * rng.choice(np.array([1.0, rng.uniform(0.8, 1.5)]))
        held = signal.oaconvolve(_pulses(length, pitch, rng), grain, "same")
    return (held * piece.std() / (held.std() + 1e-9) * _swell(length, rng)).astype(np.float32)


def synthesise(
    frames: int, formants: dict[int, list[float]], highest: float, silence: int, rng: Generator
) -> Take:
    """Formant-synthesised vowels with pauses between. `formants` are a man's, by phone."""
    audio = np.zeros(frames * HOP, np.float32)
    states = np.full(frames, middle_state(silence), np.int16)
    start = int(rng.choice([0, int(rng.integers(60))]))
    while start < frames - 20:
        phone = int(rng.choice(list(formants)))
        count = min(int(rng.uniform(40, 400)), frames - start)
        pitch = np.exp(rng.uniform(np.log(80), np.log(highest)))
        audio[start * HOP : (start + count) * HOP] = _vowel(
            count * HOP, formants[phone], pitch, rng
        )
        states[start : start + count] = middle_state(phone) + np.repeat(
            [-1, 0, 1], [3, count - 5, 2]
        )
        start += count + int(rng.integers(10, 60))
    return Take.made_up(audio, states)


def _vowel(length: int, formants: list[float], pitch: float, rng: Generator) -> Doubles:
    tract = rng.uniform(0.96, 1.06 if pitch < 150 else 1.2)
    sound = _pulses(length, pitch, rng)
    for _ in range(rng.integers(3)):  # the glottal source falls by 0 to 12 dB an octave
        sound = signal.lfilter([1], [1, -rng.uniform(0.7, 0.98)], sound)
    higher = [3400.0, 4400.0][: rng.integers(3)]
    for number, formant in enumerate([*formants, *higher]):
        radius = np.exp(-np.pi * rng.uniform(50, 110) * (1 + number / 3) / SAMPLE_RATE)
        angle = 2 * np.pi * formant * tract * rng.normal(1, 0.04) / SAMPLE_RATE
        sound = signal.lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], sound)
    sound = signal.lfilter([1, -1], [1, -rng.choice([0.0, 0.99])], sound)
    ramp = np.minimum(np.arange(length), np.arange(length)[::-1]) / rng.uniform(20, 500)
    return 0.05 * sound / sound.std() * np.minimum(ramp, 1) * _swell(length, rng)


def _pulses(length: int, pitch: float, rng: Generator) -> Doubles:
    """Glottal pulses: dead steady, or with vibrato, drift, shimmer and breath."""
    alive = rng.choice([0.0, rng.uniform(0.2, 1)], p=[0.3, 0.7])
    seconds = np.arange(length) / SAMPLE_RATE
    vibrato = rng.uniform(0, 0.04) * np.sin(2 * np.pi * rng.uniform(4, 7) * seconds)
    drift = np.interp(seconds, np.linspace(0, seconds[-1], 4), [0, *rng.normal(0, 0.08, 3)])
    cycles = np.cumsum(pitch * np.exp(alive * (vibrato + drift))) / SAMPLE_RATE
    times = np.interp(np.arange(0, cycles[-1]), cycles, np.arange(length) * (1 - 1 / length))
    heights = 1 + alive * rng.normal(0, 0.05, len(times))
    pulses = alive * rng.uniform(0, 0.01) * rng.standard_normal(length)
    whole, part = times.astype(int), times % 1
    pulses[whole] += heights * (1 - part)
    pulses[whole + 1] += heights * part
    return pulses


def _swell(length: int, rng: Generator) -> Doubles:
    decibels = rng.choice([0, 2]) * np.array([0, *rng.standard_normal(3), 0])
    return 10 ** (np.interp(np.arange(length), np.linspace(0, length, 5), decibels) / 20)
