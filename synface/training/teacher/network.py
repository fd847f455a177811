"""The teacher's own small network, which classifies phones from Whisper's encoding."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from synface.training.teacher.whisper import ENCODING_SIZE, STEPS_PER_UNIT, STRIDE

EMBEDDING_SIZE = 128  # of the vector that the head reads for each frame
_WIDTH = 256
_DILATIONS = (1, 2, 4, 1)  # of each block, in the encoder's positions


class _Convolution(nn.Module):
    """A residual block: a dilated convolution over three positions, a ReLU and a projection.

    The convolution is written as one matrix product, which trains twice as fast.
    """

    def __init__(self, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.mix = nn.Linear(3 * _WIDTH, _WIDTH)
        self.back = nn.Linear(_WIDTH, _WIDTH)

    def forward(self, x: Tensor) -> Tensor:
        dilation = self.dilation
        positions = x.shape[-2]
        padded = functional.pad(functional.layer_norm(x, (_WIDTH,)), (0, 0, dilation, dilation))
        taps = [padded[..., k * dilation : k * dilation + positions, :] for k in range(3)]
        return x + self.back(self.mix(torch.cat(taps, -1)).relu_())


class TeacherNetwork(nn.Module):
    """Convolutions over the encoder's positions, each of which is then split into 10 ms frames.

    It ends as the live network does, in a normalised vector for each frame and a linear `head`, so
    that the engine can apply that head itself.

    Args:
        outputs: The size of the head.
    """

    def __init__(self, outputs: int) -> None:
        super().__init__()
        self.input = nn.Linear(ENCODING_SIZE, _WIDTH)
        self.blocks = nn.Sequential(*map(_Convolution, _DILATIONS))
        self.split = nn.Linear(_WIDTH, STRIDE * EMBEDDING_SIZE)
        self.head = nn.Linear(EMBEDDING_SIZE, outputs)

    def forward(self, encoding: Tensor) -> Tensor:
        """Turn int8 (..., positions, ENCODING_SIZE) into (..., frames, EMBEDDING_SIZE).

        The caller applies `head` to the result.
        """
        dtype = torch.get_autocast_dtype("cpu") if torch.is_autocast_enabled("cpu") else torch.float
        x = self.blocks(self.input(encoding.to(dtype).div_(STEPS_PER_UNIT)))
        embeddings = self.split(functional.layer_norm(x, (_WIDTH,)))
        embeddings = embeddings.reshape(*x.shape[:-2], -1, EMBEDDING_SIZE)
        return functional.layer_norm(embeddings, (EMBEDDING_SIZE,))
