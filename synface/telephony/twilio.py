"""Takes calls from Twilio Media Streams, which send JSON over a WebSocket.

A stream has an inbound track, an outbound one, or both. Each track becomes a call of its own.
"""

import asyncio
import base64
import hmac
import json
import socket
from collections.abc import Iterator
from contextlib import AbstractAsyncContextManager
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from aiohttp import WSCloseCode, WSMsgType, web

from synface.live.pacing import clock
from synface.live.session import REST_AFTER
from synface.server.access import Access, escape_for_log
from synface.server.http import serve_http
from synface.server.limits import TokenBucket
from synface.telephony.switchboard import MULAW_8_KHZ, Leg, Switchboard

_TRACKS = ("inbound", "outbound")
_MULAW = "audio/x-mulaw"
_MAX_MESSAGE_BYTES = 65_536
_MIN_GAP_SECONDS = 0.015  # timestamps are whole milliseconds, and wander a little
_MAX_SILENCE_SECONDS = 10.0  # by which a timestamp may run ahead of the clock and be believed
_OTHER_BYTES_PER_SECOND = 64_000  # for the rate limit, of messages that are not audio
_MAX_CALL_ID_CHARACTERS = 48  # which leaves room for the track's name in an id
_MAX_LOGGED_CHARACTERS = 80
_CLOSE_TIMEOUT_SECONDS = 1
_DRAIN_CHECK_SECONDS = 0.01


class Start(NamedTuple):
    """The message that describes a stream, before any audio."""

    call_id: str
    tracks: tuple[str, ...]
    parameters: dict[str, str]  # the custom ones, from the TwiML


class Media(NamedTuple):
    """A message of audio."""

    track: str
    time: float | None  # in seconds from the start of the stream, if given
    payload: bytes  # mu-law at 8 kHz


