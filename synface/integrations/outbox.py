"""Queues JSON messages for LiveKit's data channel, so that publishing never delays the sound."""

import asyncio
import json
import logging
from collections import deque
from collections.abc import Awaitable, Callable

from synface.live.sinks.messages import LipMessage, split_message

log = logging.getLogger("synface")
_MAX_PACKET_BYTES = 14_000  # a reliable packet of LiveKit's holds 15 KiB
_MAX_QUEUED_PACKETS = 3000  # beyond which the oldest lips are dropped


class Outbox:
    """Publishes messages in order, from a task of its own.

    Args:
        publish: Sends one packet. If it raises, that packet is lost, and one warning is logged.
    """

    def __init__(self, publish: Callable[[bytes], Awaitable[None]]) -> None:
        self._publish = publish
        self._urgent: deque[bytes] = deque()
        self._lips: deque[bytes] = deque(maxlen=_MAX_QUEUED_PACKETS)
        self._sender: asyncio.Task[None] | None = None
        self._has_warned = False

    def put(self, message: LipMessage) -> None:
        """Queue a message of lips, split into packets that fit."""
        for part in split_message(message, _MAX_PACKET_BYTES):
            self._lips.append(json.dumps(part, separators=(",", ":")).encode())
        self._start_sending()

    def put_urgent(self, message: LipMessage) -> None:
        """Queue a short message ahead of all lips, because the client takes its time from it."""
        self._urgent.append(json.dumps(message).encode())
        self._start_sending()

    def reset(self) -> None:
        """Drop the queued lips, and tell the client to drop those that it has."""
        self._lips.clear()
        self.put_urgent({"type": "reset"})

    def _start_sending(self) -> None:
        if self._sender is None or self._sender.done():
            self._sender = asyncio.create_task(self._send_all())

    async def _send_all(self) -> None:
        while self._urgent or self._lips:
            packet = self._urgent.popleft() if self._urgent else self._lips.popleft()
            try:
                await self._publish(packet)
            except Exception as error:  # the agent speaks on without a face
                if not self._has_warned:
                    log.warning("cannot publish lips: %s", error)
                self._has_warned = True
