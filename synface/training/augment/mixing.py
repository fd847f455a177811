"""Mixes examples in batches, on any torch device: the room, the background and the microphone.

A worker draws the parts of each example's `Mix`, and the training device then does the filtering.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from synface._support.arrays import Floats


class Mix(NamedTuple):
    """One example's voice, and what is yet to be done to it, in this order. None skips a step.

    Attributes:
        voice: Its samples.
        room: An impulse response for the voice.
        background: Music and noise, at a scale on which the reverberant voice has unit power.
        equaliser: An impulse response for their sum.
        level: The result's standard deviation.
        is_rounded: Whether it is then rounded to 16 bits. It is always clipped to full scale.
    """

    voice: Floats
    room: Floats | None = None
    background: Floats | None = None
    equaliser: Floats | None = None
    level: float | None = None
    is_rounded: bool = False


class Rows(NamedTuple):
    """A part that only some examples of a batch have: their indices, and a padded row for each."""

    indices: Tensor
    values: Tensor


class MixBatch(NamedTuple):
    """Mixes of one length, as few tensors. A level of NaN stands for None."""

    voices: Tensor
    rooms: Rows
    backgrounds: Rows
    equalisers: Rows
    levels: Tensor
    is_rounded: Tensor


def stack_mixes(mixes: Sequence[Mix]) -> MixBatch:
    """Gather mixes into a batch, on the CPU."""
    return MixBatch(
        voices=torch.from_numpy(np.stack([mix.voice for mix in mixes], dtype=np.float32)),
        rooms=_rows([mix.room for mix in mixes]),
        backgrounds=_rows([mix.background for mix in mixes]),
        equalisers=_rows([mix.equaliser for mix in mixes]),
        levels=torch.tensor([math.nan if mix.level is None else mix.level for mix in mixes]),
        is_rounded=torch.tensor([mix.is_rounded for mix in mixes]),
    )


def render(batch: MixBatch, device: torch.device) -> Tensor:
    """Return the audio of a batch, shaped (examples, samples), on the device."""
    audio = batch.voices.to(device, copy=True)
    _convolve(audio, batch.rooms)
    if len(batch.backgrounds.indices):
        indices, backgrounds = (part.to(device) for part in batch.backgrounds)
        audio.index_add_(0, indices, backgrounds * _deviation(audio[indices]))
    _convolve(audio, batch.equalisers)
    audio *= (batch.levels.to(device)[:, None] / (_deviation(audio) + 1e-6)).nan_to_num(nan=1.0)
    rounded = torch.nonzero(batch.is_rounded)[:, 0].to(device)
    audio[rounded] = (audio[rounded] * 32768).round_() / 32768
    return audio.clamp_(-1, 1)


def render_one(mix: Mix) -> Floats:
    """Return one mix's audio at once, on the CPU."""
    return render(stack_mixes([mix]), torch.device("cpu"))[0].numpy()


def _rows(parts: Sequence[Floats | None]) -> Rows:
    present = {index: part for index, part in enumerate(parts) if part is not None}
    values = np.zeros((len(present), max(map(len, present.values()), default=0)), np.float32)
    for row, part in zip(values, present.values(), strict=True):
        row[: len(part)] = part
    return Rows(torch.tensor(list(present), dtype=torch.int64), torch.from_numpy(values))


def _convolve(audio: Tensor, responses: Rows) -> None:
    """Convolve some rows of the audio with their impulse responses, in place."""
    if not len(responses.indices):
        return
    indices, values = (part.to(audio.device) for part in responses)
    size = next_fast_len(audio.shape[1] + values.shape[1], real=True)
    spectra = torch.fft.rfft(audio[indices], size) * torch.fft.rfft(values, size)
    audio[indices] = torch.fft.irfft(spectra, size)[:, : audio.shape[1]]


def _deviation(audio: Tensor) -> Tensor:
    """Return each row's standard deviation, several times as fast as `Tensor.std` does."""
    centred = audio - audio.mean(dim=1, keepdim=True)
    return centred.square_().mean(dim=1, keepdim=True).sqrt_()
