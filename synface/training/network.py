"""The live network in torch, for training. `synface.recognition.network` is its twin in numba."""

from contextlib import nullcontext

import torch
from torch import Tensor, nn

from synface.recognition.features import FEATURES
from synface.training.recipe import NetworkShape

_LSTM_GAIN = 2  # on an LSTM's output, before it is added to the residual stream


def _layer_norm(x: Tensor) -> Tensor:
    """Normalise the last axis, without a learned gain or bias."""
    return torch.native_layer_norm(x, x.shape[-1:], None, None, 1e-5)[0]


class _Recurrent(nn.Module):
    """A residual LSTM block. Its state is the hidden and the cell state: (2, batch, width)."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(width, width)
        with torch.no_grad():  # raise the forget gate's bias, so that it starts by remembering
            self.lstm.get_parameter("bias_hh_l0")[width : 2 * width] += 1

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        # cuDNN's mixed precision is float16, whose gradients would need scaling.
        with torch.autocast("cuda", enabled=False) if x.is_cuda else nullcontext():
            inputs = _layer_norm(x.float() if x.is_cuda else x)
            hidden, cell = state[:, None].to(inputs)
            out, (hidden, cell) = self.lstm(inputs, (hidden, cell))
        return x + _LSTM_GAIN * out, torch.cat([hidden, cell]).detach().float()


class _FeedForward(nn.Module):
    """A residual block with one hidden layer. It has no state, and passes on what it is given."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.up = nn.Linear(width, 2 * width)
        self.down = nn.Linear(2 * width, width)

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return x + self.down(self.up(_layer_norm(x)).relu_()), state


class TorchNetwork(nn.Module):
    """Residual LSTM and feed-forward blocks, with one linear head for each delay.

    The head for delay d describes the frame d frames back. In a phone model, its outputs are the
    logits of the HMM states and then those of the articulatory features.

    Args:
        shape: The width, the blocks and the delays.
        outputs: The size of each head.
        inputs: The features of a frame.
    """

    def __init__(self, shape: NetworkShape, outputs: int, inputs: int = FEATURES) -> None:
        super().__init__()
        self.shape = shape
        block_types = {"lstm": _Recurrent, "mlp": _FeedForward}
        self.input = nn.Linear(inputs, shape.width)
        self.blocks = nn.ModuleList(block_types[kind](shape.width) for kind in shape.blocks)
        self.heads = nn.ModuleList(nn.Linear(shape.width, outputs) for _ in shape.delays)

    def zero_state(self, batch_size: int) -> Tensor:
        """Return the recurrent state at the start of a stream: zeros (blocks, 2, batch, width)."""
        return self.input.weight.new_zeros(len(self.blocks), 2, batch_size, self.shape.width)

    def forward(
        self, features: Tensor, state: Tensor, stride: int = 1, offset: int = 0
    ) -> tuple[list[Tensor], Tensor]:
        """Run the network on a chunk of frames.

        Args:
            features: Shaped (frames, batch, inputs).
            state: The recurrent state before the first of them.
            stride: To save work, each head is computed on only one frame in this many.
            offset: The first frame of head k is (k + offset) % stride.

        Returns:
            Each head's logits, shaped (its frames, batch, outputs), and the next state.
        """
        x = self.input(features)
        next_states = []
        for block, block_state in zip(self.blocks, state, strict=True):
            x, next_state = block(x, block_state)
            next_states.append(next_state)
        x = _layer_norm(x)
        phases = [x[start::stride].contiguous() for start in range(stride)]
        logits = [head(phases[(k + offset) % stride]) for k, head in enumerate(self.heads)]
        return logits, torch.stack(next_states)
