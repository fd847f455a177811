"""The network in torch. `synface.recognition.network` runs the same sums in numba."""

import torch
from torch import Tensor, nn

from synface.recognition.features import FEATURES
from synface.training import integer_layers
from synface.training.recipe import NetworkShape


def _normalise(x: Tensor) -> Tensor:
    return torch.native_layer_norm(x, x.shape[-1:], None, None, 1e-5)[0]


def _in_integers() -> bool:
    return torch.is_grad_enabled() and integer_layers.are_faster()


class _Linear(nn.Linear):
    def forward(self, x: Tensor) -> Tensor:
        return integer_layers.linear(self, x) if _in_integers() else super().forward(x)


class _Recurrent(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(width, width)
        with torch.no_grad():
            self.lstm.get_parameter("bias_hh_l0")[width : 2 * width] += 1  # start by remembering

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        if _in_integers():
            out, after = integer_layers.lstm(self.lstm, _normalise(x), state)
            return x.add(out, alpha=2), after
        out, (hidden, cell) = self.lstm(_normalise(x), (state[:1].to(x), state[1:].to(x)))
        return x + 2 * out, torch.cat([hidden, cell]).detach().float()


class _FeedForward(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.up, self.down = _Linear(width, 2 * width), _Linear(2 * width, width)

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return x + self.down(self.up(_normalise(x)).relu_()), state


class TorchNetwork(nn.Module):
    """Residual LSTM and feed-forward blocks under one head for each delay.

    The head for delay d describes the frame d frames back: its phone state, then its
    articulatory features.
    """

    def __init__(self, shape: NetworkShape, outputs: int, inputs: int = FEATURES) -> None:
        super().__init__()
        self.shape = shape
        kinds = {"lstm": _Recurrent, "mlp": _FeedForward}
        self.input = _Linear(inputs, shape.width)
        self.blocks = nn.ModuleList(kinds[kind](shape.width) for kind in shape.blocks)
        self.heads = nn.ModuleList(_Linear(shape.width, outputs) for _ in shape.delays)

    def rest(self, rows: int) -> Tensor:
        """The state at the start of a stream: (blocks, 2, rows, width)."""
        return torch.zeros(len(self.blocks), 2, rows, self.shape.width)

    def forward(
        self, features: Tensor, state: Tensor, stride: int = 1, offset: int = 0
    ) -> tuple[list[Tensor], Tensor]:
        """Features (frames, rows, FEATURES) -> each head's logits, and the next state.

        With a `stride`, head k sees only every stride-th frame, from (k + offset) % stride.
        """
        x, after = self.input(features), []
        for block, before in zip(self.blocks, state, strict=True):
            x, kept = block(x, before)
            after.append(kept)
        x = _normalise(x)
        phases = [x[start::stride].contiguous() for start in range(stride)]
        logits = [head(phases[(k + offset) % stride]) for k, head in enumerate(self.heads)]
        return logits, torch.stack(after)
