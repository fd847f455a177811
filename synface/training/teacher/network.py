"""The teacher's own small network, which reads phones off Whisper's encoding."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from synface.training.teacher.whisper import ENCODING_SIZE, STEPS_PER_UNIT, STRIDE

_WIDTH = 256
_DILATIONS = (1, 2, 4, 1)
REACH = sum(_DILATIONS)  # positions to each side that a frame depends on
FRAME_WIDTH = 128  # of what the head reads


class _Convolution(nn.Module):
    """A residual block over three positions. As one matrix product it trains twice as fast."""

    def __init__(self, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.mix, self.back = nn.Linear(3 * _WIDTH, _WIDTH), nn.Linear(_WIDTH, _WIDTH)

    def forward(self, x: Tensor) -> Tensor:
        gap, length = self.dilation, x.shape[-2]
        padded = functional.pad(functional.layer_norm(x, (_WIDTH,)), (0, 0, gap, gap))
        three = torch.cat([padded[..., k * gap : k * gap + length, :] for k in range(3)], -1)
        return x + self.back(self.mix(three).relu_())


class TeacherNetwork(nn.Module):
    """It ends as the live network does, in a normalised vector for each frame and a linear head."""

    def __init__(self, outputs: int) -> None:
        super().__init__()
        self.input = nn.Linear(ENCODING_SIZE, _WIDTH)
        self.blocks = nn.Sequential(*map(_Convolution, _DILATIONS))
        self.split = nn.Linear(_WIDTH, STRIDE * FRAME_WIDTH)
        self.head = nn.Linear(FRAME_WIDTH, outputs)

    def forward(self, encoding: Tensor) -> Tensor:
        """int8 (..., positions, ENCODING_SIZE) -> the head's input (..., frames, FRAME_WIDTH)."""
        kind = torch.get_autocast_dtype("cpu") if torch.is_autocast_enabled("cpu") else torch.float
        x = self.blocks(self.input(encoding.to(kind).div_(STEPS_PER_UNIT)))
        frames = self.split(functional.layer_norm(x, (_WIDTH,)))
        return functional.layer_norm(frames.reshape(*x.shape[:-2], -1, FRAME_WIDTH), (FRAME_WIDTH,))
