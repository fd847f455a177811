"""Held vowels, either stretched from speech or synthesised.

Read speech has none, and without them the network learns that any steady sound is silence.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import signal

from synface._support.arrays import Doubles, Floats, Ints, Shorts
from synface.recognition.hmm import middle_state
from synface.timebase import HOP, SAMPLE_RATE
from synface.training.augment.draws import log_uniform
from synface.training.augment.dsp import (
    db_to_gain,
    fade_in_and_out,
    one_pole,
    resonate,
    sample_times,
)
from synface.training.augment.take import Take, held_phone_states

_MIN_STEADY_FRAMES = 3  # in a vowel's middle state, for it to be stretched
_MIN_VOWEL_FRAMES = 20  # of a synthetic vowel
_UPPER_FORMANTS_HZ = (3400.0, 4400.0)  # which any synthetic vowel may have
_VOICING_THRESHOLD = 0.4  # of the autocorrelation at the pitch period, over that at lag 0
# These count samples.
_CROSSFADE = 80
_PITCH_HALF_WINDOW = 320
_MIN_PERIOD = 32  # 500 Hz
_MAX_PERIOD = 230  # 70 Hz


def stretch(take: Take, phones: Sequence[int], rng: Generator) -> Take:
    """Hold up to two of the take's `phones` for 0.3 to 3.5 s. The take grows by as much."""
    audio = take.audio
    source_frames = np.arange(len(take.states))
    chosen = rng.permutation(_stretchable_frames(take.states, phones))[:2]
    for frame in sorted(chosen, reverse=True):  # the later first, so that the other stays in place
        added_frames = int(rng.uniform(30, 350))
        start = frame * HOP
        held = _sustain(audio, start, added_frames * HOP + _CROSSFADE, rng)
        if held is not None:
            audio = _splice_in(audio, start, held)
            source_frames = np.insert(source_frames, frame, np.full(added_frames, frame))
    return take.retimed(audio, source_frames)


def synthesise(
    frames: int, formants: dict[int, list[float]], max_pitch_hz: float, silence: int, rng: Generator
) -> Take:
    """Return formant-synthesised vowels, with pauses between them.

    Args:
        frames: The length of the result.
        formants: Maps each vowel's phone index to its formants in a man's voice, in Hz.
        max_pitch_hz: Each vowel's pitch lies between 80 Hz and this.
        silence: The index of the phone that labels the pauses.
        rng: The source of randomness.
    """
    audio = np.zeros(frames * HOP, np.float32)
    states = np.full(frames, middle_state(silence), np.int16)
    start = int(rng.choice([0, int(rng.integers(60))]))
    while start < frames - _MIN_VOWEL_FRAMES:
        phone = int(rng.choice(list(formants)))
        duration = min(int(rng.uniform(40, 400)), frames - start)
        end = start + duration
        pitch_hz = log_uniform(80, max_pitch_hz, rng)
        audio[start * HOP : end * HOP] = _vowel(duration * HOP, formants[phone], pitch_hz, rng)
        states[start:end] = held_phone_states(phone, duration)
        start = end + int(rng.integers(10, 60))
    return Take.from_synthetic(audio, states)


