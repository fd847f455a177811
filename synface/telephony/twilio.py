"""Twilio Media Streams: JSON over a WebSocket. Each track is a call of its own."""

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
from synface.server.access import Access
from synface.server.http import serve_http
from synface.server.limits import Allowance
from synface.telephony.switchboard import USUAL, Leg, Switchboard

MAX_MESSAGE = 65_536
_TRACKS = ("inbound", "outbound")
_SHORTEST_GAP = 0.015  # timestamps are whole milliseconds, and wander a little
_LONGEST_SILENCE = 10.0  # seconds that they may run ahead of the clock and still be believed
_BYTES_A_SECOND = 64_000  # what a message that is not audio counts as


class Start(NamedTuple):
    call: str
    tracks: tuple[str, ...]
    parameters: dict[str, str]


class Media(NamedTuple):
    track: str
    time: float | None
    payload: bytes


def parse_message(text: str) -> Start | Media | str:
    """A start, some audio, or the name of another event. Raises ValueError for anything else."""
    try:
        message = json.loads(text)
        event = message["event"]
        if event == "start":
            return _start(message["start"])
        if event == "media":
            return _media(message["media"])
    except (KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise ValueError("not a Media Streams message") from None
    return str(event)


def _start(fields: dict[str, Any]) -> Start:
    form = fields.get("mediaFormat", {})
    if (form.get("encoding", "audio/x-mulaw"), int(form.get("sampleRate", 8000))) != (
        "audio/x-mulaw",
        8000,
    ):
        raise ValueError("the audio is not mu-law at 8000 Hz")
    tracks = tuple(track for track in _TRACKS if track in fields.get("tracks", ["inbound"]))
    given = fields.get("customParameters")
    parameters = (
        {key: str(value) for key, value in given.items()} if isinstance(given, dict) else {}
    )
    return Start(
        str(fields.get("callSid") or fields["streamSid"]), tracks or _TRACKS[:1], parameters
    )


def _media(fields: dict[str, Any]) -> Media:
    time = int(fields["timestamp"]) / 1000 if "timestamp" in fields else None
    payload = base64.b64decode(fields["payload"], validate=True)
    return Media(str(fields.get("track", "inbound")), time, payload)


def is_signed(token: str, url: str, signature: str) -> bool:
    """Whether `signature` is Twilio's for this URL, with or without its port and last slash."""
    given = signature.encode(errors="replace")
    digests = (
        hmac.digest(token.encode(), v.encode(errors="replace"), "sha1") for v in _variants(url)
    )
    return any(hmac.compare_digest(base64.b64encode(digest), given) for digest in digests)


def _variants(url: str) -> Iterator[str]:
    try:
        parts = urlsplit(url)
        bare = parts.netloc if parts.port is None else parts.netloc.rpartition(":")[0]
    except ValueError:
        return
    for host in {parts.netloc, bare, f"{bare}:{parts.port or 443}"}:
        for path in (parts.path.rstrip("/"), parts.path.rstrip("/") + "/"):
            yield parts._replace(netloc=host, path=path).geturl()


def serve_twilio(
    board: Switchboard,
    listener: socket.socket,
    token: str,
    public_url: str | None,
    needed: str = "",
) -> AbstractAsyncContextManager[None]:
    """`needed` is what the user must do before other machines may call, if anything."""

    async def answer(request: web.Request) -> web.StreamResponse:
        url = public_url or f"wss://{request.headers.get('Host', '')}{request.raw_path}"
        if token and not is_signed(token, url, request.headers.get("X-Twilio-Signature", "")):
            advice = "refused a bad Twilio signature; check the token and --public-url"
            board.refuse("signature", advice)
            return web.Response(status=403, text="bad signature\n")
        if not board.has_room():
            return web.Response(status=503, text="full\n")
        stream = web.WebSocketResponse(compress=False, max_msg_size=MAX_MESSAGE, timeout=1)
        await stream.prepare(request)
        if request.transport:
            await _MediaStream(board, stream, request.transport).run()
        return stream

    origins = ["*"] if token else []  # no page can sign
    access = Access(origins=origins, on_refusal=board.refuse, is_open=not needed, remedy=needed)
    return serve_http(listener, [web.get("/{path:.*}", answer)], access, board.connect)


class _MediaStream:
    def __init__(
        self, board: Switchboard, stream: web.WebSocketResponse, transport: asyncio.BaseTransport
    ) -> None:
        self._board, self._stream, self._transport = board, stream, transport
        self._legs: dict[str, Leg] = {}
        self._allowance = Allowance(board.limits.speed, clock())  # for what is not audio
        self._heard: dict[str, float] = {}  # when each track last had audio
        self._closer: asyncio.Task[bool] | None = None

    async def run(self) -> None:
        why, code = "hung up", WSCloseCode.OK
        try:
            async for message in self._stream:
                if message.type != WSMsgType.TEXT:
                    raise ValueError("a binary, broken or oversized message")
                if not await self._take(parse_message(message.data), len(message.data)):
                    break
        except ValueError as error:
            why, code = "it sent a malformed message", WSCloseCode.INVALID_TEXT
            shown = ascii(str(error))[1:-1][:80]
            self._board.refuse("malformed", f"closed a Twilio stream: {shown}")
        while any(leg.session.backlog.pieces and not leg.ended for leg in self._legs.values()):
            await asyncio.sleep(0.01)
        for leg in reversed(self._legs.values()):  # so that the lead does not pass to the other
            leg.on_end = bool
            self._board.end(leg, why)
        await self._stream.close(code=code)

    async def _take(self, message: Start | Media | str, size: int) -> bool:
        for leg in self._legs.values():  # one track may be silent for long
            leg.last_message = clock()
        if isinstance(message, Start) and not self._legs:
            return self._open(message)
        if not isinstance(message, Media) or message.track not in self._legs:
            await asyncio.sleep(self._allowance.spend(size / _BYTES_A_SECOND, clock()))
            return message != "stop"
        leg = self._legs[message.track]
        gap = 0.0 if message.time is None else message.time - leg.session.time
        if not _SHORTEST_GAP < gap < clock() - self._heard[message.track] + _LONGEST_SILENCE:
            gap = 0.0
        if wait := leg.spend(USUAL.seconds(message.payload) + min(gap, REST_AFTER)):
            await asyncio.sleep(wait)
        self._heard[message.track] = clock()
        if gap:
            leg.session.gap(gap)
        if message.payload:
            leg.session.feed(message.payload, USUAL)
        self._board.wake()
        return True

    def _open(self, start: Start) -> bool:
        self._board.settle(self._transport)
        peer = self._transport.get_extra_info("peername")
        for track in start.tracks:
            if not (leg := self._board.open(f"{start.call[:48]}-{track}", peer, start.parameters)):
                return False
            self._legs[track], self._heard[track], leg.on_end = leg, clock(), self._close
        return True

    def _close(self) -> None:
        self._closer = self._closer or asyncio.create_task(self._stream.close())