def parse_message(text: str) -> Start | Media | str:
    """Parse a message. For other events than `start` and `media`, return only the event's name.

    Raises:
        ValueError: It is not a Media Streams message, or it announces another audio format.
    """
    try:
        message = json.loads(text)
        event = message["event"]
        if event == "start":
            return _parse_start(message["start"])
        if event == "media":
            return _parse_media(message["media"])
    except (KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise ValueError("not a Media Streams message") from None
    return str(event)


def _parse_start(fields: dict[str, Any]) -> Start:
    media_format = fields.get("mediaFormat", {})
    encoding = media_format.get("encoding", _MULAW)
    rate = int(media_format.get("sampleRate", MULAW_8_KHZ.rate))
    if encoding != _MULAW or rate != MULAW_8_KHZ.rate:
        raise ValueError("the audio is not mu-law at 8000 Hz")
    tracks = tuple(track for track in _TRACKS if track in fields.get("tracks", ()))
    custom = fields.get("customParameters")
    parameters = {}
    if isinstance(custom, dict):
        parameters = {key: str(value) for key, value in custom.items()}
    call_id = str(fields.get("callSid") or fields["streamSid"])
    return Start(call_id, tracks or ("inbound",), parameters)


def _parse_media(fields: dict[str, Any]) -> Media:
    time = int(fields["timestamp"]) / 1000 if "timestamp" in fields else None
    payload = base64.b64decode(fields["payload"], validate=True)
    return Media(str(fields.get("track", "inbound")), time, payload)


def is_signed(token: str, url: str, signature: str) -> bool:
    """Return whether an X-Twilio-Signature is right for this URL and the account's auth token."""
    given = signature.encode(errors="replace")
    for variant in _url_variants(url):
        digest = hmac.digest(token.encode(), variant.encode(errors="replace"), "sha1")
        if hmac.compare_digest(base64.b64encode(digest), given):
            return True
    return False


def _url_variants(url: str) -> Iterator[str]:
    """Yield a URL with and without its port and its last slash, since Twilio may sign any."""
    try:
        parts = urlsplit(url)
        host = parts.netloc if parts.port is None else parts.netloc.rpartition(":")[0]
    except ValueError:
        return
    bare_path = parts.path.rstrip("/")
    for netloc in {parts.netloc, host, f"{host}:{parts.port or 443}"}:
        for path in (bare_path, bare_path + "/"):
            yield parts._replace(netloc=netloc, path=path).geturl()


def serve_twilio(
    board: Switchboard,
    listener: socket.socket,
    token: str,
    public_url: str | None,
    needed: str = "",
) -> AbstractAsyncContextManager[None]:
    """Return a context that accepts streams, at any path, for as long as it is open.

    Args:
        board: Holds the calls.
        listener: A bound TCP socket.
        token: The account's auth token, or "" to check no signatures.
        public_url: The URL that Twilio signs. By default, it is made from each request.
        needed: What the user must do before other machines may connect, or "" if nothing.
    """

    async def handle(request: web.Request) -> web.StreamResponse:
        url = public_url or f"wss://{request.headers.get('Host', '')}{request.raw_path}"
        if token and not is_signed(token, url, request.headers.get("X-Twilio-Signature", "")):
            message = "refused a bad Twilio signature; check the token and --public-url"
            board.refuse("signature", message)
            return web.Response(status=403, text="bad signature\n")
        if not board.has_room():
            return web.Response(status=503, text="full\n")
        websocket = web.WebSocketResponse(
            compress=False, max_msg_size=_MAX_MESSAGE_BYTES, timeout=_CLOSE_TIMEOUT_SECONDS
        )
        await websocket.prepare(request)
        if request.transport:
            await _MediaStream(board, websocket, request.transport).run()
        return websocket

    origins = ["*"] if token else []  # origins need no check then, since no page can sign
    access = Access(
        origins=origins, on_refusal=board.refuse, allows_anonymous=not needed, remedy=needed
    )
    return serve_http(listener, [web.get("/{path:.*}", handle)], access, board.begin_handshake)


class _MediaStream:
    """One WebSocket from Twilio, and the calls of its tracks."""

    def __init__(
        self, board: Switchboard, websocket: web.WebSocketResponse, transport: asyncio.BaseTransport
    ) -> None:
        self._board = board
        self._websocket = websocket
        self._transport = transport
        self._legs: dict[str, Leg] = {}  # by track
        self._last_audio_at: dict[str, float] = {}  # by track
        self._rate_limit = TokenBucket(board.limits.speed, clock())  # for what is not audio
        self._closing: asyncio.Task[bool] | None = None

    async def run(self) -> None:
        """Handle messages until the stream ends, and then end its calls after their audio."""
        reason = "hung up"
        code = WSCloseCode.OK
        try:
            async for message in self._websocket:
                if message.type != WSMsgType.TEXT:
                    raise ValueError("a binary, broken or oversized message")
                if not await self._handle(parse_message(message.data), len(message.data)):
                    break
        except ValueError as error:
            reason = "it sent a malformed message"
            code = WSCloseCode.INVALID_TEXT
            shown = escape_for_log(str(error))[:_MAX_LOGGED_CHARACTERS]
            self._board.refuse("malformed", f"closed a Twilio stream: {shown}")
        while any(leg.session.backlog.pieces and not leg.has_ended for leg in self._legs.values()):
            await asyncio.sleep(_DRAIN_CHECK_SECONDS)
        for leg in reversed(self._legs.values()):  # so that the lead does not pass to the other
            leg.on_end = None
            self._board.end(leg, reason)
        await self._websocket.close(code=code)

    async def _handle(self, message: Start | Media | str, size: int) -> bool:
        """Handle a message of `size` characters, and return whether the stream goes on."""
        for leg in self._legs.values():  # one track may be silent for long
            leg.last_message_at = clock()
        if isinstance(message, Start) and not self._legs:
            return self._start_calls(message)
        if not isinstance(message, Media) or message.track not in self._legs:
            await asyncio.sleep(self._rate_limit.spend(size / _OTHER_BYTES_PER_SECOND, clock()))
            return message != "stop"
        leg = self._legs[message.track]
        gap = 0.0 if message.time is None else message.time - leg.session.time
        max_gap = clock() - self._last_audio_at[message.track] + _MAX_SILENCE_SECONDS
        if not _MIN_GAP_SECONDS < gap < max_gap:
            gap = 0.0
        if wait := leg.throttle(MULAW_8_KHZ.seconds(message.payload) + min(gap, REST_AFTER)):
            await asyncio.sleep(wait)
        self._last_audio_at[message.track] = clock()
        if gap:
            leg.session.gap(gap)
        if message.payload:
            leg.session.feed(message.payload, MULAW_8_KHZ)
        self._board.wake()
        return True

    def _start_calls(self, start: Start) -> bool:
        """Open a call for each track, and return whether there was room for all."""
        self._board.end_handshake(self._transport)
        peer = self._transport.get_extra_info("peername")
        for track in start.tracks:
            name = f"{start.call_id[:_MAX_CALL_ID_CHARACTERS]}-{track}"
            leg = self._board.open(name, peer, start.parameters)
            if not leg:
                return False
            leg.on_end = self._close_soon
            self._legs[track] = leg
            self._last_audio_at[track] = clock()
        return True

    def _close_soon(self) -> None:
        if not self._closing:
            self._closing = asyncio.create_task(self._websocket.close())
