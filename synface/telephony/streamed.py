"""What the TCP protocols share: a sender that is too fast is slowed, and never dropped."""

import asyncio
import math
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from aiohttp import web

from synface.audio.codecs import Encoding
from synface.runtime.pacing import clock
from synface.telephony.gate import Gate
from synface.telephony.limits import HANDSHAKE_SECONDS, Allowance
from synface.telephony.line import Line

_SECONDS_A_TURN = 0.1
_MOST_WAITING = 100 if os.name == "nt" else math.inf  # Windows can watch only 512 sockets


async def take_turn(allowance: Allowance, seconds: float) -> None:
    """Let the other calls run, and wait if this one is over its rate."""
    allowance.spend(seconds)
    await asyncio.sleep(allowance.wait(clock()))


async def feed(line: Line, payload: bytes, encoding: Encoding) -> None:
    size = round(_SECONDS_A_TURN * encoding.bytes_a_second)
    for start in range(0, len(payload) or 1, size):
        piece = payload[start : start + size]
        line.last_message = clock()
        if piece:
            line.feed(piece, encoding, line.last_message)
        await take_turn(line.allowance, len(piece) / encoding.bytes_a_second)


@asynccontextmanager
async def serve_http(
    lobby: "Lobby",
    listener: socket.socket,
    answer: Callable[[web.BaseRequest], Awaitable[web.StreamResponse]],
) -> AsyncIterator[None]:
    """Each connection waits in the lobby until `answer` lets it out."""

    class Doorman(web.RequestHandler):
        def connection_made(self, transport: asyncio.BaseTransport) -> None:
            super().connection_made(transport)
            lobby.enter(transport)

    loop, manager = asyncio.get_running_loop(), web.Server(answer)
    server = await loop.create_server(
        lambda: Doorman(manager, loop=loop), sock=listener, backlog=512
    )
    try:
        yield
    finally:
        server.close()
        lobby.close()
        await manager.shutdown(1)


class Lobby:
    """Connections that have not yet started a call. When it is full, the oldest has to go."""

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._waiting: dict[asyncio.BaseTransport, asyncio.TimerHandle] = {}

    def enter(self, transport: asyncio.BaseTransport) -> bool:
        peer = transport.get_extra_info("peername")
        if not peer or not self._gate.admits(peer[0]):
            transport.close()
            return False
        if len(self._waiting) >= min(2 * self._gate.limits.calls, _MOST_WAITING):
            self._expel(next(iter(self._waiting)))
        patience = min(HANDSHAKE_SECONDS, self._gate.limits.idle_seconds)
        self._waiting[transport] = asyncio.get_running_loop().call_later(
            patience, self._expel, transport
        )
        return True

    def leave(self, transport: asyncio.BaseTransport) -> None:
        if timer := self._waiting.pop(transport, None):
            timer.cancel()

    def close(self) -> None:
        for transport in list(self._waiting):
            self._expel(transport)

    def _expel(self, transport: asyncio.BaseTransport) -> None:
        self.leave(transport)
        transport.close()
