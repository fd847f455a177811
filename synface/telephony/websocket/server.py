"""The WebSocket's door: origins, the token, and room."""

import asyncio
import gc
import socket
from collections.abc import AsyncIterator, Collection, Iterator
from contextlib import asynccontextmanager, contextmanager

from aiohttp import WSCloseCode, web

from synface._support import access
from synface.api.pipeline import Pipeline
from synface.errors import SynfaceError
from synface.sinks.preview import PAGE
from synface.telephony.gate import Gate
from synface.telephony.limits import Limits
from synface.telephony.streamed import Lobby, serve_http
from synface.telephony.websocket.batcher import Batcher
from synface.telephony.websocket.conversation import (
    MAX_MESSAGE,
    Conversation,
    UnreadError,
    say_goodbye,
)
from synface.telephony.websocket.query import Menu


class LipsGate(Gate):
    def __init__(self, limits: Limits, pipeline: Pipeline) -> None:
        super().__init__(limits)
        self.menu, self.batcher = Menu(pipeline), Batcher()


@contextmanager
def open_lips_gate(pipeline: Pipeline, limits: Limits) -> Iterator[LipsGate]:
    gc.collect()
    gc.freeze()  # a full collection of all that numba has loaded would stall every client
    yield LipsGate(limits, pipeline)


@asynccontextmanager
async def serve_websocket(
    gate: LipsGate, listener: socket.socket, token: str, origins: Collection[str]
) -> AsyncIterator[None]:
    lobby, clients = Lobby(gate), set[web.WebSocketResponse]()

    async def answer(request: web.BaseRequest) -> web.StreamResponse:
        if request.path == "/synface.js":
            shared = {"Access-Control-Allow-Origin": "*"}
            script = (PAGE / "synface.js").read_text("utf-8")
            return web.Response(text=script, content_type="text/javascript", headers=shared)
        if (refusal := _refusal(gate, request, token, origins)) is not None:
            return refusal
        if len(clients) >= gate.limits.calls:
            gate.refuse("full", f"refused a client: {len(clients)} are connected (--max-calls)")
            return web.Response(status=503, text="the server is full (--max-calls)\n")
        # Somewhat larger messages get an error in words; far larger ones, close code 1009.
        client = web.WebSocketResponse(
            compress=False, max_msg_size=2 * MAX_MESSAGE, timeout=1, heartbeat=60
        )
        clients.add(client)
        try:
            await client.prepare(request)
            if request.transport:
                lobby.leave(request.transport)
                await _converse(gate, request, client)
        finally:
            clients.discard(client)
        return client

    async with serve_http(lobby, listener, answer):
        try:
            yield
        finally:
            leaving = (
                say_goodbye(c, WSCloseCode.GOING_AWAY, "the server stopped") for c in clients
            )
            if tasks := list(map(asyncio.create_task, leaving)):
                await asyncio.wait(tasks, timeout=1)


def _refusal(
    gate: Gate, request: web.BaseRequest, token: str, origins: Collection[str]
) -> web.Response | None:
    if request.path.rstrip("/") != "/lips":
        return web.Response(status=404, text="open a WebSocket to /lips\n")
    origin = request.headers.get("Origin", "").lower()
    is_own = access.is_own_origin(request) and (token or access.names_this_machine(request))
    if origin and not is_own and origin not in origins and "*" not in origins:
        shown = ascii(origin[:100])[1:-1]
        gate.refuse("origin", f"refused a page; if it is yours, pass --allow-origin {shown}")
        return web.Response(status=403, text="this page's origin is not in --allow-origin\n")
    if token and not access.has_token(request, token):
        gate.refuse("token", "refused a client without the right token")
        return web.Response(status=401, text="give the token: ?token= or Authorization: Bearer\n")
    return None


async def _converse(
    gate: LipsGate, request: web.BaseRequest, client: web.WebSocketResponse
) -> None:
    gate.metrics.calls.inc()
    try:
        with gate.metrics.active.track_inprogress():
            order = gate.menu.order(request.query.items())
            await Conversation(gate, gate.batcher, client, order).run()
    except SynfaceError as error:
        gate.refuse("malformed", f"closed a client: {ascii(str(error))[1:-1][:200]}")
        await say_goodbye(client, WSCloseCode.POLICY_VIOLATION, str(error))
    except UnreadError:
        gate.refuse("unread", "closed a client that does not read its replies")
        if request.transport:
            request.transport.abort()
    except OSError:  # it has gone
        pass
    except Exception as error:  # one client must not stop the others
        gate.refuse("error", f"internal error {error!r}")
        await say_goodbye(client, WSCloseCode.INTERNAL_ERROR, "internal error")
