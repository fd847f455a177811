"""The gains, envelopes and filters that several augmentations share."""

from typing import TypeVar

import numpy as np
from scipy import signal

from synface._support.arrays import Doubles, Floats
from synface.timebase import HOP, SAMPLE_RATE

Level = TypeVar("Level", float, Doubles)


def db_to_gain(decibels: Level) -> Level:
    """Convert decibels to a factor on the amplitude."""
    return 10 ** (decibels / 20)


def frame_power(audio: Floats) -> Floats:
    """Return the variance of each frame. The audio must be a whole number of frames long."""
    return audio.reshape(-1, HOP).var(axis=1)


def frames_to_samples(values: np.ndarray) -> Floats:
    """Interpolate one value for each frame linearly, to one for each sample."""
    return _interpolate(values, len(values) * HOP)


def apply_frame_gains(audio: Floats, gains: np.ndarray) -> Floats:
    """Multiply audio by one gain for each frame, interpolated so that no step is audible."""
    return audio * _interpolate(gains, len(audio))


def fade_in_and_out(length: int, fade_samples: float) -> Doubles:
    """Return an envelope that rises linearly from 0 to 1, stays there, and falls back to 0."""
    positions = np.arange(length)
    distance_to_edge = np.minimum(positions, positions[::-1])
    return np.minimum(distance_to_edge / fade_samples, 1)


def one_pole(sound: np.ndarray, pole: float) -> Doubles:
    """Filter with y[n] = x[n] + pole * y[n - 1], which is a low-pass for a positive pole."""
    return signal.lfilter([1], [1, -pole], sound)


def resonate(sound: np.ndarray, radius: float, angle: float) -> Doubles:
    """Filter with a pair of poles at this radius and this angle, in radians a sample."""
    return signal.lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], sound)


def sample_times(length: int) -> Doubles:
    """Return the time of each of `length` samples, in seconds."""
    return np.arange(length) / SAMPLE_RATE


def _interpolate(frame_values: np.ndarray, length: int) -> Floats:
    frame_centres = (np.arange(len(frame_values)) + 0.5) * HOP
    return np.interp(np.arange(length), frame_centres, frame_values).astype(np.float32)
