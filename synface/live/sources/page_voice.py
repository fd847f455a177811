"""Sound that the page sends in real time, from a visitor's file or microphone."""

import queue
from contextlib import suppress

import numpy as np

from synface._support.arrays import Floats
from synface.audio.codecs import Encoding
from synface.live.pacing import Timing
from synface.live.run import Steps, patience
from synface.live.session import Session

_MOST_BLOCKS = 50  # a page sends 20 ms at a time


class PageVoice:
    """The page's thread fills it, and the lips' thread empties it."""

    def __init__(self) -> None:
        self.is_speaking = False  # one page at a time
        self._blocks: queue.Queue[tuple[Floats, Encoding]] = queue.Queue(_MOST_BLOCKS)

    def put(self, data: bytes, encoding: Encoding) -> None:
        samples = np.frombuffer(data, "<f4", len(data) // 4)
        with suppress(queue.Full):
            self._blocks.put_nowait((np.clip(np.nan_to_num(samples), -1, 1), encoding))

    def stream(self, session: Session) -> Steps:
        """Until the page stops sending."""
        session.pacer.restart(Timing.LIVE)
        while self.is_speaking or not self._blocks.empty():
            with suppress(queue.Empty):
                session.feed(*self._blocks.get(timeout=patience(session)))
            yield
