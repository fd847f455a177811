"""The one HTTP application, behind the page, the metrics, the WebSocket and Twilio."""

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
_HEADERS = {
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
    on_connection: Callable[[asyncio.BaseTransport], object] = bool,
) -> AsyncIterator[None]:
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # it would quote strangers' requests
    is_exposed = not is_loopback(listener.getsockname()[0])

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        access.check(request, is_exposed)
        response = await handler(request)
        if not response.prepared:
            for name, value in _HEADERS.items():
                response.headers.setdefault(name, value)
        return response

    class Connection(web.RequestHandler):
        def connection_made(self, transport: asyncio.BaseTransport) -> None:
            super().connection_made(transport)
            on_connection(transport)

    app, loop = (
        web.Application(middlewares=[guard], client_max_size=4096),
        asyncio.get_running_loop(),
    )
    app.add_routes(routes)
    await (runner := web.AppRunner(app, shutdown_timeout=0.1)).setup()
    manager = cast(web.Server, runner.server)
    server = await loop.create_server(
        lambda: Connection(manager, loop=loop), sock=listener, backlog=512
    )
    try:
        yield
    finally:
        server.close()
        await runner.cleanup()
