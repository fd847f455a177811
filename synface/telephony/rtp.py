"""RTP (RFC 3550): one call for each source address and SSRC."""

import asyncio
import socket
import struct
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

from synface.audio.codecs import Encoding
from synface.runtime.pacing import clock
from synface.telephony.jitter import JitterBuffer
from synface.telephony.line import Line
from synface.telephony.switchboard import TICK, Switchboard

MAX_PACKET = 8192
PAYLOAD_TYPES = {
    0: Encoding("mulaw", 8_000),
    8: Encoding("alaw", 8_000),
    9: Encoding("g722", 16_000),
    10: Encoding("pcm16be", 44_100, 2),
    11: Encoding("pcm16be", 44_100),
    118: Encoding("pcm16be", 16_000),  # Asterisk's slin16
}
_COMFORT_NOISE = 13
_RTCP = range(64, 96)  # when it shares the port
_EVENT_BYTES = 4  # a telephone-event, whose payload type is negotiated
_ON_PROBATION = 1024
_TURN = 0.001  # seconds of work on one call's backlog, before the others have theirs
_MOST_AT_ONCE = 500  # packets read before the calls have their tick
_HEADER = struct.Struct(">BBHII")


class Packet(NamedTuple):
    payload_type: int
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes


def parse_packet(data: bytes) -> Packet | None:
    """None if this is not a well-formed RTP packet."""
    if not _HEADER.size <= len(data) <= MAX_PACKET or data[0] >> 6 != 2:
        return None
    flags, kind, sequence, timestamp, ssrc = _HEADER.unpack_from(data)
    start, end = _HEADER.size + 4 * (flags & 0x0F), len(data)
    if flags & 0x10:  # a header extension
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4], "big")
    if flags & 0x20:  # padding, whose last byte counts it
        end = end - data[-1] if data[-1] else -1
    return Packet(kind & 0x7F, sequence, timestamp, ssrc, data[start:end]) if start <= end else None


class _Session:
    def __init__(self, board: Switchboard, line: Line, delay: float) -> None:
        self.board, self.line, self.buffer = board, line, JitterBuffer(delay)
        line.source = self.play

    def receive(self, packet: Packet, encoding: Encoding, now: float) -> None:
        if self.line.allowance.wait(now):
            self.board.refuse("too_fast", f"call {self.line.name} sends faster than --max-speed")
            return
        self.line.allowance.spend(len(packet.payload) / encoding.bytes_a_second)
        self.buffer.put(packet.sequence, packet.timestamp, packet.payload, encoding, now)
        self.line.expect(self.buffer.next_due)

    def play(self, now: float) -> float:
        line, start = self.line, clock()
        for gap, audio, when in self.buffer.due(now):
            if gap:
                line.gap(gap)
            line.feed(audio.payload, audio.encoding, when)
            if clock() - start > _TURN:
                break
        if self.buffer.discarded:
            self.board.metrics.dropped.labels("late_or_duplicate").inc(self.buffer.discarded)
            self.buffer.discarded = 0
        return self.buffer.next_due


class _Reception:
    def __init__(self, board: Switchboard, delay: float, types: Mapping[int, Encoding]) -> None:
        self.board, self._delay, self._types = board, delay, {**PAYLOAD_TYPES, **types}
        self._sessions: dict[tuple[Any, int], _Session] = {}
        self._probation: dict[tuple[Any, int], tuple[Packet, float]] = {}

    def receive(self, data: bytes, sender: Any, now: float) -> None:
        board, packet = self.board, parse_packet(data)
        session = self._sessions.get((sender, packet.ssrc)) if packet else None
        if session is None and not board.admits(sender[0]):
            return
        if packet is None:
            return board.refuse("malformed", f"{sender[0]} sent something that is not RTP")
        if session:
            session.line.last_message = now
        kind = packet.payload_type
        if kind in self._types and packet.payload:
            if session := session or self._start((sender, packet.ssrc), packet, now):
                session.receive(packet, self._types[kind], now)
        elif kind != _COMFORT_NOISE and kind not in _RTCP and len(packet.payload) > _EVENT_BYTES:
            hint = f"if it is audio, name it: --payload {kind}=pcm16be/16000"
            board.refuse("payload_type", f"ignored RTP payload type {kind}; {hint}")

    def _start(self, key: tuple[Any, int], packet: Packet, now: float) -> _Session | None:
        """It takes two packets near in sequence to start a call, so that strays start none."""
        first, arrival = self._probation.pop(key, (None, 0.0))
        if (
            first is None
            or not 0 < abs((packet.sequence - first.sequence + 100) % 2**16 - 100) < 100
        ):
            self._probation[key] = (packet, now)
            if len(self._probation) > _ON_PROBATION:
                del self._probation[next(iter(self._probation))]
            return None
        line = self.board.open(f"{packet.ssrc:08x}")
        if line is None:
            return None
        session = self._sessions[key] = _Session(self.board, line, self._delay)
        line.on_end = lambda: self._sessions.pop(key)
        session.receive(first, self._types[first.payload_type], arrival)
        return session


@asynccontextmanager
async def serve_rtp(
    board: Switchboard, listener: socket.socket, delay: float, types: Mapping[int, Encoding]
) -> AsyncIterator[None]:
    with suppress(OSError):
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    listener.setblocking(False)
    reader = asyncio.create_task(_read(listener, _Reception(board, delay, types)))
    try:
        yield
    finally:
        reader.cancel()


async def _read(listener: socket.socket, reception: _Reception) -> None:
    """Drain the socket once a tick. Waking for each packet would cost more than parsing it."""
    loop, size = asyncio.get_running_loop(), MAX_PACKET + 1
    while True:
        try:
            data, sender = await loop.sock_recvfrom(listener, size)
            now = clock()
            for _ in range(_MOST_AT_ONCE):
                reception.receive(data, sender, now)
                data, sender = listener.recvfrom(size)
            reception.receive(data, sender, now)
        except BlockingIOError:
            await asyncio.sleep(TICK)
            continue
        except OSError:  # Windows reports an oversized packet, or an earlier send's failure, here
            pass
        except Exception as error:  # one packet must not stop all calls
            reception.board.refuse("error", f"internal error {error!r}")
        await asyncio.sleep(0)
