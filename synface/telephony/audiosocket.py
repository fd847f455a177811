"""Takes calls from Asterisk over AudioSocket, with one TCP connection for each call.

A message is a type byte, a big-endian 16-bit length and a payload. The first holds the call's UUID.
"""

import asyncio
import socket
import statistics
import uuid
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from itertools import pairwise
from typing import Any

from synface.audio.codecs import Encoding
from synface.live.pacing import clock
from synface.server.http import LISTEN_BACKLOG
from synface.telephony.switchboard import Leg, Switchboard

# Message types. Those of audio are consecutive, one for each of the RATES.
_HANG_UP = 0x00
_UUID = 0x01
_AUDIO_8_KHZ = 0x10
_AUDIO_16_KHZ = 0x12
_ERROR = 0xFF
RATES = (8_000, 12_000, 16_000, 24_000, 32_000, 44_100, 48_000, 96_000, 192_000)
_ENCODINGS = {kind: Encoding("pcm16le", rate) for kind, rate in enumerate(RATES, _AUDIO_8_KHZ)}

_HEADER_BYTES = 3
_UUID_BYTES = 16
_HANG_UP_MESSAGE = bytes([_HANG_UP, 0, 0])
_SILENCE_MESSAGE = bytes([_AUDIO_8_KHZ]) + (320).to_bytes(2) + bytes(320)  # 20 ms
_KEEP_ALIVE_SECONDS = 0.5  # Asterisk ends a call on which neither side has sent anything for 2 s
_AMBIGUOUS_BYTES = 640  # 20 ms at 16 kHz, or 40 ms at 8 kHz
_TIMED_MESSAGES = 9
_OTHER_BYTES_PER_SECOND = 384_000  # for the rate limit, of messages that are not audio
_FORMAT_ADVICE = ". In Asterisk, name the codec: Dial(AudioSocket/HOST:PORT/UUID/c(slin))"


def take_message(buffer: bytearray) -> tuple[int, bytes] | None:
    """Remove the first message, and return its type and payload; None if it is not yet whole."""
    if len(buffer) < _HEADER_BYTES:
        return None
    end = _HEADER_BYTES + (buffer[1] << 8 | buffer[2])
    if len(buffer) < end:
        return None
    message = (buffer[0], bytes(buffer[_HEADER_BYTES:end]))
    del buffer[:end]
    return message


@asynccontextmanager
async def serve_audiosocket(board: Switchboard, listener: socket.socket) -> AsyncIterator[None]:
    """Accept calls on a bound TCP socket for as long as this context is open."""
    server = await asyncio.get_running_loop().create_server(
        lambda: AudioSocket(board), sock=listener, backlog=LISTEN_BACKLOG
    )
    try:
        yield
    finally:
        server.close()


class RateCheck:
    """Finds the true sample rate of 640-byte messages that are labelled as 8 kHz.

    Asterisk before 20.17, 21.12, 22.7 and 23.1 gives 16 kHz audio that label. Such messages come
    every 20 ms, whereas true 8 kHz ones of that size come every 40 ms.
    """

    def __init__(self) -> None:
        self._arrivals: deque[float] = deque(maxlen=_TIMED_MESSAGES)
        self._type = _AUDIO_8_KHZ

    def true_type(self, now: float) -> int:
        """Note that such a message arrived at `now`, and return the type that it should have."""
        self._arrivals.append(now)
        if len(self._arrivals) == _TIMED_MESSAGES:
            interval = statistics.median(b - a for a, b in pairwise(self._arrivals))
            if 0.018 < interval < 0.022:
                self._type = _AUDIO_16_KHZ
            elif 0.038 < interval < 0.042:
                self._type = _AUDIO_8_KHZ
        return self._type


