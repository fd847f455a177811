"""Short-time spectra, and the way back."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from synface._support.arrays import Floats

Spectra = NDArray[np.complex64]
_STEP = 160
_WINDOW = np.sin(np.pi * (np.arange(2 * _STEP) + 0.5) / (2 * _STEP)).astype(np.float32)


def analyse(audio: Floats) -> Spectra:
    """(pieces, 161) for half-overlapping pieces of 20 ms."""
    padded = np.pad(audio, (_STEP, _STEP + -len(audio) % _STEP))
    return fft.rfft(sliding_window_view(padded, 2 * _STEP)[::_STEP] * _WINDOW)


def resynthesise(spectra: Spectra, length: int) -> Floats:
    pieces = fft.irfft(spectra) * _WINDOW
    return (pieces[1:, :_STEP] + pieces[:-1, _STEP:]).ravel()[:length].astype(np.float32)
