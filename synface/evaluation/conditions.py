"""Degrades clean 16 kHz speech as a telephone line, a room or a noisy place would."""

from collections.abc import Sequence

import numpy as np

from synface._support.arrays import Floats
from synface.audio.codecs import MULAW
from synface.audio.resampler import resample
from synface.timebase import SAMPLE_RATE

LINE_RATE = 8_000  # of a telephone line, in Hz
DIRECT_SAMPLES = 40  # the start of a room's impulse response that counts as direct sound: 2.5 ms
_LINE_BAND_HZ = (300, 3400)
_FILTER_ORDER = 4
_FILTER_TAIL_SAMPLES = 1024  # room for its ringing, so that the FFT does not wrap that around
_ONSET_SHARE = 0.3  # of an impulse response's peak; the direct sound is the first to exceed it


def telephone_payload(speech: Floats) -> bytes:
    """Return speech as a call carries it: at 8 kHz, limited to 300-3400 Hz, in G.711 mu-law."""
    return _encode_mulaw(_band_pass(resample(speech, SAMPLE_RATE, LINE_RATE)))


def by_telephone(speech: Floats) -> Floats:
    """Return the 8 kHz samples that the far end decodes from `telephone_payload(speech)`."""
    return MULAW[np.frombuffer(telephone_payload(speech), np.uint8)]


def from_direct_sound(response: Floats) -> Floats:
    """Return a room's impulse response without its leading delay, so that labels keep their times.

    The result is a copy, with `DIRECT_SAMPLES` zeros added so that it is never shorter than that.
    """
    onset = int(np.argmax(np.abs(response) > _ONSET_SHARE * np.abs(response).max()))
    return np.pad(response[max(onset - 2, 0) :], (0, DIRECT_SAMPLES))


def in_room(speech: Floats, response: Floats, drr_db: float | None = None) -> Floats:
    """Add a room's reverberation to speech, keeping its length, timing and level.

    Args:
        speech: Mono, at 16 kHz.
        response: The room's impulse response, at 16 kHz.
        drr_db: The direct-to-reverberant ratio to give it. None leaves it as it was measured.
    """
    response = from_direct_sound(response)
    direct = response[:DIRECT_SAMPLES]
    tail = response[DIRECT_SAMPLES:]  # a view, so scaling it changes the response
    if drr_db is not None and tail.any():
        tail *= np.linalg.norm(direct) / np.linalg.norm(tail) * 10 ** (-drr_db / 20)
    fft_size = 1 << (len(speech) + len(response)).bit_length()
    spectrum = np.fft.rfft(speech, fft_size) * np.fft.rfft(response, fft_size)
    wet = np.fft.irfft(spectrum)[: len(speech)]
    return (wet * speech.std() / (wet.std() + 1e-12)).astype(np.float32)


def in_noise(speech: Floats, noises: Sequence[Floats], snr_db: float, seed: int) -> Floats:
    """Add a stretch of recorded noise to speech.

    Args:
        speech: Mono samples.
        noises: Recordings at the same rate. One that is too short is looped.
        snr_db: How far the noise is below the mean power of the whole clip.
        seed: Chooses the recording, and where in it to start.
    """
    recording = noises[seed % len(noises)]
    start = np.random.default_rng(seed).integers(len(recording))
    noise = recording.take(np.arange(len(speech)) + start, mode="wrap")
    gain = speech.std() / (noise.std() + 1e-9) * 10 ** (-snr_db / 20)
    return (speech + gain * noise).astype(np.float32)


def _band_pass(samples: Floats) -> np.ndarray:
    """Apply the line's causal Butterworth filter to a whole 8 kHz clip, in the frequency domain."""
    fft_size = 1 << (len(samples) + _FILTER_TAIL_SAMPLES).bit_length()
    # The bilinear transform maps each bin, and the band's edges, to an analogue frequency.
    s = 1j * np.tan(np.pi * np.fft.rfftfreq(fft_size).clip(1e-9, 0.5 - 1e-9))
    low, high = np.tan(np.pi * np.array(_LINE_BAND_HZ) / LINE_RATE)
    s_low_pass = (s**2 + low * high) / (s * (high - low))  # where the low-pass prototype is read
    order = _FILTER_ORDER
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    response = 1 / np.prod(s_low_pass - poles[:, None], axis=0)
    return np.fft.irfft(np.fft.rfft(samples, fft_size) * response)[: len(samples)]


def _encode_mulaw(samples: np.ndarray) -> bytes:
    """Return the mu-law code that is nearest to each sample."""
    codes = np.argsort(MULAW, kind="stable")
    levels = MULAW[codes]
    midpoints = (levels[1:] + levels[:-1]) / 2
    return codes[np.searchsorted(midpoints, samples)].astype(np.uint8).tobytes()
