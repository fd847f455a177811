"""RTP (RFC 3550): one call for each source address and SSRC."""

import asyncio
import math
import socket
import struct
import sys
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

from synface.audio.codecs import Encoding
from synface.runtime.pacing import clock
from synface.telephony.jitter import JitterBuffer
from synface.telephony.line import Line
from synface.telephony.rtcp import Report, parse_rtcp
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
_EVENT_BYTES = 4  # a telephone-event, whose payload type is negotiated
_ON_PROBATION = 1024
_TURN = 0.001  # seconds of work on one call's backlog, before the others have theirs
_MOST_AT_ONCE = 5000  # packets read before the calls have their tick
_OVERDUE = 0.25  # seconds after which, under overload, a packet is no use to live lips
_HEADER = struct.Struct(">BBHII")


class Packet(NamedTuple):
    payload_type: int
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes
    is_marked: bool = False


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
    if start > end:
        return None
    return Packet(kind & 0x7F, sequence, timestamp, ssrc, data[start:end], kind > 0x7F)


class _Session:
    def __init__(self, board: Switchboard, line: Line, delay: float) -> None:
        self.board, self.line, self.buffer = board, line, JitterBuffer(delay)
        self._is_silent = self._is_leaving = False  # once the buffer has been played
        line.source = self.play

    def receive(self, packet: Packet, encoding: Encoding, now: float) -> None:
        if self.line.allowance.wait(now):
            self.board.refuse("too_fast", f"call {self.line.name} sends faster than --max-speed")
            return
        self.line.allowance.spend(encoding.seconds(packet.payload))
        self.buffer.put(
            packet.sequence, packet.timestamp, packet.payload, encoding, now, packet.is_marked
        )
        self.line.expect(self.buffer.next_due)
        self._is_silent = self._is_leaving  # a goodbye on another port can overtake the audio

    def fall_silent(self, now: float, is_leaving: bool = False) -> None:
        self._is_silent, self._is_leaving = True, is_leaving or self._is_leaving
        self.line.expect(now)

    def play(self, now: float) -> float:
        line, start = self.line, clock()
        for gap, audio, when in self.buffer.due(now):
            if gap:
                line.gap(gap, is_loss=not audio.is_marked)
            if now - when > _OVERDUE and self.board.load.is_full(now):
                line.skip(audio.encoding.seconds(audio.payload))
                continue
            line.feed(audio.payload, audio.encoding, when)
            if clock() - start > _TURN:
                break
        if self.buffer.discarded:
            self.board.metrics.dropped.labels("late_or_duplicate").inc(self.buffer.discarded)
            self.buffer.discarded = 0
        if (due := self.buffer.next_due) == math.inf and self._is_silent:
            line.pause()
            if self._is_leaving:
                self.board.end(line, "hung up")
        return due


class RtpReception:
    def __init__(self, board: Switchboard, delay: float, types: Mapping[int, Encoding]) -> None:
        self.board, self._delay, self._types = board, delay, {**PAYLOAD_TYPES, **types}
        self._sessions: dict[tuple[Any, int], _Session] = {}
        self._by_host: dict[tuple[str, int], _Session] = {}
        self._probation: dict[tuple[Any, int], tuple[Packet, float]] = {}

    def receive(self, data: bytes, sender: Any, now: float) -> None:
        if report := parse_rtcp(data):
            return self._take_report(report, sender[0], now)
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
        elif kind == _COMFORT_NOISE:
            if session:
                session.fall_silent(now)
        elif len(packet.payload) > _EVENT_BYTES:
            hint = f"--payload {kind}=opus/48000/2 for Opus, or {kind}=pcm16be/RATE for L16"
            board.refuse("payload_type", f"ignored RTP payload type {kind}; name it: {hint}")

    def receive_rtcp(self, data: bytes, sender: Any, now: float) -> None:
        if report := parse_rtcp(data):
            self._take_report(report, sender[0], now)

    def _take_report(self, report: Report, host: str, now: float) -> None:
        """It may come from another port than the audio, but not from another host."""
        for ssrc in {report.ssrc, *report.leaving}:
            if session := self._by_host.get((host, ssrc)):
                session.line.last_message = now
                if ssrc in report.leaving:
                    session.fall_silent(now, is_leaving=True)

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
        line = self.board.open(f"{packet.ssrc:08x}", key[0])
        if line is None:
            return None
        session = self._sessions[key] = _Session(self.board, line, self._delay)
        self._by_host[key[0][0], packet.ssrc] = session
        line.on_end = lambda: (self._sessions.pop(key), self._by_host.pop((key[0][0], key[1]), 0))
        session.receive(first, self._types[first.payload_type], arrival)
        return session


@asynccontextmanager
async def serve_rtp(
    board: Switchboard, listener: socket.socket, delay: float, types: Mapping[int, Encoding]
) -> AsyncIterator[None]:
    with suppress(OSError):
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    reception = RtpReception(board, delay, types)
    readers = [asyncio.create_task(_read(listener, reception.receive, board))]
    with socket.socket(listener.family, socket.SOCK_DGRAM) as control:
        with suppress(OSError, OverflowError):  # then only RTCP on the RTP port is heard
            host, port, *rest = listener.getsockname()
            if sys.platform == "linux":  # so that another server can take the port over
                control.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            control.bind((host, port + 1, *rest))
            readers.append(asyncio.create_task(_read(control, reception.receive_rtcp, board)))
        try:
            yield
        finally:
            for reader in readers:
                reader.cancel()
            await asyncio.wait(readers)


async def _read(
    listener: socket.socket, receive: Callable[[bytes, Any, float], None], board: Switchboard
) -> None:
    """Drain the socket once a tick. Waking for each packet would cost more than parsing it."""
    loop, size = asyncio.get_running_loop(), MAX_PACKET + 1
    listener.setblocking(False)
    while True:
        try:
            data, sender = await loop.sock_recvfrom(listener, size)
            now = clock()
            for _ in range(_MOST_AT_ONCE):
                receive(data, sender, now)
                data, sender = listener.recvfrom(size)
            receive(data, sender, now)
        except BlockingIOError:
            await asyncio.sleep(TICK)
            continue
        except OSError:  # Windows reports an oversized packet, or an earlier send's failure, here
            pass
        except Exception as error:  # one packet must not stop all calls
            board.refuse("error", f"internal error {error!r}")
        await asyncio.sleep(0)