class AudioSocket(asyncio.Protocol):
    """One connection, whose audio feeds one call on `board`."""

    def __init__(self, board: Switchboard) -> None:
        self._board = board
        self._buffer = bytearray()
        self._leg: Leg | None = None  # until the UUID has come
        self._is_throttled = False  # reading is paused, because the sender is too fast
        self._is_finished = False  # no more messages are taken
        self._rate_check = RateCheck()

    def connection_made(self, transport: Any) -> None:
        """Start the time within which the UUID must come."""
        self._transport: asyncio.Transport = transport
        self._board.begin_handshake(transport)

    def data_received(self, data: bytes) -> None:
        """Handle every message that these bytes complete."""
        self._buffer += data
        while not (self._is_throttled or self._is_finished):
            message = take_message(self._buffer)
            if message is None:
                return
            kind, payload = message
            leg = self._leg
            if not leg:
                self._start_call(kind, payload)
            elif kind == _HANG_UP:
                self._hang_up("hung up")
            elif kind == _ERROR:
                self._hang_up("Asterisk reported an error")
            else:  # audio, or else DTMF or a type that a later Asterisk adds
                encoding = _ENCODINGS.get(kind)
                byte_rate = encoding.units_a_second if encoding else _OTHER_BYTES_PER_SECOND
                if wait := leg.throttle(len(payload) / byte_rate):
                    self._is_throttled = True
                    self._transport.pause_reading()
                    asyncio.get_running_loop().call_later(wait, self._resume, leg, kind, payload)
                else:
                    self._feed(leg, kind, payload)

    def eof_received(self) -> bool:
        """Hang up. The connection stays open until the audio that was sent has been shown."""
        self._hang_up("hung up")
        return self._leg is not None

    def connection_lost(self, _: Exception | None) -> None:
        """Hang up."""
        self._hang_up("hung up")

    def _start_call(self, kind: int, payload: bytes) -> None:
        """Handle the first message, and close the connection unless that starts a call."""
        self._board.end_handshake(self._transport)
        if kind == _UUID and len(payload) == _UUID_BYTES:
            peer = self._transport.get_extra_info("peername")
            call_id = str(uuid.UUID(bytes=payload))
            self._leg = self._board.open(call_id, peer, advice=_FORMAT_ADVICE)
        elif kind != _HANG_UP:  # a health check may just hang up
            self._board.refuse("malformed", "a connection did not start with an AudioSocket UUID")
        if self._leg:
            self._leg.on_end = self._close
            self._keep_alive(self._leg)
        else:
            self._close()

    def _feed(self, leg: Leg, kind: int, payload: bytes) -> None:
        if kind not in _ENCODINGS or not payload or self._is_finished:
            return
        if kind == _AUDIO_8_KHZ and len(payload) == _AMBIGUOUS_BYTES:
            kind = self._rate_check.true_type(clock())
        leg.session.feed(payload, _ENCODINGS[kind])
        self._board.wake()

    def _resume(self, leg: Leg, kind: int, payload: bytes) -> None:
        """Handle the message that had to wait, and then those behind it."""
        self._is_throttled = False
        leg.last_message_at = clock()
        self._feed(leg, kind, payload)
        self._transport.resume_reading()
        self.data_received(b"")

    def _keep_alive(self, leg: Leg) -> None:
        """Send silence at intervals while the caller sends nothing, until the connection closes."""
        if self._transport.is_closing():
            return
        is_quiet = leg.idle_seconds(clock()) >= _KEEP_ALIVE_SECONDS
        if is_quiet and not self._transport.get_write_buffer_size():
            self._transport.write(_SILENCE_MESSAGE)
        asyncio.get_running_loop().call_later(_KEEP_ALIVE_SECONDS, self._keep_alive, leg)

    def _hang_up(self, reason: str) -> None:
        if self._leg and not self._is_finished:
            self._board.hang_up(self._leg, reason)
        self._is_finished = True
        self._buffer.clear()

    def _close(self) -> None:
        self._is_finished = True
        if self._transport.is_closing():
            return
        self._transport.write(_HANG_UP_MESSAGE)
        if self._transport.get_write_buffer_size():
            self._transport.abort()  # closing would wait for a peer that does not read
        else:
            self._transport.close()
