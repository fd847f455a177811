"""The frozen encoder of `openai/whisper-base`, run on pieces of any length up to 30 s.

`transformers` pads every piece to 30 s and takes seconds to import, hence these few lines.
"""

from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from torch import Tensor
from torch.nn import functional

from synface._support.arrays import Floats
from synface.errors import SynfaceError
from synface.timebase import HOP, SAMPLE_RATE
from synface.training.teacher.precision import FrozenLinear, has_int8

STRIDE = 2  # 10 ms frames to each position of the encoder
_WIDTH, _HEADS, _BANDS, _WINDOW = 512, 8, 80, 400
_TAPS = (3, 4, 6)  # the layers that say most about phones
ENCODING_SIZE = len(_TAPS) * _WIDTH + STRIDE * _BANDS
STEPS_PER_UNIT = 32  # of an encoding, which is stored in 8 bits
_LOUD_LEVEL, _MOST_GAIN = 0.1, 300.0

WhisperEncoding = NDArray[np.int8]  # (positions, ENCODING_SIZE)


class WhisperEncoder:
    """Loads the encoder's half of a `model.safetensors` file."""

    def __init__(self, path: Path) -> None:
        prefix = "model.encoder."
        try:
            with safe_open(path, "pt") as file:
                names = [name for name in file.keys() if name.startswith(prefix)]  # noqa: SIM118
                weights = {n.removeprefix(prefix): file.get_tensor(n).float() for n in names}
        except (SafetensorError, OSError) as error:
            raise SynfaceError(f"{path} is damaged or not a safetensors file ({error})") from None
        first = weights.get("conv1.weight")
        if first is None or first.shape != (_WIDTH, _BANDS, 3):
            raise SynfaceError(f"{path} is not whisper-base, which the teacher was trained on")
        self._layers = [_Layer(weights, f"layers.{n}.") for n in range(max(_TAPS))]
        self._weights = {name: w for name, w in weights.items() if not name.startswith("layers.")}
        self._filters = torch.from_numpy(_mel_filters())

    @torch.inference_mode()
    def encode(self, audio: Floats) -> WhisperEncoding:
        """16 kHz audio of a whole number of positions -> three layers beside two log-mel frames."""
        mel = self._log_mel(audio)
        x = self._convolve("conv2", self._convolve("conv1", mel, 1), STRIDE).T
        x = x.contiguous() + self._weights["embed_positions.weight"][: len(x)]
        taps = []
        for number, layer in enumerate(self._layers, 1):
            x = layer(x)
            if number in _TAPS:
                taps.append(functional.layer_norm(x, (_WIDTH,)))
        joined = torch.cat([*taps, 2 * mel.T.reshape(len(x), -1)], 1)
        return joined.mul_(STEPS_PER_UNIT).round_().clamp_(-127, 127).to(torch.int8).numpy()

    def _log_mel(self, audio: Floats) -> Tensor:
        """Whisper's features (bands, frames), with the loud frames brought to one level."""
        loud = np.percentile(audio.reshape(-1, HOP).std(axis=1), 95)
        gain = _LOUD_LEVEL / max(float(loud), _LOUD_LEVEL / _MOST_GAIN)
        samples = torch.from_numpy((audio - audio.mean()) * np.float32(gain))
        spectrum = torch.stft(
            samples, _WINDOW, HOP, window=torch.hann_window(_WINDOW), pad_mode="constant",
            return_complex=True,
        )  # fmt: skip
        power = spectrum.real[:, :-1] ** 2 + spectrum.imag[:, :-1] ** 2
        mel = (self._filters @ power).clamp_(min=1e-10).log10_()
        return (mel.clamp_(min=float(mel.max()) - 8) + 4) / 4

    def _convolve(self, name: str, x: Tensor, stride: int) -> Tensor:
        weight, bias = self._weights[f"{name}.weight"], self._weights[f"{name}.bias"]
        return functional.gelu(functional.conv1d(x, weight, bias, stride, padding=1))


class _Layer:
    """Self-attention, then a feed-forward block."""

    def __init__(self, weights: dict[str, Tensor], prefix: str) -> None:
        def linear(*names: str, norm: str = "") -> FrozenLinear:
            weight = torch.cat([weights[f"{prefix}{name}.weight"] for name in names])
            bias = torch.cat([weights.get(f"{prefix}{n}.bias", torch.zeros(_WIDTH)) for n in names])
            if norm:  # its gain and offset join the matrix, and leave inputs of one size
                bias = bias + weight @ weights[f"{prefix}{norm}.bias"]
                weight = weight * weights[f"{prefix}{norm}.weight"]
            return FrozenLinear(weight, bias, has_int8())

        self._ask = linear(*(f"self_attn.{p}_proj" for p in "qkv"), norm="self_attn_layer_norm")
        self._answer = linear("self_attn.out_proj")
        self._up, self._down = linear("fc1", norm="final_layer_norm"), linear("fc2")

    def __call__(self, x: Tensor) -> Tensor:
        asked = self._ask(functional.layer_norm(x, (_WIDTH,))).view(1, len(x), 3, _HEADS, -1)
        attended = functional.scaled_dot_product_attention(*asked.permute(2, 0, 3, 1, 4))
        x = x + self._answer(attended.transpose(1, 2).reshape(x.shape))
        return x + self._down(functional.gelu(self._up(functional.layer_norm(x, (_WIDTH,)))))


def _mel_filters() -> Floats:
    """Triangles of equal area on Slaney's scale: linear up to 1 kHz, logarithmic above."""
    octave_step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(SAMPLE_RATE / 2000) / octave_step, _BANDS + 2)
    edges = np.where(mels < 15, mels * 200 / 3, 1000 * np.exp(octave_step * (mels - 15)))
    hertz = np.fft.rfftfreq(_WINDOW, 1 / SAMPLE_RATE)
    triangles = np.array([np.interp(hertz, edges[b : b + 3], [0, 1, 0]) for b in range(_BANDS)])
    return (triangles * (2 / (edges[2:] - edges[:-2]))[:, None]).astype(np.float32)
