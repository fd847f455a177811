"""The fastest arithmetic that this CPU has for torch."""

import torch
from torch import Tensor
from torch.nn import functional

_MIDDLE = 128  # the unsigned byte that stands for 0


def has_bfloat16() -> bool:
    """Where the CPU has instructions for it, it is twice as fast as float32; elsewhere slower."""
    return bool(torch.cpu._is_avx512_bf16_supported())


def has_int8() -> bool:
    """On x86, 8-bit products are two to three times as fast as float32."""
    return torch.backends.mkldnn.is_available() and bool(torch.cpu._is_avx2_supported())


class FrozenLinear:
    """`x @ weight.T + bias` for x (rows, inputs); in 8 bits, with a scale for each row of both."""

    def __init__(self, weight: Tensor, bias: Tensor, in_8_bits: bool) -> None:
        self._weight, self._bias, self._scales = weight, bias, None
        if in_8_bits:
            # Without VNNI two products are added in 16 bits, so the weights give up one bit.
            self._scales = _peaks(weight)[:, 0] / (127 if torch.cpu._is_vnni_supported() else 63)
            steps = (weight / self._scales[:, None]).round().to(torch.int8)
            self._weight = torch.ops.onednn.qlinear_prepack(steps, None)
            self._zeros = torch.zeros(len(weight), dtype=torch.long)

    def __call__(self, x: Tensor) -> Tensor:
        if self._scales is None:
            return functional.linear(x, self._weight, self._bias)
        scales = _peaks(x) / 127
        steps = (x * scales.reciprocal()).add_(_MIDDLE + 0.5).to(torch.uint8)
        sums = torch.ops.onednn.qlinear_pointwise(
            steps, 1.0, _MIDDLE, self._weight, self._scales, self._zeros, None,
            1.0, 0, torch.float32, "none", [], "",
        )  # fmt: skip
        return torch.addcmul(self._bias, sums, scales, out=sums)


def _peaks(rows: Tensor) -> Tensor:
    return torch.maximum(rows.amax(1, True), -rows.amin(1, True)).clamp_(min=1e-12)
