"""A linear layer and an LSTM that multiply in 16-bit integers, both forward and backward.

They use the parameters of torch's own layers, and the products of `integer_matmul`.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from synface._support.arrays import Floats
from synface._support.jit import kernel
from synface.recognition.network import lstm_step, tanh
from synface.training.integer_matmul import (
    Packed,
    add_product,
    add_transposed_product,
    pack,
    product,
)
from synface.training.teacher.precision import has_bfloat16

_ONE = np.float32(1)  # a plain 1 would make numba compute in float64


def are_faster() -> bool:
    """Return whether these layers are faster than torch's own on this CPU."""
    return bool(torch.cpu._is_avx2_supported()) and not has_bfloat16()


def linear(layer: nn.Linear, x: Tensor) -> Tensor:
    """Return `layer(x)`."""
    return _Linear.apply(x, layer.weight, layer.bias)


def lstm(layer: nn.LSTM, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
    """Run a one-layer LSTM.

    Args:
        layer: Holds the parameters.
        x: The inputs, shaped (frames, batch, width).
        state: The hidden and the cell state, shaped (2, batch, width).

    Returns:
        The outputs, shaped like `x`, and the next state. No gradient flows through either state.
    """
    input_weight, recurrent_weight, input_bias, recurrent_bias = layer.parameters()
    gates = _Linear.apply(x, input_weight, input_bias + recurrent_bias)
    return _Recurrence.apply(gates, recurrent_weight, state)


def matmul(left: Tensor, right: Tensor, bias: Tensor | None = None) -> Tensor:
    """Return `left @ right + bias` outside autograd, for (..., depth) and (depth, columns)."""
    out = torch.empty(*left.shape[:-1], right.shape[1])
    bias = torch.zeros(right.shape[1]) if bias is None else bias.detach()
    product(_as_matrix(left), pack(_as_matrix(right)), bias.numpy(), _as_matrix(out))
    return out


def _as_matrix(tensor: Tensor) -> Floats:
    """Merge all axes but the last. The result shares the memory of a contiguous tensor."""
    return tensor.detach().flatten(0, -2).contiguous().numpy()


def _weight_gradient(grad_output: Tensor, inputs: Tensor) -> Tensor:
    grad_weight = torch.zeros(grad_output.shape[-1], inputs.shape[-1])
    add_transposed_product(_as_matrix(grad_output), _as_matrix(inputs), grad_weight.numpy())
    return grad_weight


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        ctx.save_for_backward(x, weight)
        return matmul(x, weight.T, bias)

    @staticmethod
    def backward(ctx: Any, *grad_outputs: Tensor) -> tuple[Tensor | None, Tensor, Tensor]:
        x, weight = ctx.saved_tensors
        grad_output = grad_outputs[0]
        grad_x = matmul(grad_output, weight) if ctx.needs_input_grad[0] else None
        grad_weight = _weight_gradient(grad_output, x)
        grad_bias = grad_output.flatten(0, -2).sum(0)
        return grad_x, grad_weight, grad_bias


class _Recurrence(torch.autograd.Function):
    """The part of an LSTM that runs frame by frame.

    `gates` is the inputs' share of the pre-activations, shaped (frames, batch, 4 * width). Both
    passes overwrite it, so nothing else may use it afterwards.
    """

    @staticmethod
    def forward(ctx: Any, gates: Tensor, weight: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        # The hidden and the cell state, before the first frame and after each.
        history = torch.empty(2, len(gates) + 1, *state.shape[1:])
        history[:, 0] = state
        ctx.intermediates = gates.detach(), weight.detach(), history
        hidden, cells = history.numpy()
        _forward_pass(gates.detach().numpy(), pack(_as_matrix(weight.T)), hidden, cells)
        next_state = history[:, -1].clone()
        ctx.mark_non_differentiable(next_state)
        return history[0, 1:], next_state

    @staticmethod
    def backward(ctx: Any, *grad_outputs: Tensor) -> tuple[Tensor, Tensor, None]:
        gates, weight, history = ctx.intermediates
        del ctx.intermediates  # autograd frees only what `save_for_backward` holds
        hidden, cells = history
        grad_hidden = grad_outputs[0].clone(memory_format=torch.contiguous_format)
        _backward_pass(gates.numpy(), pack(_as_matrix(weight)), cells.numpy(), grad_hidden.numpy())
        return gates, _weight_gradient(gates, hidden[:-1]), None


@kernel
def _forward_pass(gates: Floats, weight: Packed, hidden: Floats, cells: Floats) -> None:
    """Fill `hidden` and `cells` on from their first entry. Leave the activations in `gates`."""
    zeros = np.zeros(gates.shape[2], np.float32)  # the recurrent share is added to `gates` instead
    for t in range(len(gates)):
        add_product(hidden[t], weight, gates[t])
        for row in range(gates.shape[1]):
            previous_cell = cells[t, row]
            cell = cells[t + 1, row]
            for k in range(len(cell)):
                cell[k] = previous_cell[k]
            lstm_step(gates[t, row], zeros, cell, hidden[t + 1, row])


@kernel
def _backward_pass(gates: Floats, weight: Packed, cells: Floats, grad_hidden: Floats) -> None:
    """Back-propagate through time, and replace the activations in `gates` with gradients.

    Those are with respect to the pre-activations. `grad_hidden` starts as the gradient of the
    outputs, and the recurrent gradient is added to it in place.
    """
    frames, rows, width = grad_hidden.shape
    grad_cells = np.zeros((rows, width), np.float32)
    for t in range(frames - 1, -1, -1):
        for row in range(rows):
            input_gate = gates[t, row, :width]
            forget_gate = gates[t, row, width:]
            candidate = forget_gate[width:]
            output_gate = forget_gate[2 * width :]
            previous_cell = cells[t, row]
            cell = cells[t + 1, row]
            grad_cell = grad_cells[row]
            grad_output = grad_hidden[t, row]
            for k in range(width):
                tanh_cell = tanh(cell[k])
                grad_tanh_cell = grad_output[k] * output_gate[k]
                grad_cell[k] += grad_tanh_cell * (_ONE - tanh_cell * tanh_cell)
                output_gate[k] = grad_tanh_cell * tanh_cell * (_ONE - output_gate[k])
            for k in range(width):
                grad_candidate = grad_cell[k] * input_gate[k]
                value = candidate[k]
                input_gate[k] = grad_candidate * value * (_ONE - input_gate[k])
                candidate[k] = grad_candidate * (_ONE - value * value)
            for k in range(width):
                grad_cell[k] *= forget_gate[k]
                forget_gate[k] = grad_cell[k] * previous_cell[k] * (_ONE - forget_gate[k])
        if t:
            add_product(gates[t], weight, grad_hidden[t - 1])
