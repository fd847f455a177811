"""The preview page's server. It runs in a thread, and a slow page loses frames, not time."""

import asyncio
import json
import logging
import socket
import struct
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from aiohttp import web

from synface._support import access
from synface._support.addresses import LOOPBACK, is_loopback, parse_address, resolve, show_address
from synface._support.arrays import Floats
from synface._support.loops import Background
from synface._support.text import reason
from synface.errors import SynfaceError
from synface.lips.frames import LEVEL, Frame, mouth_of
from synface.recognition.engine import Event
from synface.sinks.preview_setup import PageSetup
from synface.sinks.preview_voice import PageVoice

PAGE = Path(__file__).parent / "page"
DEFAULT_PORT = 8642
_MOST_VIEWERS, _BACKLOG = 256, 120
_LEAD = ""  # in place of a call's id
Backlog = asyncio.Queue[str | bytes]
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
    """Off loopback, a viewer needs the token, and `admits` must take its address."""

    def __init__(
        self,
        port: int | None = None,
        setup: PageSetup | None = None,
        listen: str | None = None,
        admits: Callable[[str], bool] = lambda host: True,
    ) -> None:
        listener = _listen(port, listen)
        self.url = f"http://{show_address(listener.getsockname())}/"
        self._token = access.read_token() if listen else ""
        self._setup, self._admits, self._voice = setup or PageSetup(), admits, PageVoice()
        self.viewers = 0
        self._backlogs: dict[str, list[Backlog]] = {}  # by the call that the pages follow
        self._background = Background()
        self._background.start(self._serve(listener))

    def invite_voice(self) -> PageVoice:
        """Let the page send a file's sound or its microphone's."""
        self._setup.takes_voice = True
        return self._voice

    def frame(self, frame: Frame, delay: float | None, call: str, is_lead: bool = True) -> None:
        if audience := self._audience(call, is_lead):
            pose = {name: round(value, 3) for name, value in frame.pose.items()}
            fields = {
                "pose": pose,
                "level": round(mouth_of(frame)[LEVEL]),
                "delay": delay,
                "call": call,
            }
            mouth = self._setup.mouth(frame)
            self._publish(audience, json.dumps({"time": frame.time, **fields, "mouth": mouth}))

    def event(self, event: Event, call: str = "", is_lead: bool = True) -> None:
        if audience := self._audience(call, is_lead):
            fields = {"phone": event.phone, "viseme": event.viseme, "confidence": event.confidence}
            self._publish(audience, json.dumps({"time": event.time, **fields}))

    def sound(self, samples: Floats, rate: int, start: float) -> None:
        """Sent ahead of its frames: its time and rate as two doubles, then float32 samples."""
        if audience := self._audience(_LEAD, True):
            clean = np.clip(np.nan_to_num(samples), -1, 1).astype("<f4")
            self._publish(audience, struct.pack("<2d", start, rate) + clean.tobytes())

    def close(self) -> None:
        self._background.stop()

    def _audience(self, call: str, is_lead: bool) -> list[Backlog]:
        own = self._backlogs.get(call, []) if call else []
        return own + self._backlogs.get(_LEAD, []) if is_lead else own

    def _publish(self, audience: list[Backlog], message: str | bytes) -> None:
        self._background.call(_enqueue, audience, message)

    async def _serve(self, listener: socket.socket) -> None:
        logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # it would quote requests
        app = web.Application(middlewares=[self._guard], client_max_size=4096)
        app.add_routes(self._setup.routes())
        app.add_routes([web.get("/stream", self._stream), web.get("/voice", self._hear)])
        app.add_routes([web.get("/{name:[a-z.]*}", _file)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.05)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        await self._background.stopping.wait()
        await runner.cleanup()

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        """Any site's script can reach loopback, so even there not every request is the user's."""
        peer = request.remote or ""
        if not access.is_own_origin(request) or not (
            self._token or access.names_this_machine(request)
        ):
            raise web.HTTPForbidden(text="the preview answers only its own page")
        if not is_loopback(peer) and not self._admits(peer):
            raise web.HTTPForbidden(text="this address is not in --allow")
        is_public = request.match_info.handler is _file
        if self._token and not is_public and not access.has_token(request, self._token):
            raise web.HTTPUnauthorized(text="add ?token= and the server's token to the address")
        response = await handler(request)
        if not response.prepared:
            response.headers.update(_HEADERS)
        return response

    async def _hear(self, request: web.Request) -> web.StreamResponse:
        if not self._setup.takes_voice:
            raise web.HTTPNotFound
        return await self._voice.listen(request)

    async def _stream(self, request: web.Request) -> web.WebSocketResponse:
        if self.viewers >= _MOST_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"at most {_MOST_VIEWERS} pages can watch")
        page = web.WebSocketResponse(compress=False, max_msg_size=1024, heartbeat=20)
        await page.prepare(request)
        call, backlog = request.query.get("call", _LEAD), Backlog(_BACKLOG)
        self._backlogs[call] = [*self._backlogs.get(call, ()), backlog]  # another thread reads it
        self.viewers += 1
        sender = asyncio.create_task(_forward(backlog, page))
        try:
            async for _ in page:
                pass
        finally:
            sender.cancel()
            self.viewers -= 1
            self._backlogs[call] = [other for other in self._backlogs[call] if other is not backlog]
            if not self._backlogs[call]:
                del self._backlogs[call]
        return page


def _enqueue(audience: list[Backlog], message: str | bytes) -> None:
    for waiting in audience:
        if waiting.full():
            waiting.get_nowait()
        waiting.put_nowait(message)


async def _forward(waiting: Backlog, page: web.WebSocketResponse) -> None:
    with suppress(ConnectionError):
        while True:
            message = await waiting.get()
            await (page.send_str(message) if isinstance(message, str) else page.send_bytes(message))


async def _file(request: web.Request) -> web.Response:
    name = request.match_info["name"]
    path = PAGE / ("index.html" if name in ("", "face") else name)
    if path.suffix not in _TYPES or not path.is_file():
        raise web.HTTPNotFound
    return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")


def _listen(port: int | None, listen: str | None) -> socket.socket:
    usual = DEFAULT_PORT if port is None else port
    family, address = resolve(*parse_address(listen or LOOPBACK, usual, 0))
    if not is_loopback(address[0]) and not access.read_token():
        raise SynfaceError(
            f"anyone who can reach {show_address(address)} could watch what is said; "
            f"set {access.TOKEN_VARIABLE} to a secret, and open the page with ?token=SECRET"
        )
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        if port is None and not listen:
            return _listen(0, None)
        raise SynfaceError(
            f"cannot serve the preview on port {address[1]}: {reason(error)}"
        ) from None
