"""Sound that the page sends in real time, from a visitor's file or microphone."""

import queue
from contextlib import suppress

import numpy as np
from aiohttp import WSMsgType, web

from synface._support.arrays import Floats
from synface.audio.resampler import MAX_RATE, MIN_RATE

_MOST_BLOCKS, _LARGEST_BLOCK = 50, 16_384  # a page sends 20 ms at a time


class PageVoice:
    """The server's thread fills it, and the lips' thread empties it. One page speaks at a time."""

    def __init__(self) -> None:
        self.rate, self._is_taken = 0, False
        self._blocks: queue.Queue[Floats] = queue.Queue(_MOST_BLOCKS)

    @property
    def is_waiting(self) -> bool:
        return not self._blocks.empty()

    def take(self, timeout: float) -> Floats | None:
        try:
            return self._blocks.get(timeout=max(timeout, 0))
        except queue.Empty:
            return None

    async def listen(self, request: web.Request) -> web.StreamResponse:
        """A WebSocket of float32 samples, at the query's `rate`."""
        rate = request.query.get("rate", "")[:9]
        if not rate.isdecimal() or not MIN_RATE <= int(rate) <= MAX_RATE:
            raise web.HTTPBadRequest(text=f"rate must be from {MIN_RATE} to {MAX_RATE}")
        page = web.WebSocketResponse(compress=False, max_msg_size=_LARGEST_BLOCK, heartbeat=5)
        await page.prepare(request)
        if self._is_taken:
            await page.close(message=b"Another page is speaking.")
            return page
        self.rate, self._is_taken = int(rate), True
        try:
            async for message in page:
                if message.type == WSMsgType.BINARY:
                    samples = np.frombuffer(message.data, "<f4", len(message.data) // 4)
                    with suppress(queue.Full):
                        self._blocks.put_nowait(np.clip(np.nan_to_num(samples), -1, 1))
        finally:
            self._is_taken = False
        return page
