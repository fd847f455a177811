"""The server of `synface serve websocket`, which takes audio and returns lips at `/lips`."""

import asyncio
import gc
import socket
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from functools import partial
from typing import cast

from aiohttp import web

from synface._support.addresses import is_loopback
from synface.live.pacing import clock
from synface.pipeline.pipeline import Pipeline
from synface.server.access import SHARED, Access
from synface.server.client import MAX_MESSAGE_BYTES, Client
from synface.server.http import Handler, serve_http
from synface.server.pool import SessionPool
from synface.server.query import QueryParser

# A message a little over the limit gets an error in words. One over this gets close code 1009.
_MAX_RECEIVED_BYTES = 2 * MAX_MESSAGE_BYTES
_CLOSE_TIMEOUT_SECONDS = 1
_PING_INTERVAL_SECONDS = 60
_COLLECTION_DELAY_SECONDS = 0.3


@asynccontextmanager
async def serve_websocket(
    pool: SessionPool,
    listener: socket.socket,
    pipeline: Pipeline,
    access: Access,
    scripts: Iterable[web.RouteDef],
) -> AsyncIterator[None]:
    """Accept WebSocket clients for as long as this context is open.

    Args:
        pool: Gets a session for each client.
        listener: A bound TCP socket.
        pipeline: The default settings, which a client's query may override.
        access: Says who may connect.
        scripts: More routes, for the JavaScript client's files.
    """
    endpoint = _LipsEndpoint(pool, pipeline)
    is_exposed = not is_loopback(listener.getsockname()[0])
    routes = [
        *(_without_deadline(route, pool) for route in scripts),
        web.get("/lips/check", partial(endpoint.explain, access, is_exposed), name=f"{SHARED}.why"),
        web.get("/lips{slash:/*}", endpoint.handle),
        web.route("*", "/{path:.*}", _not_found),
    ]
    async with serve_http(listener, routes, access, pool.begin_handshake):
        try:
            yield
        finally:
            await endpoint.stop()


class _LipsEndpoint:
    """The handler of `/lips`, and the clients that are connected to it."""

    def __init__(self, pool: SessionPool, pipeline: Pipeline) -> None:
        self._pool = pool
        self._queries = QueryParser(pipeline)
        self._clients: dict[Client, asyncio.Task[object]] = {}  # each with its handler's task
        self._collection_at = 0.0  # on the event loop's clock

    async def handle(self, request: web.Request) -> web.StreamResponse:
        """Serve one client, or answer 503 if there is no room."""
        pool = self._pool
        count = len(self._clients)
        if count >= pool.limits.calls:
            pool.refuse("full", f"refused a client: {count} are connected (--max-calls)")
            return web.Response(status=503, text="the server is full (--max-calls)\n")
        if not pool.has_room():
            return web.Response(status=503, text="the server is overloaded\n")
        websocket = web.WebSocketResponse(
            compress=False,
            max_msg_size=_MAX_RECEIVED_BYTES,
            timeout=_CLOSE_TIMEOUT_SECONDS,
            heartbeat=_PING_INTERVAL_SECONDS,
        )
        client = Client(pool, websocket, self._clients)
        task = asyncio.current_task()
        assert task
        self._clients[client] = task
        try:
            await websocket.prepare(request)
            if request.transport:
                pool.end_handshake(request.transport)
                await client.serve(request, self._queries)
        finally:
            del self._clients[client]
            self._collect_garbage_soon()
        return websocket

    async def explain(self, access: Access, is_exposed: bool, request: web.Request) -> web.Response:
        """Tell any page why its WebSocket would be refused, since a browser hides that from it.

        A page whose origin is not allowed learns only that.
        """
        refusal = access.find_refusal(request, is_exposed)
        if not refusal and len(self._clients) >= self._pool.limits.calls:
            refusal = "full"
        if not refusal and self._pool.load.is_full(clock()):
            refusal = "busy"
        return web.json_response({"refusal": refusal}, headers={"Access-Control-Allow-Origin": "*"})

    async def stop(self) -> None:
        """Stop any clients that had no session yet, and give all a moment to say goodbye."""
        for client in self._clients:
            client.stop("the server stopped")
        if self._clients:
            await asyncio.wait(set(self._clients.values()), timeout=_CLOSE_TIMEOUT_SECONDS)

    def _collect_garbage_soon(self) -> None:
        """Free what a client left unread, which aiohttp keeps in a cycle. It can be megabytes."""
        loop = asyncio.get_running_loop()
        if loop.time() > self._collection_at:
            self._collection_at = loop.time() + _COLLECTION_DELAY_SECONDS
            loop.call_at(self._collection_at, gc.collect)


def _without_deadline(route: web.RouteDef, pool: SessionPool) -> web.RouteDef:
    """Stop a connection's timeout while it waits for a script, which may have to be fetched."""
    handler = cast(Handler, route.handler)

    async def handle(request: web.Request) -> web.StreamResponse:
        if request.transport:
            pool.end_handshake(request.transport)
        try:
            return await handler(request)
        finally:
            if request.transport:
                pool.begin_handshake(request.transport)

    return web.route(route.method, route.path, handle, **route.kwargs)


async def _not_found(_: web.Request) -> web.Response:
    return web.Response(status=404, text="open a WebSocket to /lips\n")
