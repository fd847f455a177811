"""Asterisk's AudioSocket: a type byte, a big-endian 16-bit length and a payload, over TCP."""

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
from synface.telephony.switchboard import Leg, Switchboard

HANG_UP, UUID, ERROR = 0x00, 0x01, 0xFF
RATES = (8_000, 12_000, 16_000, 24_000, 32_000, 44_100, 48_000, 96_000, 192_000)
AUDIO = {kind: Encoding("pcm16le", rate) for kind, rate in enumerate(RATES, 0x10)}
_SILENCE = b"\x10\x01\x40" + bytes(320)
_NUDGE_AFTER = 0.5  # Asterisk ends a call on which neither side has sent anything for 2 s
_NARROWBAND, _WIDEBAND = 0x10, 0x12  # the message types of 8 and 16 kHz
_WIDEBAND_BYTES = 640  # 20 ms at 16 kHz, or 40 ms at 8 kHz
_TIMED_MESSAGES = 9
_ADVICE = ". In Asterisk, name the codec: Dial(AudioSocket/HOST:PORT/UUID/c(slin))"
_BYTES_A_SECOND = 384_000  # what a message that is not audio counts as


def take_message(buffer: bytearray) -> tuple[int, bytes] | None:
    """Remove the first message, if it is whole."""
    if len(buffer) < 3 or len(buffer) < (end := 3 + (buffer[1] << 8 | buffer[2])):
        return None
    message = buffer[0], bytes(buffer[3:end])
    del buffer[:end]
    return message


@asynccontextmanager
async def serve_audiosocket(board: Switchboard, listener: socket.socket) -> AsyncIterator[None]:
    loop = asyncio.get_running_loop()
    server = await loop.create_server(lambda: AudioSocket(board), sock=listener, backlog=512)
    try:
        yield
    finally:
        server.close()


class RateCheck:
    """Asterisk before 20.17, 21.12, 22.7 and 23.1 labels 16 kHz audio as 8 kHz.

    The pace of its messages tells the truth: one each 20 ms, where 8 kHz would take 40 ms.
    """

    def __init__(self) -> None:
        self._arrivals: deque[float] = deque(maxlen=_TIMED_MESSAGES)
        self._type = _NARROWBAND

    def true_type(self, now: float) -> int:
        self._arrivals.append(now)
        if len(self._arrivals) == _TIMED_MESSAGES:
            interval = statistics.median(b - a for a, b in pairwise(self._arrivals))
            if 0.018 < interval < 0.022:
                self._type = _WIDEBAND
            elif 0.038 < interval < 0.042:
                self._type = _NARROWBAND
        return self._type


class AudioSocket(asyncio.Protocol):
    def __init__(self, board: Switchboard) -> None:
        self._board, self._buffer = board, bytearray()
        self._leg: Leg | None = None
        self._is_waiting = self._is_over = False  # for its turn; the caller has said its last
        self._rate_check = RateCheck()

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        self._board.connect(transport)

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        while not (self._is_waiting or self._is_over) and (message := take_message(self._buffer)):
            kind, payload = message
            if not self._leg:
                self._greet(kind, payload)
            elif kind in (HANG_UP, ERROR):
                self._finish("Asterisk reported an error" if kind == ERROR else "hung up")
            else:  # what is not audio is DTMF, or a type that a later Asterisk adds
                rate = AUDIO[kind].units_a_second if kind in AUDIO else _BYTES_A_SECOND
                if wait := self._leg.spend(len(payload) / rate):
                    self._is_waiting = True
                    self._transport.pause_reading()
                    asyncio.get_running_loop().call_later(wait, self._go_on, self._leg, *message)
                else:
                    self._hear(self._leg, kind, payload)

    def eof_received(self) -> bool:
        self._finish("hung up")
        return self._leg is not None  # then it stays open until the call has ended

    def connection_lost(self, _: Exception | None) -> None:
        self._finish("hung up")

    def _greet(self, kind: int, payload: bytes) -> None:
        self._board.settle(self._transport)
        if kind == UUID and len(payload) == 16:
            peer = self._transport.get_extra_info("peername")
            self._leg = self._board.open(str(uuid.UUID(bytes=payload)), peer, advice=_ADVICE)
        elif kind != HANG_UP:  # a health check connects and says nothing
            self._board.refuse("malformed", "a connection did not start with an AudioSocket UUID")
        if self._leg:
            self._leg.on_end = self._close
            self._keep_open(self._leg)
        else:
            self._close()

    def _hear(self, leg: Leg, kind: int, payload: bytes) -> None:
        if kind not in AUDIO or not payload or self._is_over:
            return
        if kind == _NARROWBAND and len(payload) == _WIDEBAND_BYTES:
            kind = self._rate_check.true_type(clock())
        leg.session.feed(payload, AUDIO[kind])
        self._board.wake()

    def _go_on(self, leg: Leg, kind: int, payload: bytes) -> None:
        self._is_waiting, leg.last_message = False, clock()
        self._hear(leg, kind, payload)
        self._transport.resume_reading()
        self.data_received(b"")

    def _keep_open(self, leg: Leg) -> None:
        if not self._transport.is_closing():
            is_quiet = clock() - leg.last_message >= _NUDGE_AFTER
            if is_quiet and not self._transport.get_write_buffer_size():
                self._transport.write(_SILENCE)
            asyncio.get_running_loop().call_later(_NUDGE_AFTER, self._keep_open, leg)

    def _finish(self, why: str) -> None:
        if self._leg and not self._is_over:
            self._board.hang_up(self._leg, why)
        self._is_over = True
        self._buffer.clear()

    def _close(self) -> None:
        self._is_over = True
        if not (transport := self._transport).is_closing():
            transport.write(bytes(3))
            transport.abort() if transport.get_write_buffer_size() else transport.close()
