"""The preview page's server. It runs in a thread, and a slow page loses frames, not time."""

import asyncio
import json
import socket
import struct
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from aiohttp import web

from synface._support.addresses import LOOPBACK
from synface._support.arrays import Floats
from synface._support.text import reason
from synface.errors import SynfaceError
from synface.lips.frames import Frame, level_of
from synface.recognition.engine import Event

PAGE = Path(__file__).parent / "page"
DEFAULT_PORT = 8642
_MOST_VIEWERS, _BACKLOG = 16, 120
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


class Preview:
    def __init__(self, port: int | None = None) -> None:
        listener = _listen(port)
        self.url = f"http://{LOOPBACK}:{listener.getsockname()[1]}/"
        self._queues: dict[web.WebSocketResponse, asyncio.Queue[str | bytes]] = {}
        self._loop, self._stop = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=[self._serve(listener)], daemon=True
        )
        self._thread.start()

    @property
    def viewers(self) -> int:
        return len(self._queues)

    def frame(self, frame: Frame, delay: float | None, call: str) -> None:
        if self._queues:
            pose = {name: round(value, 3) for name, value in frame.pose.items()}
            fields = {"pose": pose, "level": round(level_of(frame)), "delay": delay, "call": call}
            self._publish(json.dumps({"time": frame.time, **fields}))

    def event(self, event: Event) -> None:
        if self._queues:
            fields = {"phone": event.phone, "viseme": event.viseme, "confidence": event.confidence}
            self._publish(json.dumps({"time": event.time, **fields}))

    def sound(self, samples: Floats, rate: int, start: float) -> None:
        """Sent ahead of its frames: its time and rate as two doubles, then float32 samples."""
        if self._queues:
            clean = np.clip(np.nan_to_num(samples), -1, 1).astype("<f4")
            self._publish(struct.pack("<2d", start, rate) + clean.tobytes())

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.call_later, 0.05, self._stop.set)
        self._thread.join(1)

    def _publish(self, message: str | bytes) -> None:
        self._loop.call_soon_threadsafe(self._enqueue, message)

    def _enqueue(self, message: str | bytes) -> None:
        for waiting in self._queues.values():
            if waiting.full():
                waiting.get_nowait()
            waiting.put_nowait(message)

    async def _serve(self, listener: socket.socket) -> None:
        app = web.Application(middlewares=[_own_pages_only])
        app.add_routes([web.get("/stream", self._stream), web.get("/{name:[a-z.]*}", _file)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.05)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        await self._stop.wait()
        await runner.cleanup()

    async def _stream(self, request: web.Request) -> web.WebSocketResponse:
        if self.viewers >= _MOST_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"at most {_MOST_VIEWERS} pages can watch")
        page = web.WebSocketResponse(compress=False, max_msg_size=1024, heartbeat=20)
        await page.prepare(request)
        self._queues[page] = asyncio.Queue(_BACKLOG)
        sender = asyncio.create_task(_forward(self._queues[page], page))
        try:
            async for _ in page:
                pass
        finally:
            sender.cancel()
            del self._queues[page]
        return page


async def _forward(waiting: asyncio.Queue[str | bytes], page: web.WebSocketResponse) -> None:
    with suppress(ConnectionError):
        while True:
            message = await waiting.get()
            await (page.send_str(message) if isinstance(message, str) else page.send_bytes(message))


async def _file(request: web.Request) -> web.Response:
    name = request.match_info["name"]
    path = PAGE / ("index.html" if name in ("", "face") else name)
    if path.suffix not in _TYPES or not path.is_file():
        raise web.HTTPNotFound
    return web.Response(
        body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8", headers=_HEADERS
    )


@web.middleware
async def _own_pages_only(
    request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
) -> web.StreamResponse:
    """Any site's script can reach loopback. Origin stops it; Host stops a name rebound to here."""
    host = request.headers.get("Host", "")
    local = host.rsplit(":", 1)[0].lower() in (LOOPBACK, "localhost")
    if not local or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
        raise web.HTTPForbidden(text="the preview answers only its own page")
    return await handler(request)


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        raise SynfaceError(f"cannot serve the preview on port {port}: {reason(error)}") from None
