"""The preview page's server, and the sink that sends a session's output to it.

The server runs in a thread of its own. A browser that falls behind loses its oldest messages, so it
never delays the lips. Besides the routes of `files` and `setup`, it has two WebSockets:

- /stream sends the frames, events and audio of one session.
- /voice receives a visitor's audio, for `synface demo`.
"""

import asyncio
import json
import math
import os
import socket
import struct
import sys
import threading
import webbrowser
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from aiohttp import WSMsgType, web

from synface._support.addresses import LOOPBACK, format_address, is_loopback, parse_address, resolve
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
_MAX_VIEWERS = 256
_MAX_QUEUED_MESSAGES = 120  # for each viewer
_MAX_VOICE_BLOCK_BYTES = 16_384
_ORIGIN_WINDOW_SECONDS = 1.0
_LEAD_TOPIC = ""  # of the only session, or of whichever call is leading
_Outbox = asyncio.Queue[str | bytes]  # one viewer's unsent messages


class Page:
    """Serves the preview page, from when it is made until `close`.

    Args:
        port: 0 takes a free port. None takes `usual_port`; if that is in use and `listen` is not
            given, it takes a free one.
        setup: What the page shows, and the settings that it may change.
        listen: HOST or HOST:PORT, in place of loopback. Viewers then need the token if one is set,
            and off loopback one must be.
        admits: Returns whether to accept a viewer on another machine, given its IP address.
        usual_port: The one to try first if `port` is None.
        routes: More routes to serve.

    Attributes:
        url: The page's address, ending in a slash.
        port: The port in that.
        voice: The audio that a visitor is sending.
        viewers: How many browsers are connected to /stream.
        subscribers: Those browsers' outboxes, by topic. A topic is the lower-case id of a call, or
            "" for the leading session.

    Raises:
        SynfaceError: The port cannot be used, or the address needs a token and none is set.
    """

    def __init__(
        self,
        port: int | None = None,
        setup: PageSetup | None = None,
        listen: str | None = None,
        admits: Callable[[str], bool] = lambda host: True,
        usual_port: int = DEFAULT_PORT,
        routes: Sequence[web.RouteDef] = (),
    ) -> None:
        listener = _open_listener(port, listen, usual_port)
        self.port: int = listener.getsockname()[1]
        self.url = f"http://{format_address(listener.getsockname())}/"
        self.setup = setup or PageSetup()
        self.voice = PageVoice()
        self.viewers = 0
        self.subscribers: dict[str, list[_Outbox]] = {}
        self._background = Background()
        remedy = f"set {TOKEN_VARIABLE} and pass --preview-listen"
        access = Access(read_token() if listen else "", admits=admits, remedy=remedy)
        self._background.start(self._serve(listener, access, routes))

    def sink(self, call: str = "", is_lead: bool = True) -> "PageSink":
        """Return a sink that shows a session on the page.

        Args:
            call: The call's id, if the session is one of a server's calls.
            is_lead: Whether it is for the viewers that chose no call. Otherwise it is for those
                that chose this one.
        """
        return PageSink(self, call, _LEAD_TOPIC if is_lead else call.lower())

    def publish(self, topic: str, message: str | bytes) -> None:
        """Queue a message for each subscriber of a topic. Any thread may call this."""
        self._background.call(_enqueue, self.subscribers.get(topic, ()), message)

    def close(self) -> None:
        """Stop the server and its thread."""
        self._background.stop()

    async def _serve(
        self, listener: socket.socket, access: Access, more_routes: Sequence[web.RouteDef]
    ) -> None:
        routes = [
            *more_routes,
            *self.setup.routes(),
            web.get("/stream", self._stream),
            web.get("/voice", self._receive_voice),
            *page_routes(),
        ]
        async with serve_http(listener, routes, access):
            await self._background.stopping.wait()

    async def _receive_voice(self, request: web.Request) -> web.StreamResponse:
        """Receive mono float32 samples at the query's `rate`, from one browser at a time."""
        if not self.setup.takes_voice:
            raise web.HTTPNotFound
        rate = request.query.get("rate", "")[:9]  # `int` raises on a very long number
        if not rate.isdecimal() or not MIN_RATE <= int(rate) <= MAX_RATE:
            raise web.HTTPBadRequest(text=f"rate must be from {MIN_RATE} to {MAX_RATE}")
        websocket = web.WebSocketResponse(
            compress=False, max_msg_size=_MAX_VOICE_BLOCK_BYTES, heartbeat=5
        )
        await websocket.prepare(request)
        if self.voice.is_speaking:
            await websocket.close(message=b"Another page is speaking.")
            return websocket
        encoding = Encoding("samples", int(rate))
        self.voice.is_speaking = True
        try:
            async for message in websocket:
                if message.type == WSMsgType.BINARY:
                    self.voice.put(message.data, encoding)
        finally:
            self.voice.is_speaking = False
        return websocket

    async def _stream(self, request: web.Request) -> web.WebSocketResponse:
        """Send a browser the messages of the query's `call`, or of the leading session."""
        if self.viewers >= _MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"at most {_MAX_VIEWERS} pages can watch")
        websocket = web.WebSocketResponse(compress=False, max_msg_size=1024, heartbeat=20)
        await websocket.prepare(request)
        topic = request.query.get("call", _LEAD_TOPIC).lower()
        outbox = _Outbox(_MAX_QUEUED_MESSAGES)
        self.subscribers.setdefault(topic, []).append(outbox)
        self.viewers += 1
        sender = asyncio.create_task(_send_outbox(outbox, websocket))
        try:
            async for _ in websocket:  # until it closes
                pass
        finally:
            sender.cancel()
            self.viewers -= 1
            self.subscribers[topic].remove(outbox)
            if not self.subscribers[topic]:
                del self.subscribers[topic]
        return websocket


