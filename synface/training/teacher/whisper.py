"""The frozen encoder of `openai/whisper-base`, for audio of any length up to 30 s.

It is written out here because `transformers` pads all audio to 30 s, and takes seconds to import.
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

STRIDE = 2  # the 10 ms frames in each position, which is one step of the encoder
_WIDTH = 512
_ATTENTION_HEADS = 8
_MEL_BANDS = 80
_WINDOW_SAMPLES = 400
_KEY_PREFIX = "model.encoder."

_OUTPUT_LAYERS = (3, 4, 6)  # counted from 1; these say most about phones
ENCODING_SIZE = len(_OUTPUT_LAYERS) * _WIDTH + STRIDE * _MEL_BANDS
STEPS_PER_UNIT = 32  # an encoding is multiplied by this, and rounded to 8 bits
_TARGET_RMS = 0.1  # that the audio's loud frames are brought to
_MAX_GAIN = 300.0

WhisperEncoding = NDArray[np.int8]  # (positions, ENCODING_SIZE)


class WhisperEncoder:
    """Whisper's encoder, which gives the teacher its input features.

    Args:
        path: Whisper's `model.safetensors`. Only the encoder's half is loaded.

    Raises:
        SynfaceError: The file is damaged, or is not whisper-base.
    """

    def __init__(self, path: Path) -> None:
        weights = _read_encoder_weights(path)
        first_layer = weights.get("conv1.weight")
        if first_layer is None or first_layer.shape != (_WIDTH, _MEL_BANDS, 3):
            raise SynfaceError(f"{path} is not whisper-base, which the teacher was trained on")
        self._layers = [_Layer(weights, f"layers.{n}.") for n in range(max(_OUTPUT_LAYERS))]
        self._weights = {name: w for name, w in weights.items() if not name.startswith("layers.")}
        self._mel_filters = torch.from_numpy(_mel_filters())

    @torch.inference_mode()
    def encode(self, audio: Floats) -> WhisperEncoding:
        """Encode 16 kHz audio that is a whole number of positions long.

        A position's encoding is the normalised output of three layers, and its two log-mel frames.
        """
        mel = self._log_mel(audio)
        x = self._convolve("conv1", mel, stride=1)
        x = self._convolve("conv2", x, stride=STRIDE).T
        x = x.contiguous() + self._weights["embed_positions.weight"][: len(x)]
        outputs = []
        for number, layer in enumerate(self._layers, 1):
            x = layer(x)
            if number in _OUTPUT_LAYERS:
                outputs.append(functional.layer_norm(x, (_WIDTH,)))
        encoding = torch.cat([*outputs, 2 * mel.T.reshape(len(x), -1)], 1)
        return encoding.mul_(STEPS_PER_UNIT).round_().clamp_(-127, 127).to(torch.int8).numpy()

    def _log_mel(self, audio: Floats) -> Tensor:
        """Normalise the audio's level, and return Whisper's features shaped (bands, frames)."""
        loud_rms = np.percentile(audio.reshape(-1, HOP).std(axis=1), 95)
        gain = _TARGET_RMS / max(float(loud_rms), _TARGET_RMS / _MAX_GAIN)
        samples = torch.from_numpy((audio - audio.mean()) * np.float32(gain))
        spectrum = torch.stft(
            samples,
            n_fft=_WINDOW_SAMPLES,
            hop_length=HOP,
            window=torch.hann_window(_WINDOW_SAMPLES),
            pad_mode="constant",
            return_complex=True,
        )
        power = spectrum.real[:, :-1] ** 2 + spectrum.imag[:, :-1] ** 2
        log_mel = (self._mel_filters @ power).clamp_(min=1e-10).log10_()
        # As in Whisper: keep a range of 80 dB, and scale it to about -1 to 1.
        return (log_mel.clamp_(min=float(log_mel.max()) - 8) + 4) / 4

    def _convolve(self, name: str, x: Tensor, stride: int) -> Tensor:
        weight = self._weights[f"{name}.weight"]
        bias = self._weights[f"{name}.bias"]
        return functional.gelu(functional.conv1d(x, weight, bias, stride, padding=1))


class _Layer:
    """One transformer layer: self-attention, and then a feed-forward block.

    Its parameters are those of `weights` whose names start with `prefix`.
    """

    def __init__(self, weights: dict[str, Tensor], prefix: str) -> None:
        def linear(*names: str, norm: str = "") -> FrozenLinear:
            """Stack these linear layers into one, and fold in the layer norm before them."""
            weight = torch.cat([weights[f"{prefix}{name}.weight"] for name in names])
            no_bias = torch.zeros(_WIDTH)  # the keys' projection has none
            bias = torch.cat([weights.get(f"{prefix}{name}.bias", no_bias) for name in names])
            if norm:  # without its gain and offset, the inputs are of one size and quantise well
                bias = bias + weight @ weights[f"{prefix}{norm}.bias"]
                weight = weight * weights[f"{prefix}{norm}.weight"]
            return FrozenLinear(weight, bias, has_int8())

        self._qkv = linear(
            "self_attn.q_proj", "self_attn.k_proj", "self_attn.v_proj", norm="self_attn_layer_norm"
        )
        self._attention_output = linear("self_attn.out_proj")
        self._up = linear("fc1", norm="final_layer_norm")
        self._down = linear("fc2")

    def __call__(self, x: Tensor) -> Tensor:
        """Transform `x`, shaped (positions, width)."""
        qkv = self._qkv(functional.layer_norm(x, (_WIDTH,)))
        query, key, value = qkv.view(1, len(x), 3, _ATTENTION_HEADS, -1).permute(2, 0, 3, 1, 4)
        attended = functional.scaled_dot_product_attention(query, key, value)
        x = x + self._attention_output(attended.transpose(1, 2).reshape(x.shape))
        return x + self._down(functional.gelu(self._up(functional.layer_norm(x, (_WIDTH,)))))


def _read_encoder_weights(path: Path) -> dict[str, Tensor]:
    """Return the encoder's tensors in float32, without their common prefix."""
    try:
        with safe_open(path, "pt") as file:
            names = [name for name in file.keys() if name.startswith(_KEY_PREFIX)]  # noqa: SIM118
            return {name.removeprefix(_KEY_PREFIX): file.get_tensor(name).float() for name in names}
    except (SafetensorError, OSError) as error:
        raise SynfaceError(f"{path} is damaged or not a safetensors file ({error})") from None


def _mel_filters() -> Floats:
    """Return triangular filters of equal area on Slaney's mel scale, shaped (bands, bins)."""
    # The scale is linear up to 1 kHz, which is 15 mels, and logarithmic above.
    log_step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(SAMPLE_RATE / 2000) / log_step, _MEL_BANDS + 2)
    edges_hz = np.where(mels < 15, mels * 200 / 3, 1000 * np.exp(log_step * (mels - 15)))
    bin_hz = np.fft.rfftfreq(_WINDOW_SAMPLES, 1 / SAMPLE_RATE)
    triangles = [np.interp(bin_hz, edges_hz[b : b + 3], [0, 1, 0]) for b in range(_MEL_BANDS)]
    heights = 2 / (edges_hz[2:] - edges_hz[:-2])
    return (np.array(triangles) * heights[:, None]).astype(np.float32)
