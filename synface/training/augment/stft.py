"""The short-time Fourier transform and its inverse, with 20 ms windows that overlap by half."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from synface._support.arrays import Floats
from synface.timebase import HOP, SAMPLE_RATE

Spectra = NDArray[np.complex64]  # (windows, bins)

_WINDOW_LENGTH = 2 * HOP
# A sine window, applied in both directions. The squares of overlapping ones sum to 1.
_WINDOW = np.sin(np.pi * (np.arange(_WINDOW_LENGTH) + 0.5) / _WINDOW_LENGTH).astype(np.float32)
BIN_HZ = np.linspace(0, SAMPLE_RATE / 2, HOP + 1)  # the frequency of each bin


def stft(audio: Floats) -> Spectra:
    """Return the spectra of the audio, shaped (frames + 1, 161)."""
    padded = np.pad(audio, (HOP, HOP + -len(audio) % HOP))
    return fft.rfft(sliding_window_view(padded, _WINDOW_LENGTH)[::HOP] * _WINDOW)


def istft(spectra: Spectra, length: int) -> Floats:
    """Invert `stft` by overlap-add, and return the first `length` samples."""
    windows = fft.irfft(spectra) * _WINDOW
    frames = windows[1:, :HOP] + windows[:-1, HOP:]
    return frames.ravel()[:length].astype(np.float32)


def spectral_envelope(power: np.ndarray, lag_width: float) -> np.ndarray:
    """Smooth power spectra (..., bins) so that the harmonics go and the formants stay.

    The autocorrelation is multiplied by a Gaussian lag window, which falls to 1/e at `lag_width`
    samples. The result may dip below zero.
    """
    autocorrelation = fft.irfft(power)
    lags = np.minimum(np.arange(_WINDOW_LENGTH), np.arange(_WINDOW_LENGTH, 0, -1))
    return fft.rfft(autocorrelation * np.exp(-((lags / lag_width) ** 2))).real
