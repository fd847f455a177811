"""Messages on their way to a data channel."""

import asyncio
import json
import logging
from collections import deque
from collections.abc import Awaitable, Callable

from synface.live.sinks.messages import LipMessage, split_message

log = logging.getLogger("synface")
_LARGEST_PACKET = 14_000  # bytes; a reliable one of LiveKit's holds 15 KiB


class Outbox:
    """Publishes in order. A slow or broken data channel never holds up the sound."""

    def __init__(self, publish: Callable[[bytes], Awaitable[None]]) -> None:
        self._publish, self._has_failed = publish, False
        self._urgent: deque[bytes] = deque()
        self._lips: deque[bytes] = deque(maxlen=3000)
        self._sender: asyncio.Task[None] | None = None

    def put(self, message: LipMessage) -> None:
        for part in split_message(message, _LARGEST_PACKET):
            self._lips.append(json.dumps(part, separators=(",", ":")).encode())
        self._wake()

    def put_first(self, message: LipMessage) -> None:
        """Its arrival tells the time, so it must not wait behind lips for later."""
        self._urgent.append(json.dumps(message).encode())
        self._wake()

    def reset(self) -> None:
        self._lips.clear()
        self.put_first({"type": "reset"})

    def _wake(self) -> None:
        if self._sender is None or self._sender.done():
            self._sender = asyncio.create_task(self._send())

    async def _send(self) -> None:
        while waiting := self._urgent or self._lips:
            try:
                await self._publish(waiting.popleft())
            except Exception as error:  # the agent speaks on without a face
                if not self._has_failed:
                    log.warning("cannot publish lips: %s", error)
                self._has_failed = True
