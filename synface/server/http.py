"""Serves HTTP with access checks, for the page, the metrics, the WebSocket and Twilio."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from typing import cast

from aiohttp import web

from synface._support.addresses import is_loopback
from synface.server.access import Access

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
LISTEN_BACKLOG = 512  # connections that may wait to be accepted
_MAX_BODY_BYTES = 4096
_SHUTDOWN_SECONDS = 0.1
_DEFAULT_HEADERS = {
    # A 3D model's textures and decoders come as blobs. Nothing may come from another host.
    "Content-Security-Policy": "default-src 'self' blob: data:; frame-ancestors 'none'; "
    "script-src 'self' blob: 'unsafe-eval'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@asynccontextmanager
async def serve_http(
    listener: socket.socket,
    routes: Iterable[web.RouteDef],
    access: Access,
    on_connection: Callable[[asyncio.BaseTransport], object] | None = None,
) -> AsyncIterator[None]:
    """Serve routes for as long as this context is open.

    Args:
        listener: A bound TCP socket.
        routes: Their responses get security headers, unless they set their own.
        access: Checks each request before its handler runs.
        on_connection: Is given each new connection before any request is read, and may close it.
    """
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # it would quote strangers' requests
    is_exposed = not is_loopback(listener.getsockname()[0])

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        access.check(request, is_exposed)
        response = await handler(request)
        if not response.prepared:
            for name, value in _DEFAULT_HEADERS.items():
                response.headers.setdefault(name, value)
        return response

    class Connection(web.RequestHandler):
        def connection_made(self, transport: asyncio.BaseTransport) -> None:
            super().connection_made(transport)
            if on_connection:
                on_connection(transport)

    app = web.Application(middlewares=[guard], client_max_size=_MAX_BODY_BYTES)
    app.add_routes(routes)
    runner = web.AppRunner(app, shutdown_timeout=_SHUTDOWN_SECONDS)
    await runner.setup()
    manager = cast(web.Server, runner.server)
    loop = asyncio.get_running_loop()
    server = await loop.create_server(
        lambda: Connection(manager, loop=loop), sock=listener, backlog=LISTEN_BACKLOG
    )
    try:
        yield
    finally:
        server.close()
        await runner.cleanup()
