"""Feeds a session with the audio that the demo page sends, from a visitor's file or microphone."""

import queue
from contextlib import suppress

import numpy as np

from synface._support.arrays import Floats
from synface.audio.codecs import Encoding
from synface.live.pacing import Timing
from synface.live.run import Steps, max_wait_seconds
from synface.live.session import Session

_MAX_BLOCKS = 50  # a second, since a page sends 20 ms at a time
_SAMPLE_BYTES = 4


class PageVoice:
    """A queue of audio from the page server's thread to the session's thread.

    Attributes:
        is_speaking: Whether a page is sending audio. The server lets only one do so at a time.
    """

    def __init__(self) -> None:
        self.is_speaking = False
        self._blocks: queue.Queue[tuple[Floats, Encoding]] = queue.Queue(_MAX_BLOCKS)

    def put(self, data: bytes, encoding: Encoding) -> None:
        """Queue little-endian float32 samples, or drop them if the queue is full."""
        samples = np.frombuffer(data, "<f4", len(data) // _SAMPLE_BYTES)
        samples = np.clip(np.nan_to_num(samples), -1, 1)
        with suppress(queue.Full):
            self._blocks.put_nowait((samples, encoding))

    def stream(self, session: Session) -> Steps:
        """Feed the session until the page stops sending."""
        session.pacer.restart(Timing.LIVE)
        while self.is_speaking or not self._blocks.empty():
            with suppress(queue.Empty):
                samples, encoding = self._blocks.get(timeout=max_wait_seconds(session))
                session.feed(samples, encoding)
            yield
