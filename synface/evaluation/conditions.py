"""Clean speech as a telephone line, a room or a noisy place would deliver it."""

from collections.abc import Sequence

import numpy as np

from synface._support.arrays import Floats
from synface.audio.codecs import MULAW
from synface.audio.resampler import resample
from synface.timebase import SAMPLE_RATE

LINE_RATE = 8_000
_BAND, _ORDER = (300, 3400), 4
DIRECT_SAMPLES = 40  # of a room's response count as the direct sound: 2.5 ms


def telephone_payload(speech: Floats) -> bytes:
    """16 kHz speech at 8 kHz, through a causal 300-3400 Hz Butterworth band-pass, as mu-law."""
    line = resample(speech, SAMPLE_RATE, LINE_RATE)
    size = 1 << (len(line) + 1024).bit_length()
    # The filter's response by the bilinear transform, applied to the whole clip at once.
    s = 1j * np.tan(np.pi * np.fft.rfftfreq(size).clip(1e-9, 0.5 - 1e-9))
    low, high = np.tan(np.pi * np.array(_BAND) / LINE_RATE)
    prototype = (s**2 + low * high) / (s * (high - low))
    poles = np.exp(1j * np.pi * (2 * np.arange(_ORDER) + _ORDER + 1) / (2 * _ORDER))
    response = 1 / np.prod(prototype - poles[:, None], axis=0)
    band = np.fft.irfft(np.fft.rfft(line, size) * response)[: len(line)]
    codes = np.argsort(MULAW, kind="stable")
    borders = (MULAW[codes][1:] + MULAW[codes][:-1]) / 2
    return codes[np.searchsorted(borders, band)].astype(np.uint8).tobytes()


def by_telephone(speech: Floats) -> Floats:
    """What the far end hears, at 8 kHz."""
    return MULAW[np.frombuffer(telephone_payload(speech), np.uint8)]


def from_direct_sound(response: Floats) -> Floats:
    """A room's impulse response without the silence before it, so that labels keep their times."""
    start = int(np.argmax(np.abs(response) > 0.3 * np.abs(response).max()))
    return np.pad(response[max(start - 2, 0) :], (0, DIRECT_SAMPLES))


def in_room(speech: Floats, response: Floats, drr_db: float | None = None) -> Floats:
    """Through a room, at the same level. `drr_db` sets the direct sound's level over the rest."""
    response = from_direct_sound(response)
    direct, tail = response[:DIRECT_SAMPLES], response[DIRECT_SAMPLES:]
    if drr_db is not None and tail.any():
        tail *= np.linalg.norm(direct) / np.linalg.norm(tail) * 10 ** (-drr_db / 20)
    size = 1 << (len(speech) + len(response)).bit_length()
    wet = np.fft.irfft(np.fft.rfft(speech, size) * np.fft.rfft(response, size))[: len(speech)]
    return (wet * speech.std() / (wet.std() + 1e-12)).astype(np.float32)


def in_noise(speech: Floats, noises: Sequence[Floats], snr_db: float, seed: int) -> Floats:
    """Add a random stretch of one of `noises`, `snr_db` below the clip's mean power."""
    rng = np.random.default_rng(seed)
    noise = noises[seed % len(noises)]
    noise = noise.take(np.arange(len(speech)) + rng.integers(len(noise)), mode="wrap")
    gain = speech.std() / (noise.std() + 1e-9) * 10 ** (-snr_db / 20)
    return (speech + gain * noise).astype(np.float32)