def _stretchable_frames(states: Shorts, phones: Sequence[int]) -> Ints:
    """Return the central frame of each steady one of `phones` in the first 60% of a take."""
    edges = np.flatnonzero(np.diff(states, prepend=-1, append=-1))
    starts = edges[:-1]
    durations = np.diff(edges)
    is_steady = np.isin(states[starts], [middle_state(phone) for phone in phones])
    is_steady &= durations >= _MIN_STEADY_FRAMES
    centres = (starts + durations // 2)[is_steady]
    return centres[(centres > 5) & (centres < len(states) * 0.6)]


def _splice_in(audio: Floats, start: int, insert: Floats) -> Floats:
    """Insert a sound at sample `start`. Its two ends are crossfaded with the audio, in place."""
    fade = np.linspace(0, 1, _CROSSFADE, dtype=np.float32)
    replaced = audio[start : start + _CROSSFADE]
    insert[:_CROSSFADE] = insert[:_CROSSFADE] * fade + replaced * (1 - fade)
    insert[-_CROSSFADE:] = insert[-_CROSSFADE:] * (1 - fade) + replaced * fade
    return np.concatenate([audio[:start], insert, audio[start + _CROSSFADE :]])


def _sustain(audio: Floats, centre: int, length: int, rng: Generator) -> Floats | None:
    """Repeat the pitch period at sample `centre` for `length` samples. None if it is unvoiced."""
    window = audio[centre - _PITCH_HALF_WINDOW : centre + _PITCH_HALF_WINDOW]
    autocorrelation = np.correlate(window, window, "full")[len(window) - 1 :]
    period = _MIN_PERIOD + int(np.argmax(autocorrelation[_MIN_PERIOD:_MAX_PERIOD]))
    if autocorrelation[period] <= _VOICING_THRESHOLD * autocorrelation[0]:
        return None
    cycle_start = centre - period // 2
    peak = cycle_start + int(np.argmax(np.abs(audio[cycle_start : centre + period // 2])))
    grain = audio[peak - period : peak + period] * np.hanning(2 * period)
    if rng.random() < 0.3:  # a plain loop, as made in an audio editor
        loop = audio[centre : centre + period * int(rng.integers(1, 4))]
        held = np.resize(loop, length).astype(float)
    else:
        pitch_hz = SAMPLE_RATE / period * rng.choice(np.array([1.0, rng.uniform(0.8, 1.5)]))
        held = signal.oaconvolve(_glottal_pulses(length, pitch_hz, rng), grain, "same")
    held = held * window.std() / (held.std() + 1e-9)
    return (held * _level_drift(length, rng)).astype(np.float32)


def _vowel(length: int, formants_hz: list[float], pitch_hz: float, rng: Generator) -> Doubles:
    """Synthesise one vowel, by sending glottal pulses through a cascade of resonators."""
    formant_scale = rng.uniform(0.96, 1.06 if pitch_hz < 150 else 1.2)
    sound = _glottal_pulses(length, pitch_hz, rng)
    for _ in range(rng.integers(3)):  # the glottal source falls by 0 to 12 dB an octave
        sound = one_pole(sound, rng.uniform(0.7, 0.98))
    upper_formants_hz = _UPPER_FORMANTS_HZ[: rng.integers(3)]
    for number, formant_hz in enumerate([*formants_hz, *upper_formants_hz]):
        radius = np.exp(-np.pi * rng.uniform(50, 110) * (1 + number / 3) / SAMPLE_RATE)
        angle = 2 * np.pi * formant_hz * formant_scale * rng.normal(1, 0.04) / SAMPLE_RATE
        sound = resonate(sound, radius, angle)
    # A pole at 0 makes this the radiation from the lips. At 0.99 it only removes the offset.
    sound = signal.lfilter([1, -1], [1, -rng.choice([0.0, 0.99])], sound)
    envelope = fade_in_and_out(length, rng.uniform(20, 500))
    return 0.05 * sound / sound.std() * envelope * _level_drift(length, rng)


def _glottal_pulses(length: int, pitch_hz: float, rng: Generator) -> Doubles:
    """Return an impulse train: perfectly steady, or with vibrato, drift, shimmer and breath."""
    variation = rng.choice([0.0, rng.uniform(0.2, 1)], p=[0.3, 0.7])
    seconds = sample_times(length)
    vibrato = rng.uniform(0, 0.04) * np.sin(2 * np.pi * rng.uniform(4, 7) * seconds)
    drift = np.interp(seconds, np.linspace(0, seconds[-1], 4), [0, *rng.normal(0, 0.08, 3)])
    cycles = np.cumsum(pitch_hz * np.exp(variation * (vibrato + drift))) / SAMPLE_RATE
    # Each impulse is shared between two samples, so none may lie on the very last one.
    positions = np.interp(np.arange(0, cycles[-1]), cycles, np.arange(length) * (1 - 1 / length))
    amplitudes = 1 + variation * rng.normal(0, 0.05, len(positions))
    breath_gain = variation * rng.uniform(0, 0.01)
    sound = breath_gain * rng.standard_normal(length)
    whole = positions.astype(int)
    fraction = positions % 1
    sound[whole] += amplitudes * (1 - fraction)
    sound[whole + 1] += amplitudes * fraction
    return sound


def _level_drift(length: int, rng: Generator) -> Doubles:
    """Return a gain for each sample, which is 1 at both ends and may drift by a few decibels."""
    depth_db = rng.choice([0, 2])
    knots_db = depth_db * np.array([0, *rng.standard_normal(3), 0])
    return db_to_gain(np.interp(np.arange(length), np.linspace(0, length, 5), knots_db))
