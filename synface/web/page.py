"""The page's server. It runs in a thread, and a slow page loses frames, not time."""

import asyncio
import json
import math
import os
import socket
import struct
import sys
import threading
import webbrowser
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from aiohttp import WSMsgType, web

from synface._support.addresses import LOOPBACK, is_loopback, parse_address, resolve, show_address
from synface._support.arrays import Floats
from synface._support.loops import Background
from synface._support.text import reason
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import LEVEL, Frame, mouth_of
from synface.audio.codecs import Encoding
from synface.audio.resampler import MAX_RATE, MIN_RATE
from synface.errors import SynfaceError
from synface.live.pacing import Pacer, Timing, clock
from synface.live.sources.page_voice import PageVoice
from synface.recognition.events import Event
from synface.server.access import TOKEN_VARIABLE, Access, read_token
from synface.server.http import serve_http
from synface.web.files import page_routes
from synface.web.setup import PageSetup

DEFAULT_PORT = 8642
_MOST_VIEWERS, _MOST_UNSENT = 256, 120
_LARGEST_BLOCK = 16_384  # bytes of a visitor's voice
_CLOCK_DRIFT = 0.001  # the most that a sound card's clock is taken to differ from ours
_LEAD = ""  # in place of a call's id
_Unsent = asyncio.Queue[str | bytes]


class Page:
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
        self.setup, self.voice, self.viewers = setup or PageSetup(), PageVoice(), 0
        self.audiences: dict[str, list[_Unsent]] = {}  # by the call that the pages follow
        self._background = Background()
        remedy = f"set {TOKEN_VARIABLE} and pass --preview-listen"
        access = Access(read_token() if listen else "", admits=admits, remedy=remedy)
        self._background.start(self._serve(listener, access))

    def sink(self, call: str = "", is_lead: bool = True) -> "PageSink":
        return PageSink(self, call, _LEAD if is_lead else call.lower())

    def publish(self, followed: str, message: str | bytes) -> None:
        self._background.call(_enqueue, self.audiences.get(followed, ()), message)

    def close(self) -> None:
        self._background.stop()

    async def _serve(self, listener: socket.socket, access: Access) -> None:
        routes = [
            *self.setup.routes(),
            web.get("/stream", self._stream),
            web.get("/voice", self._hear),
            *page_routes(),
        ]
        async with serve_http(listener, routes, access):
            await self._background.stopping.wait()

    async def _hear(self, request: web.Request) -> web.StreamResponse:
        """A WebSocket of float32 samples, at the query's `rate`."""
        if not self.setup.takes_voice:
            raise web.HTTPNotFound
        rate = request.query.get("rate", "")[:9]
        if not rate.isdecimal() or not MIN_RATE <= int(rate) <= MAX_RATE:
            raise web.HTTPBadRequest(text=f"rate must be from {MIN_RATE} to {MAX_RATE}")
        page = web.WebSocketResponse(compress=False, max_msg_size=_LARGEST_BLOCK, heartbeat=5)
        await page.prepare(request)
        if self.voice.is_speaking:
            await page.close(message=b"Another page is speaking.")
            return page
        self.voice.is_speaking, encoding = True, Encoding("samples", int(rate))
        try:
            async for message in page:
                if message.type == WSMsgType.BINARY:
                    self.voice.put(message.data, encoding)
        finally:
            self.voice.is_speaking = False
        return page

    async def _stream(self, request: web.Request) -> web.WebSocketResponse:
        if self.viewers >= _MOST_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"at most {_MOST_VIEWERS} pages can watch")
        page = web.WebSocketResponse(compress=False, max_msg_size=1024, heartbeat=20)
        await page.prepare(request)
        call, unsent = request.query.get("call", _LEAD).lower(), _Unsent(_MOST_UNSENT)
        self.audiences.setdefault(call, []).append(unsent)
        self.viewers += 1
        sender = asyncio.create_task(_forward(unsent, page))
        try:
            async for _ in page:
                pass
        finally:
            sender.cancel()
            self.viewers -= 1
            self.audiences[call].remove(unsent)
            if not self.audiences[call]:
                del self.audiences[call]
        return page


class PageSink:
    """One session, for the pages that have `followed` it."""

    def __init__(self, page: Page, call: str, followed: str) -> None:
        self._page, self._call, self._followed = page, call, followed
        self._pacer, self._lookahead, self._time = Pacer(), 0.0, -1.0
        self._origin = math.inf  # the clock's reading when time 0 of the audio came

    def session_attached(self, animator: Animator, pacer: Pacer) -> None:
        self._pacer, self._lookahead = pacer, (animator.setup.settings.latency_ms or 0) / 1000

    def session_audio(self, samples: Floats, rate: int, start: float) -> None:
        """A file's goes ahead of its frames: its time and rate as two doubles, then float32."""
        seconds = len(samples) / rate
        origin, drifted = clock() - start - seconds, self._origin + _CLOCK_DRIFT * seconds
        self._origin = origin if origin > drifted + 1 else min(drifted, origin)
        if self._pacer.timing is Timing.RECORDED and self._followed in self._page.audiences:
            clean = np.clip(np.nan_to_num(samples), -1, 1).astype("<f4")
            self._page.publish(self._followed, struct.pack("<2d", start, rate) + clean.tobytes())

    def frame(self, frame: Frame) -> None:
        if self._followed in self._page.audiences:
            pacer, is_idle, self._time = self._pacer, frame.time == self._time, frame.time
            origin = self._origin
            if pacer.timing is Timing.RECORDED and pacer.offset is not None:
                origin = pacer.offset - self._lookahead
            self._tell(
                time=frame.time,
                pose={name: round(value, 3) for name, value in frame.pose.items()},
                level=round(mouth_of(frame)[LEVEL]),
                delay=None if is_idle else max(clock() - origin - frame.time, 0.0),
                call=self._call,
                **self._page.setup.tell(frame),
            )

    def event(self, e: Event) -> None:
        if self._followed in self._page.audiences:
            self._tell(time=e.time, phone=e.phone, viseme=e.viseme, confidence=e.confidence)

    def _tell(self, **fields: object) -> None:
        self._page.publish(self._followed, json.dumps(fields))


def _enqueue(audience: list[_Unsent], message: str | bytes) -> None:
    for waiting in audience:
        if waiting.full():
            waiting.get_nowait()
        waiting.put_nowait(message)


async def _forward(waiting: _Unsent, page: web.WebSocketResponse) -> None:
    with suppress(ConnectionError):
        while True:
            message = await waiting.get()
            await (page.send_str(message) if isinstance(message, str) else page.send_bytes(message))


def open_browser(page: Page) -> bool:
    """Where there is a desktop: Python would start a text browser in the terminal."""
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & set(os.environ):
        return False
    threading.Thread(target=webbrowser.open, args=[page.url], daemon=True).start()
    return True


def _listen(port: int | None, listen: str | None) -> socket.socket:
    usual = DEFAULT_PORT if port is None else port
    family, address = resolve(*parse_address(listen or LOOPBACK, usual, 0))
    if not is_loopback(address[0]) and not read_token():
        raise SynfaceError(
            f"anyone who can reach {show_address(address)} could watch what is said; "
            f"set {TOKEN_VARIABLE} to a secret, and open the page with ?token=SECRET"
        )
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        if port is None and not listen:
            return _listen(0, None)
        raise SynfaceError(
            f"cannot serve the preview on port {address[1]}: {reason(error)}"
        ) from None
