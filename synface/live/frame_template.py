"""Lets compiled code write a sink's datagrams, in which only floats change between frames."""

from collections.abc import Callable, Sequence

import numpy as np

from synface._support.jit import leaf
from synface._support.structs import Matrix, Struct, Vector
from synface.animation.lips.frame_rows import FrameRows

_MAX_DATAGRAMS = 4  # in one turn; more frames than this are due only after a stall


class Datagrams(Struct):
    """Copies of a template, and the places of its big-endian 32-bit floats.

    Attributes:
        data: (copies, bytes).
        positions: The first byte of the frame's time, and then that of each weight.
        count: How many copies hold a frame.
    """

    data: Matrix[np.uint8]
    positions: Vector[np.int64]
    count: int = 0


NO_DATAGRAMS = Datagrams(data=np.zeros((0, 0), np.uint8), positions=np.zeros(0, np.int64))


class FrameTemplate:
    """A sink's datagram for a frame, with the means to send it.

    Args:
        datagram: That of any frame.
        positions: As in `Datagrams`.
        send: Sends datagrams, and does not keep them.
    """

    def __init__(
        self,
        datagram: bytes,
        positions: Sequence[int],
        send: Callable[[Sequence[memoryview]], object],
    ) -> None:
        data = np.tile(np.frombuffer(datagram, np.uint8), (_MAX_DATAGRAMS, 1))
        self.datagrams = Datagrams(data=data, positions=np.array(positions, np.int64))
        self._views = [row.data for row in data]
        self._send = send

    def send(self) -> None:
        """Send the datagrams that `write_datagrams` has just written."""
        if count := self.datagrams.count:
            self._send(self._views[:count])


@leaf
def write_datagrams(datagrams: Datagrams, frames: FrameRows) -> None:
    """Move all of the frames into datagrams, or none if there are too many."""
    if not len(datagrams.data):
        return
    datagrams.count = frames.count if frames.count <= len(datagrams.data) else 0
    for index in range(datagrams.count):
        datagram = datagrams.data[index]
        for k, position in enumerate(datagrams.positions):
            value = frames.rows[index, k - 1] if k else frames.times[index]
            bits = np.float32(value).view(np.int32)
            for byte in range(4):
                datagram[position + byte] = (bits >> 8 * (3 - byte)) & 255
    frames.count -= datagrams.count
