"""The network's features in batched torch. `synface.recognition.features` is its twin in numba."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from synface.recognition.features import FLOOR, MEAN_FRAMES, make_front_end
from synface.timebase import HOP

_FILTER_GAIN = 4  # the engine's filters expect a spectrum of twice the amplitude


def batch_features(audio: Tensor, warps: Sequence[float]) -> Tensor:
    """Return the features of streams that start with this audio, on its device.

    Args:
        audio: 16 kHz samples, shaped (examples, frames * HOP).
        warps: For each example, the factor on its frequency axis.

    Returns:
        The features, shaped (examples, frames, FEATURES).
    """
    banks = [make_front_end(warp).bank for warp in warps]
    window = torch.tensor(banks[0].window, device=audio.device)
    filters = torch.tensor(np.stack([bank.filters.T for bank in banks]), device=audio.device)
    bins = filters.shape[1]
    frames = functional.pad(audio, (len(window) - HOP, 0)).unfold(1, len(window), HOP)
    windowed = frames * window
    windowed -= windowed.sum(-1, keepdim=True) * window  # the DC offset; the window sums to 1
    spectra = torch.fft.rfft(windowed, 2 * bins)[..., :bins]
    power = spectra.real.square() + spectra.imag.square()
    mel = (power @ (_FILTER_GAIN * filters) + FLOOR).log()

    earlier = torch.cat([mel[:, :1], mel[:, :1], mel], 1)
    parts = [
        (mel - 0.75 * mel.mean(-1, keepdim=True) + 1.5) / 2.5,
        mel - earlier[:, 1:-1],
        (mel - earlier[:, :-2]) / 1.5,
        (mel - _running_mean_weights(mel.shape[1], mel.device) @ mel) / 2.5,
    ]
    return torch.cat(parts, -1)


@lru_cache(maxsize=1)
def _running_mean_weights(frames: int, device: torch.device) -> Tensor:
    """Return the matrix whose row t has the weight of each frame in the running mean at frame t."""
    weights = np.zeros((frames, frames), np.float32)
    for t in range(frames):
        rate = 1 / min(t + 1, MEAN_FRAMES)
        weights[t] = (1 - rate) * weights[t - 1]
        weights[t, t] = rate
    return torch.tensor(weights, device=device)
