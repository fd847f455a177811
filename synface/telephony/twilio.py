"""Twilio Media Streams: JSON over a WebSocket. Each track is a call of its own."""

import asyncio
import base64
import hmac
import json
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from aiohttp import WSCloseCode, WSMsgType, web

from synface.audio.codecs import Encoding
from synface.runtime.pacing import clock
from synface.telephony.limits import Allowance
from synface.telephony.line import Line
from synface.telephony.streamed import Lobby, feed, serve_http, take_turn
from synface.telephony.switchboard import Switchboard

MAX_MESSAGE = 65_536
_TRACKS = ("inbound", "outbound")
_MULAW = Encoding("mulaw", 8_000)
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


@asynccontextmanager
async def serve_twilio(
    board: Switchboard, listener: socket.socket, token: str | None, public_url: str | None
) -> AsyncIterator[None]:
    lobby = Lobby(board)

    async def answer(request: web.BaseRequest) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        if token:
            url = public_url or f"wss://{host}{request.raw_path}"
            if not is_signed(token, url, request.headers.get("X-Twilio-Signature", "")):
                board.refuse(
                    "signature", "refused a bad Twilio signature; check the token and --public-url"
                )
                return web.Response(status=403, text="bad signature\n")
        elif request.headers.get("Origin", f"//{host}").partition("//")[2] != host:
            board.refuse("origin")
            return web.Response(status=403, text="web pages may not start calls\n")
        if not board.has_room():
            return web.Response(status=503, text="full\n")
        stream = web.WebSocketResponse(compress=False, max_msg_size=MAX_MESSAGE, timeout=1)
        await stream.prepare(request)
        if request.transport:
            await _Conversation(board, lobby, stream, request.transport).run()
        return stream

    async with serve_http(lobby, listener, answer):
        yield


class _Conversation:
    def __init__(
        self,
        board: Switchboard,
        lobby: Lobby,
        stream: web.WebSocketResponse,
        transport: asyncio.BaseTransport,
    ) -> None:
        self._board, self._lobby, self._stream, self._transport = board, lobby, stream, transport
        self._lines: dict[str, Line] = {}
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
            self._board.refuse(
                "malformed", f"closed a Twilio stream: {ascii(str(error))[1:-1][:80]}"
            )
        finally:
            for line in reversed(self._lines.values()):
                line.on_end = lambda: None
                self._board.end(line, why)
        await self._stream.close(code=code)

    async def _take(self, message: Start | Media | str, size: int) -> bool:
        for line in self._lines.values():  # one track may be silent for long
            line.last_message = clock()
        if isinstance(message, Start) and not self._lines:
            return self._open(message)
        if isinstance(message, Media) and (track := self._lines.get(message.track)):
            gap = 0.0 if message.time is None else message.time - track.time
            if _SHORTEST_GAP < gap < clock() - self._heard[message.track] + _LONGEST_SILENCE:
                track.gap(gap)
            self._heard[message.track] = clock()
            await feed(track, message.payload, _MULAW)
            return True
        await take_turn(self._allowance, size / _BYTES_A_SECOND)
        return message != "stop"

    def _open(self, start: Start) -> bool:
        self._lobby.leave(self._transport)
        for track in start.tracks:
            line = self._board.open(
                f"{start.call[:48]}-{track}",
                self._transport.get_extra_info("peername"),
                start.parameters,
            )
            if line is None:
                return False
            self._lines[track], self._heard[track], line.on_end = line, clock(), self._close
        return True

    def _close(self) -> None:
        self._closer = self._closer or asyncio.create_task(self._stream.close())
