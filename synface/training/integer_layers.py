"""A linear layer and an LSTM whose products, forward and backward, are those of `products`."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from synface._support.arrays import Floats
from synface._support.jit import kernel
from synface.recognition.network import open_gates, tanh
from synface.training.products import Packed, add_product, add_transposed_product, pack, product
from synface.training.teacher.precision import has_bfloat16

_ONE = np.float32(1)


def are_faster() -> bool:
    """Than torch's own layers, on this CPU."""
    return bool(torch.cpu._is_avx2_supported()) and not has_bfloat16()


def linear(layer: nn.Linear, x: Tensor) -> Tensor:
    return _Linear.apply(x, layer.weight, layer.bias)


def lstm(layer: nn.LSTM, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
    """x (frames, rows, width) and state (2, rows, width) -> the outputs, and the next state."""
    inward, recurrent, *biases = layer.parameters()
    return _Recurrence.apply(_Linear.apply(x, inward, biases[0] + biases[1]), recurrent, state)


def matmul(left: Tensor, right: Tensor, bias: Tensor | None = None) -> Tensor:
    """left (..., depth) @ right (depth, columns) + bias, outside autograd."""
    out = torch.empty(*left.shape[:-1], right.shape[1])
    bias = torch.zeros(right.shape[1]) if bias is None else bias.detach()
    product(_matrix(left), pack(_matrix(right)), bias.numpy(), _matrix(out))
    return out


def _matrix(tensor: Tensor) -> Floats:
    return tensor.detach().flatten(0, -2).contiguous().numpy()


def _weight_gradient(outer: Tensor, inputs: Tensor) -> Tensor:
    gradient = torch.zeros(outer.shape[-1], inputs.shape[-1])
    add_transposed_product(_matrix(outer), _matrix(inputs), gradient.numpy())
    return gradient


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        ctx.save_for_backward(x, weight)
        return matmul(x, weight.T, bias)

    @staticmethod
    def backward(ctx: Any, *outers: Tensor) -> tuple[Tensor | None, Tensor, Tensor]:
        (x, weight), outer = ctx.saved_tensors, outers[0]
        inner = matmul(outer, weight) if ctx.needs_input_grad[0] else None
        return inner, _weight_gradient(outer, x), outer.flatten(0, -2).sum(0)


class _Recurrence(torch.autograd.Function):
    """It works in the memory of `gates`, which nothing else may use afterwards."""

    @staticmethod
    def forward(ctx: Any, gates: Tensor, weight: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        history = torch.empty(2, len(gates) + 1, *state.shape[1:])
        history[:, 0] = state
        ctx.kept = gates.detach(), weight.detach(), history
        _run(gates.detach().numpy(), pack(_matrix(weight.T)), *history.numpy())
        ctx.mark_non_differentiable(after := history[:, -1].clone())
        return history[0, 1:], after

    @staticmethod
    def backward(ctx: Any, *outers: Tensor) -> tuple[Tensor, Tensor, None]:
        gates, weight, (hidden, cells) = ctx.__dict__.pop("kept")
        outer = outers[0].clone(memory_format=torch.contiguous_format)
        _run_back(gates.numpy(), pack(_matrix(weight)), cells.numpy(), outer.numpy())
        return gates, _weight_gradient(gates, hidden[:-1]), None


@kernel
def _run(gates: Floats, weight: Packed, hidden: Floats, cells: Floats) -> None:
    """Fill `hidden` and `cells` from their frame 0 on, and leave the opened gates in `gates`."""
    nothing = np.zeros(gates.shape[2], np.float32)
    for t in range(len(gates)):
        add_product(hidden[t], weight, gates[t])
        for row in range(gates.shape[1]):
            before, cell = cells[t, row], cells[t + 1, row]
            for k in range(len(cell)):
                cell[k] = before[k]
            open_gates(gates[t, row], nothing, cell, hidden[t + 1, row])


@kernel
def _run_back(gates: Floats, weight: Packed, cells: Floats, outer: Floats) -> None:
    """Replace the opened gates with the gradient of their sums. `outer` is that of the outputs."""
    frames, rows, width = outer.shape
    carried = np.zeros((rows, width), np.float32)  # the gradient of the cells
    for t in range(frames - 1, -1, -1):
        for row in range(rows):
            admit, keep = gates[t, row, :width], gates[t, row, width:]
            new, show = keep[width:], keep[2 * width :]
            before, cell, pull, out = cells[t, row], cells[t + 1, row], carried[row], outer[t, row]
            for k in range(width):
                squashed, shown = tanh(cell[k]), out[k] * show[k]
                pull[k] += shown * (_ONE - squashed * squashed)
                show[k] = shown * squashed * (_ONE - show[k])
            for k in range(width):
                admitted, value = pull[k] * admit[k], new[k]
                admit[k] = admitted * value * (_ONE - admit[k])
                new[k] = admitted * (_ONE - value * value)
            for k in range(width):
                pull[k] *= keep[k]
                keep[k] = pull[k] * before[k] * (_ONE - keep[k])
        if t:
            add_product(gates[t], weight, outer[t - 1])
