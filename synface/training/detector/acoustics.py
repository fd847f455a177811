"""How a voice reaches the microphone: from near or far in a room, or out of a loudspeaker."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import signal

from synface._support.arrays import Doubles, Floats
from synface.evaluation.conditions import DIRECT_SAMPLES, from_direct_sound
from synface.timebase import SAMPLE_RATE
from synface.training.augment import channel, processing

_LENGTH = 12_000  # samples of an impulse response


@dataclass(frozen=True)
class Room:
    """An impulse response in two parts, each with unit energy."""

    direct: Floats  # (DIRECT_SAMPLES,)
    tail: Floats

    def record(self, audio: Floats, drr_db: float) -> Floats:
        """Return `audio` at a direct-to-reverberant ratio of `drr_db`, with its power unchanged."""
        response = np.concatenate([self.direct * 10 ** (drr_db / 20), self.tail], dtype=np.float32)
        recorded = signal.oaconvolve(audio, response)[: len(audio)]
        return recorded * (audio.std() / (recorded.std() + np.float32(1e-9)))


def draw_room(measured: Sequence[Floats], rng: Generator) -> Room:
    """Return one of the `measured` impulse responses, perhaps resized, or a synthetic one."""
    if measured and rng.random() < 0.7:
        chosen = measured[int(rng.integers(len(measured)))]
        if rng.random() < 0.6:
            chosen = channel.change_speed(chosen, int(rng.integers(15, 27)))
        response = from_direct_sound(chosen)[:_LENGTH].astype(float)
        if rng.random() < 0.4:  # without the colour of the loudspeaker that measured it
            response[:DIRECT_SAMPLES] = signal.unit_impulse(DIRECT_SAMPLES)
    else:
        response = _synthetic_response(rng)
    direct, tail = np.split(response, [DIRECT_SAMPLES])
    return Room(*((part / (np.linalg.norm(part) + 1e-9)) for part in (direct, tail)))


def _synthetic_response(rng: Generator) -> Doubles:
    """Sparse early reflections that thicken into a tail, whose highs die away sooner."""
    seconds = np.arange(_LENGTH) / SAMPLE_RATE
    rt60 = np.exp(rng.uniform(np.log(0.14), np.log(1.0)))
    density = np.minimum((seconds / rng.uniform(0.01, 0.08)) ** 2 + 0.01, 1)
    reflections = rng.standard_normal(_LENGTH) * (rng.random(_LENGTH) < density) / density**0.5
    lows = signal.lfilter([0.3], [1, -0.7], reflections)
    response = lows * 10 ** (-3 * seconds / rt60)
    response += rng.uniform(0.2, 1) * (reflections - lows) * 10 ** (-4.5 * seconds / rt60)
    response[: rng.integers(DIRECT_SAMPLES, 120)] = 0
    response[0] = 1
    return response


def through_loudspeaker(audio: Floats, rng: Generator) -> Floats:
    """Return `audio` as a television or a laptop plays it, with its power unchanged."""
    played = processing.control_gain(audio, rng) if rng.random() < 0.3 else audio
    band = [np.exp(rng.uniform(np.log(90), np.log(500))), rng.uniform(3300, 7600)]
    sections = signal.butter(rng.integers(1, 4), band, "bandpass", fs=SAMPLE_RATE, output="sos")
    played = signal.sosfilt(sections.astype(np.float32), played)
    return played * (audio.std() / (played.std() + np.float32(1e-9)))
