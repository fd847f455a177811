"""`synface serve websocket`: audio in, lips out, for voice agents, browsers and games."""

import asyncio
import gc
import socket
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from aiohttp import web

from synface.pipeline.pipeline import Pipeline
from synface.server.access import Access
from synface.server.client import MAX_MESSAGE, Client
from synface.server.http import serve_http
from synface.server.pool import SessionPool
from synface.server.query import Queries


@asynccontextmanager
async def serve_websocket(
    pool: SessionPool,
    listener: socket.socket,
    pipeline: Pipeline,
    access: Access,
    scripts: Iterable[web.RouteDef],
) -> AsyncIterator[None]:
    queries, clients, handlers = Queries(pipeline), set[Client](), set()
    collection_at = 0.0

    async def lips(request: web.Request) -> web.StreamResponse:
        if len(clients) >= pool.limits.calls:
            pool.refuse("full", f"refused a client: {len(clients)} are connected (--max-calls)")
            return web.Response(status=503, text="the server is full (--max-calls)\n")
        if not pool.has_room():
            return web.Response(status=503, text="the server is overloaded\n")
        # Somewhat larger messages get an error in words; far larger ones, close code 1009.
        stream = web.WebSocketResponse(
            compress=False, max_msg_size=2 * MAX_MESSAGE, timeout=1, heartbeat=60
        )
        clients.add(client := Client(pool, stream, clients))
        handlers.add(task := asyncio.current_task())
        try:
            await stream.prepare(request)
            if request.transport:
                pool.settle(request.transport)
                await client.converse(request, queries)
        finally:
            clients.discard(client)
            handlers.discard(task)
            collect_soon()
        return stream

    def collect_soon() -> None:
        """aiohttp keeps what a client has left unread, many megabytes, in a reference cycle."""
        nonlocal collection_at
        if (loop := asyncio.get_running_loop()).time() > collection_at:
            loop.call_at(collection_at := loop.time() + 0.3, gc.collect)

    async def elsewhere(_: web.Request) -> web.Response:
        return web.Response(status=404, text="open a WebSocket to /lips\n")

    routes = [
        *scripts,
        web.get("/lips{slash:/*}", lips),
        web.route("*", "/{path:.*}", elsewhere),
    ]
    async with serve_http(listener, routes, access, pool.connect):
        try:
            yield
        finally:
            for client in clients:  # those that had no session yet
                client.stop("the server stopped")
            if tasks := set(filter(None, handlers)):  # they are saying goodbye
                await asyncio.wait(tasks, timeout=1)
