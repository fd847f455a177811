"""Finds the fastest arithmetic that this CPU has for torch, and multiplies in 8 bits with it."""

import torch
from torch import Tensor
from torch.nn import functional

_ZERO_POINT = 128  # the unsigned byte that stands for 0


def has_bfloat16() -> bool:
    """Return whether bfloat16 is native. It is then twice as fast as float32, and else slower."""
    return bool(torch.cpu._is_avx512_bf16_supported())


def has_int8() -> bool:
    """Return whether x86's 8-bit products are available. They are two to three times as fast."""
    return torch.backends.mkldnn.is_available() and bool(torch.cpu._is_avx2_supported())


class FrozenLinear:
    """A linear layer for inference only.

    Args:
        weight: Shaped (outputs, inputs).
        bias: Shaped (outputs,).
        quantise: Whether to multiply in 8 bits, with a scale for each row of the weight and of the
            input. That needs `has_int8()`.
    """

    def __init__(self, weight: Tensor, bias: Tensor, quantise: bool) -> None:
        self._weight = weight
        self._bias = bias
        self._weight_scales = None
        if quantise:
            # Without VNNI two products are added in 16 bits, so the weights give up one bit.
            max_step = 127 if torch.cpu._is_vnni_supported() else 63
            self._weight_scales = _row_peaks(weight)[:, 0] / max_step
            quantised = (weight / self._weight_scales[:, None]).round().to(torch.int8)
            self._weight = torch.ops.onednn.qlinear_prepack(quantised, None)
            self._weight_zero_points = torch.zeros(len(weight), dtype=torch.long)

    def __call__(self, x: Tensor) -> Tensor:
        """Return `x @ weight.T + bias`, for `x` shaped (rows, inputs)."""
        if self._weight_scales is None:
            return functional.linear(x, self._weight, self._bias)
        scales = _row_peaks(x) / 127
        quantised = (x * scales.reciprocal()).add_(_ZERO_POINT + 0.5).to(torch.uint8)
        # oneDNN takes one scale for the whole input, so ours and the bias are applied afterwards.
        sums = torch.ops.onednn.qlinear_pointwise(
            quantised,
            1.0,  # the input's scale
            _ZERO_POINT,
            self._weight,
            self._weight_scales,
            self._weight_zero_points,
            None,  # the bias
            1.0,  # the output's scale
            0,  # the output's zero point
            torch.float32,
            "none",  # the fused activation, with its arguments and its algorithm
            [],
            "",
        )
        return torch.addcmul(self._bias, sums, scales, out=sums)


def _row_peaks(matrix: Tensor) -> Tensor:
    """Return the largest magnitude in each row, shaped (rows, 1), and never quite 0."""
    peaks = torch.maximum(matrix.amax(1, keepdim=True), -matrix.amin(1, keepdim=True))
    return peaks.clamp_(min=1e-12)
