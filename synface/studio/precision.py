"""The fastest arithmetic that this CPU has for torch."""

import torch
from torch import Tensor
from torch.nn import functional


def has_bfloat16() -> bool:
    """Where the CPU has instructions for it, it is twice as fast as float32; elsewhere slower."""
    return bool(torch.cpu._is_avx512_bf16_supported())


def has_int8() -> bool:
    """Where the CPU has instructions for them, 8-bit products are three times as fast."""
    return bool(torch.cpu._is_vnni_supported())


class FrozenLinear:
    """`x @ weight.T + bias` for x (rows, inputs); in 8 bits, with a scale for each row of both."""

    def __init__(self, weight: Tensor, bias: Tensor, in_8_bits: bool) -> None:
        self._weight, self._bias, self._scales = weight, bias, None
        if in_8_bits:
            self._weight, scales = _quantise(weight)
            self._scales = scales.T

    def __call__(self, x: Tensor) -> Tensor:
        if self._scales is None:
            return functional.linear(x, self._weight, self._bias)
        steps, scales = _quantise(x)
        sums = torch._int_mm(steps, self._weight.T).float().mul_(scales)
        return torch.addcmul(self._bias, sums, self._scales, out=sums)


def _quantise(rows: Tensor) -> tuple[Tensor, Tensor]:
    scales = torch.maximum(rows.amax(1, True), -rows.amin(1, True)).clamp_(min=1e-12) / 127
    return (rows * scales.reciprocal()).round_().to(torch.int8), scales