class PageSink:
    """Publishes one session's output to the browsers that subscribe to a topic.

    Args:
        page: The server.
        call: The id that each frame is labelled with, or "".
        topic: A key of `Page.subscribers`.
    """

    def __init__(self, page: Page, call: str, topic: str) -> None:
        self._page = page
        self._call = call
        self._topic = topic
        self._pacer: Pacer | None = None  # the session's, once this is attached
        self._latency_seconds = 0.0
        self._last_frame_time = -1.0
        self._audio_origin = math.inf  # when time 0 of the audio arrived, on the clock
        # When each recent block came, and the origin that it implies. Both rise along the queue.
        self._recent_origins: deque[tuple[float, float]] = deque()

    def session_attached(self, animator: Animator, pacer: Pacer) -> None:
        """Note the session's pacer and latency, from which each frame's delay is worked out."""
        self._pacer = pacer
        self._latency_seconds = (animator.setup.settings.latency_ms or 0) / 1000

    def session_audio(self, samples: Floats, rate: int, start: float) -> None:
        """Note when the audio arrived and, if it is a recording, send it for the page to play.

        A recording's audio goes ahead of its frames, in binary messages: `start` and `rate` as
        float64, and then the samples as float32, all little-endian.
        """
        self._update_origin(start, len(samples) / rate)
        is_recording = self._pacer and self._pacer.timing is Timing.RECORDED
        if is_recording and self._topic in self._page.subscribers:
            clipped = np.clip(np.nan_to_num(samples), -1, 1).astype("<f4")
            self._page.publish(self._topic, struct.pack("<2d", start, rate) + clipped.tobytes())

    def frame(self, frame: Frame) -> None:
        """Send a frame as JSON, with its `delay`: the seconds since its sound reached synface."""
        if self._topic not in self._page.subscribers:
            return
        is_idle = frame.time == self._last_frame_time  # time stands still for an idle face
        self._last_frame_time = frame.time
        pacer = self._pacer
        origin = self._audio_origin
        if pacer and pacer.timing is Timing.RECORDED and pacer.offset is not None:
            origin = pacer.offset - self._latency_seconds  # as if the recording were live
        self._send_json(
            time=frame.time,
            pose={name: round(value, 3) for name, value in frame.pose.items()},
            level=round(mouth_of(frame)[LEVEL]),
            delay=None if is_idle else max(clock() - origin - frame.time, 0.0),
            call=self._call,
            **self._page.setup.frame_fields(frame),
        )

    def event(self, event: Event) -> None:
        """Send an event as JSON, for the page's strip of phones."""
        if self._topic in self._page.subscribers:
            self._send_json(
                time=event.time, phone=event.phone, viseme=event.viseme, confidence=event.confidence
            )

    def _update_origin(self, start: float, seconds: float) -> None:
        """Estimate the origin from the promptest of the recent blocks.

        Older ones are forgotten, since a sound card drifts, and a browser may lose some audio.
        """
        now = clock()
        measured = now - start - seconds
        recent = self._recent_origins
        while recent and recent[-1][1] >= measured:
            recent.pop()
        recent.append((now, measured))
        while recent[0][0] < now - _ORIGIN_WINDOW_SECONDS:
            recent.popleft()
        self._audio_origin = recent[0][1]

    def _send_json(self, **fields: object) -> None:
        self._page.publish(self._topic, json.dumps(fields))


def _enqueue(outboxes: list[_Outbox], message: str | bytes) -> None:
    """Add a message to each outbox. A full one loses its oldest message."""
    for outbox in outboxes:
        if outbox.full():
            outbox.get_nowait()
        outbox.put_nowait(message)


async def _send_outbox(outbox: _Outbox, websocket: web.WebSocketResponse) -> None:
    with suppress(ConnectionError):
        while True:
            message = await outbox.get()
            if isinstance(message, str):
                await websocket.send_str(message)
            else:
                await websocket.send_bytes(message)


def open_browser(page: Page) -> bool:
    """Open the page in the user's browser without waiting, and return whether that was tried.

    It is not tried on Linux without a desktop, where Python would start a text browser in the
    terminal.
    """
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & set(os.environ):
        return False
    threading.Thread(target=webbrowser.open, args=[page.url], daemon=True).start()
    return True


def _open_listener(port: int | None, listen: str | None, usual_port: int) -> socket.socket:
    """Return a listening socket for these arguments of `Page`."""
    default_port = usual_port if port is None else port
    family, address = resolve(*parse_address(listen or LOOPBACK, default_port, 0))
    if not is_loopback(address[0]) and not read_token():
        raise SynfaceError(
            f"anyone who can reach {format_address(address)} could watch what is said; "
            f"set {TOKEN_VARIABLE} to a secret, and open the page with ?token=SECRET"
        )
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        if port is None and not listen:
            return _open_listener(0, None, usual_port)
        raise SynfaceError(
            f"cannot serve the preview on port {address[1]}: {reason(error)}"
        ) from None
