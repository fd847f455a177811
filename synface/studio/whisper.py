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

from synface.arrays import Floats
from synface.errors import SynfaceError
from synface.timebase import HOP, SAMPLE_RATE

STRIDE = 2  # 10 ms frames to each position of the encoder
_WIDTH, _HEADS, _BANDS, _WINDOW = 512, 8, 80, 400
_TAPS = (3, 4, 6)  # the layers that say most about phones
ENCODING_SIZE = len(_TAPS) * _WIDTH + STRIDE * _BANDS
STEPS_PER_UNIT = 32  # of an encoding, which is stored in 8 bits
_LOUD_LEVEL, _MOST_GAIN = 0.1, 300.0

Encoding = NDArray[np.int8]  # (positions, ENCODING_SIZE)


def fastest_type() -> torch.dtype:
    """bfloat16 where the CPU has it; elsewhere it is slower than float32."""
    return torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32


class WhisperEncoder:
    """Loads the encoder's half of a `model.safetensors` file."""

    def __init__(self, path: Path) -> None:
        self._type, prefix = fastest_type(), "model.encoder."
        try:
            with safe_open(path, "pt") as file:
                names = [name for name in file.keys() if name.startswith(prefix)]  # noqa: SIM118
                self._weights = {
                    name.removeprefix(prefix): file.get_tensor(name).to(self._type)
                    for name in names
                }
        except (SafetensorError, OSError) as error:
            raise SynfaceError(f"{path} is damaged or not a safetensors file ({error})") from None
        first = self._weights.get("conv1.weight")
        if first is None or first.shape != (_WIDTH, _BANDS, 3):
            raise SynfaceError(f"{path} is not whisper-base, which the teacher was trained on")
        self._filters = torch.from_numpy(_mel_filters())

    @torch.inference_mode()
    def encode(self, audio: Floats) -> Encoding:
        """16 kHz audio of a whole number of positions -> three layers beside two log-mel frames."""
        mel = self._log_mel(audio)
        x = self._convolve("conv2", self._convolve("conv1", mel.to(self._type), 1), STRIDE).T
        x = x + self._weights["embed_positions.weight"][: len(x)]
        taps = []
        for layer in range(max(_TAPS)):
            x = self._layer(f"layers.{layer}.", x)
            if layer + 1 in _TAPS:
                taps.append(functional.layer_norm(x.float(), (_WIDTH,)))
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

    def _layer(self, layer: str, x: Tensor) -> Tensor:
        def linear(name: str, x: Tensor) -> Tensor:
            weight = self._weights[f"{layer}{name}.weight"]
            return functional.linear(x, weight, self._weights.get(f"{layer}{name}.bias"))

        def normalise(name: str, x: Tensor) -> Tensor:
            gain, bias = (self._weights[f"{layer}{name}.{part}"] for part in ("weight", "bias"))
            return functional.layer_norm(x, (_WIDTH,), gain, bias)

        y = normalise("self_attn_layer_norm", x)
        query, key, value = (
            linear(f"self_attn.{part}_proj", y).view(1, len(x), _HEADS, -1).transpose(1, 2)
            for part in "qkv"
        )
        attended = functional.scaled_dot_product_attention(query, key, value)
        x = x + linear("self_attn.out_proj", attended.transpose(1, 2).reshape(x.shape))
        return x + linear("fc2", functional.gelu(linear("fc1", normalise("final_layer_norm", x))))


def _mel_filters() -> Floats:
    """Triangles of equal area on Slaney's scale: linear up to 1 kHz, logarithmic above."""
    octave_step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(SAMPLE_RATE / 2000) / octave_step, _BANDS + 2)
    edges = np.where(mels < 15, mels * 200 / 3, 1000 * np.exp(octave_step * (mels - 15)))
    hertz = np.fft.rfftfreq(_WINDOW, 1 / SAMPLE_RATE)
    triangles = np.array([np.interp(hertz, edges[b : b + 3], [0, 1, 0]) for b in range(_BANDS)])
    return (triangles * (2 / (edges[2:] - edges[:-2]))[:, None]).astype(np.float32)
