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
from synface.live.pacing import clock
from synface.live.session import REST_AFTER
from synface.telephony.jitter import JitterBuffer
from synface.telephony.rtcp import Report, parse_rtcp
from synface.telephony.switchboard import USUAL, Leg, Switchboard

MAX_PACKET = 8192
PAYLOAD_TYPES = {
    0: USUAL,
    8: Encoding("alaw", 8_000),
    9: Encoding("g722", 16_000),
    10: Encoding("pcm16be", 44_100, 2),
    11: Encoding("pcm16be", 44_100),
    118: Encoding("pcm16be", 16_000),  # Asterisk's slin16
}
# Asterisk sends 8 kHz mono under the types of 44.1 kHz, in packets of 20 ms.
_ASTERISK_TYPES = dict.fromkeys((10, 11), Encoding("pcm16be", 8_000))
_ASTERISK_BYTES = 320
_COMFORT_NOISE = 13
_EVENT_BYTES = 4  # a telephone-event, whose payload type is negotiated
_ADVICE = ". --payload TYPE=CODEC/RATE says what a payload type holds"
_ON_PROBATION = 1024
_MOST_AT_ONCE = 5000  # packets read before the calls have their tick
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


class _Stream:
    def __init__(
        self, board: Switchboard, leg: Leg, delay: float, types: Mapping[int, Encoding]
    ) -> None:
        self._types = types
        self.board, self.leg, self.buffer = board, leg, JitterBuffer(delay)
        self._is_silent = self._is_leaving = False  # once the buffer has been played
        self._encoding = USUAL

    def receive(self, packet: Packet, now: float) -> None:
        kind, sequence, timestamp, _, payload, is_marked = packet
        encoding = self._types[kind]
        cost = seconds = encoding.seconds(payload)
        if encoding is not self._encoding and encoding != self._encoding:
            cost += REST_AFTER  # a change of codec is work too
        if self.leg.allowance.spend(cost, now):
            self.leg.allowance.refund(cost)
            self.board.refuse("too_fast", f"call {self.leg.name} sends faster than --max-speed")
            return
        self._encoding = encoding
        self.buffer.put(sequence, timestamp, payload, encoding, seconds, now, is_marked)
        self.board.wake(self.buffer.next_due)
        self._is_silent = self._is_leaving  # a goodbye on another port can overtake the audio

    def fall_silent(self, is_leaving: bool = False) -> None:
        self._is_silent, self._is_leaving = True, is_leaving or self._is_leaving
        self.play(clock())
        self.board.wake()

    def play(self, now: float) -> None:
        leg, buffer = self.leg, self.buffer
        for gap, payload, encoding, when, is_marked in buffer.due(now):
            if gap:
                leg.allowance.spend(min(gap, REST_AFTER), now)
                leg.session.gap(gap, is_loss=not is_marked)
            leg.session.feed(payload, encoding, when)
        if buffer.discarded:
            self.board.metrics.dropped["late_or_duplicate"] += buffer.discarded
            buffer.discarded = 0
        if self._is_silent and buffer.next_due == math.inf:
            self._is_silent = False
            self.board.hang_up(leg) if self._is_leaving else leg.session.skip()


class RtpReception:
    def __init__(self, board: Switchboard, delay: float, types: Mapping[int, Encoding]) -> None:
        self.board, self._delay, self._types = board, delay, {**PAYLOAD_TYPES, **types}
        self._asterisk_types = {**PAYLOAD_TYPES, **_ASTERISK_TYPES, **types}
        self._streams: dict[tuple[Any, int], _Stream] = {}
        self._by_host: dict[tuple[str, int], _Stream] = {}
        self._probation: dict[tuple[Any, int], tuple[Packet, float]] = {}
        board.sources.append(self._play)

    def receive(self, data: bytes, sender: Any, now: float) -> None:
        if report := parse_rtcp(data):
            return self._take_report(report, sender[0], now)
        board, packet = self.board, parse_packet(data)
        stream = self._streams.get((sender, packet.ssrc)) if packet else None
        if stream is None and not board.admits(sender[0]):
            return
        if packet is None:
            return board.refuse("malformed", f"{sender[0]} sent something that is not RTP")
        if stream:
            stream.leg.last_message = now
        kind = packet.payload_type
        if kind in self._types and packet.payload:
            if stream := stream or self._start((sender, packet.ssrc), packet, now):
                stream.receive(packet, now)
        elif kind == _COMFORT_NOISE:
            if stream:
                stream.fall_silent()
        elif len(packet.payload) > _EVENT_BYTES:
            hint = f"--payload {kind}=opus/48000/2 for Opus, or {kind}=pcm16be/RATE for L16"
            board.refuse("payload_type", f"ignored RTP payload type {kind}; name it: {hint}")

    def receive_rtcp(self, data: bytes, sender: Any, now: float) -> None:
        if report := parse_rtcp(data):
            self._take_report(report, sender[0], now)

    def _take_report(self, report: Report, host: str, now: float) -> None:
        """It may come from another port than the audio, but not from another host."""
        for ssrc in {report.ssrc, *report.leaving}:
            if stream := self._by_host.get((host, ssrc)):
                stream.leg.last_message = now
                if ssrc in report.leaving:
                    stream.fall_silent(is_leaving=True)

    def _play(self, now: float) -> float:
        soonest = math.inf
        for stream in self._streams.values():
            if stream.buffer.next_due <= now:
                stream.play(now)
            if stream.buffer.next_due < soonest:
                soonest = stream.buffer.next_due
        return soonest

    def _start(self, key: tuple[Any, int], packet: Packet, now: float) -> _Stream | None:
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
        if not (leg := self.board.open(f"{packet.ssrc:08x}", key[0], advice=_ADVICE)):
            return None
        is_asterisk = len(first.payload) == len(packet.payload) == _ASTERISK_BYTES
        types = self._asterisk_types if is_asterisk else self._types
        stream = self._streams[key] = _Stream(self.board, leg, self._delay, types)
        self._by_host[key[0][0], packet.ssrc] = stream
        leg.on_end = lambda: (self._streams.pop(key), self._by_host.pop((key[0][0], key[1]), 0))
        stream.receive(first, arrival)
        return stream


@asynccontextmanager
async def serve_rtp(
    board: Switchboard, listener: socket.socket, delay: float, types: Mapping[int, Encoding]
) -> AsyncIterator[None]:
    with suppress(OSError):
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    reception, loop = RtpReception(board, delay, types), asyncio.get_running_loop()
    with socket.socket(listener.family, socket.SOCK_DGRAM) as control:
        receivers = {listener: reception.receive}
        with suppress(OSError, OverflowError):  # then only RTCP on the RTP port is heard
            host, port, *rest = listener.getsockname()
            if sys.platform == "linux":  # so that another server can take the port over
                control.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            control.bind((host, port + 1, *rest))
            receivers[control] = reception.receive_rtcp
        for each, receive in receivers.items():
            each.setblocking(False)
            loop.add_reader(each, _drain, each, receive, board)
        try:
            yield
        finally:
            for each in receivers:
                loop.remove_reader(each)


def _drain(
    listener: socket.socket, receive: Callable[[bytes, Any, float], None], board: Switchboard
) -> None:
    now = clock()
    for _ in range(_MOST_AT_ONCE):
        try:
            data, sender = listener.recvfrom(MAX_PACKET + 1)
            receive(data, sender, now)
        except BlockingIOError:
            return
        except OSError:  # Windows reports an oversized packet, or an earlier send's failure, here
            pass
        except Exception as error:  # one packet must not stop all calls
            board.refuse("error", f"internal error {error!r}")
