"""Takes calls as RTP (RFC 3550) on one UDP socket.

    datagram -> parse_packet -> the stream's JitterBuffer -> its Session

Each pair of a source address and a synchronisation source (SSRC) is one call.
"""

import asyncio
import socket
import struct
import sys
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from synface.audio.codecs import Encoding
from synface.live.pacing import NEVER, clock
from synface.live.session import REST_AFTER
from synface.telephony.jitter import JitterBuffer
from synface.telephony.rtcp import RTP_VERSION, Report, parse_rtcp
from synface.telephony.switchboard import MULAW_8_KHZ, Leg, Switchboard

PAYLOAD_TYPES = {
    0: MULAW_8_KHZ,
    8: Encoding("alaw", 8_000),
    9: Encoding("g722", 16_000),
    10: Encoding("pcm16be", 44_100, 2),
    11: Encoding("pcm16be", 44_100),
    118: Encoding("pcm16be", 16_000),  # Asterisk's slin16
}
# Asterisk sends 8 kHz mono under the types of 44.1 kHz, in packets of 20 ms.
_ASTERISK_TYPES = dict.fromkeys((10, 11), Encoding("pcm16be", 8_000))
_ASTERISK_PAYLOAD_BYTES = 320
_COMFORT_NOISE_TYPE = 13
_DTMF_PAYLOAD_BYTES = 4  # a telephone-event is known by its size, since its type is negotiated
_FORMAT_ADVICE = ". --payload TYPE=CODEC/RATE says what a payload type holds"

_HEADER = struct.Struct(">BBHII")  # flags, marker and payload type, sequence, timestamp, SSRC
_PADDING_FLAG = 0x20
_EXTENSION_FLAG = 0x10
_CONTRIBUTOR_COUNT_MASK = 0x0F
_PAYLOAD_TYPE_MASK = 0x7F  # the bit above it is the marker

_MAX_PACKET_BYTES = 8192
_MAX_CANDIDATES = 1024  # streams of which only one packet has come
_MAX_START_DISTANCE = 100  # between the sequence numbers of a call's first two packets
_MAX_PACKETS_PER_READ = 5000  # before the sessions are polled again
_RECEIVE_BUFFER_BYTES = 4 << 20

_StreamKey = tuple[Any, int]  # the sender's socket address, and the SSRC


class Packet(NamedTuple):
    """An RTP packet's audio, and the fields of its header that matter here."""

    payload_type: int
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes
    is_marked: bool = False  # it is the first after a silence


def parse_packet(data: bytes) -> Packet | None:
    """Return the packet in a datagram, or None if that is not well-formed RTP."""
    if not _HEADER.size <= len(data) <= _MAX_PACKET_BYTES or data[0] >> 6 != RTP_VERSION:
        return None
    flags, marker_and_type, sequence, timestamp, ssrc = _HEADER.unpack_from(data)
    start = _HEADER.size + 4 * (flags & _CONTRIBUTOR_COUNT_MASK)
    end = len(data)
    if flags & _EXTENSION_FLAG:  # its first word ends in the count of its other words
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4], "big")
    if flags & _PADDING_FLAG:  # the last byte counts the padding, itself included
        if not data[-1]:
            return None
        end -= data[-1]
    if start > end:
        return None
    payload_type = marker_and_type & _PAYLOAD_TYPE_MASK
    is_marked = marker_and_type > _PAYLOAD_TYPE_MASK
    return Packet(payload_type, sequence, timestamp, ssrc, data[start:end], is_marked)


class _Stream:
    """One call's packets, on their way through a jitter buffer to its session."""

    def __init__(
        self, board: Switchboard, leg: Leg, delay: float, types: Mapping[int, Encoding]
    ) -> None:
        self.leg = leg
        self.buffer = JitterBuffer(delay)
        self._board = board
        self._types = types
        self._encoding = MULAW_8_KHZ  # of the last packet
        self._should_rest = False  # once the buffer is empty
        self._should_hang_up = False  # in place of only resting

    def receive(self, packet: Packet, now: float) -> None:
        """Buffer a packet of audio, or drop it if the sender is over its rate."""
        payload_type, sequence, timestamp, _, payload, is_marked = packet
        encoding = self._types[payload_type]
        cost = seconds = encoding.seconds(payload)
        if encoding is not self._encoding and encoding != self._encoding:  # `is` is quicker
            cost += REST_AFTER  # a change of codec is work too
        if self.leg.rate_limit.spend(cost, now):
            self.leg.rate_limit.refund(cost)
            self._board.refuse("too_fast", f"call {self.leg.name} sends faster than --max-speed")
            return
        self._encoding = encoding
        self.buffer.put(sequence, timestamp, payload, encoding, seconds, now, is_marked)
        self._board.wake(self.buffer.next_due)
        # Audio cancels a rest, but not a BYE, which can overtake it on the other port.
        self._should_rest = self._should_hang_up

    def end_speech(self, hang_up: bool = False) -> None:
        """Rest the mouth, or end the call, as soon as the buffered audio has been played."""
        self._should_rest = True
        self._should_hang_up |= hang_up
        self.feed_due(clock())
        self._board.wake()

    def feed_due(self, now: float) -> None:
        """Feed the session with the packets that are due, and with the gaps between them."""
        leg = self.leg
        buffer = self.buffer
        for gap, payload, encoding, due, is_marked in buffer.take_due(now):
            if gap:
                leg.rate_limit.spend(min(gap, REST_AFTER), now)  # concealing it is work too
                leg.session.gap(gap, is_loss=not is_marked)
            leg.session.feed(payload, encoding, due)
        if buffer.discarded:
            self._board.metrics.dropped["late_or_duplicate"] += buffer.discarded
            buffer.discarded = 0
        if self._should_rest and buffer.next_due == NEVER:
            self._should_rest = False
            if self._should_hang_up:
                self._board.hang_up(leg)
            else:
                leg.session.skip()


class RtpReception:
    """Sorts datagrams into calls. It has no socket of its own.

    Args:
        board: Holds the calls.
        delay: Of each jitter buffer, in seconds.
        types: Payload types that add to `PAYLOAD_TYPES`, or replace them.
    """

    def __init__(self, board: Switchboard, delay: float, types: Mapping[int, Encoding]) -> None:
        self._board = board
        self._delay = delay
        self._types = {**PAYLOAD_TYPES, **types}
        self._asterisk_types = {**PAYLOAD_TYPES, **_ASTERISK_TYPES, **types}
        self._streams: dict[_StreamKey, _Stream] = {}
        self._streams_by_host: dict[tuple[str, int], _Stream] = {}  # and SSRC, for RTCP
        self._candidates: dict[_StreamKey, tuple[Packet, float]] = {}  # a packet, and its arrival
        board.feeders.append(self._feed_due)

    def receive(self, data: bytes, sender: Any, now: float) -> None:
        """Handle a datagram that came to the RTP port from the socket address `sender`."""
        host = sender[0]
        if report := parse_rtcp(data):
            self._handle_report(report, host, now)
            return
        packet = parse_packet(data)
        stream = self._streams.get((sender, packet.ssrc)) if packet else None
        if stream is None and not self._board.admits(host):
            return
        if packet is None:
            self._board.refuse("malformed", f"{host} sent something that is not RTP")
            return
        if stream:
            stream.leg.last_message_at = now
        kind = packet.payload_type
        if kind in self._types and packet.payload:
            stream = stream or self._try_to_start(packet, sender, now)
            if stream:
                stream.receive(packet, now)
        elif kind == _COMFORT_NOISE_TYPE:
            if stream:
                stream.end_speech()
        elif len(packet.payload) > _DTMF_PAYLOAD_BYTES:
            hint = f"--payload {kind}=opus/48000/2 for Opus, or {kind}=pcm16be/RATE for L16"
            self._board.refuse("payload_type", f"ignored RTP payload type {kind}; name it: {hint}")

    def receive_rtcp(self, data: bytes, sender: Any, now: float) -> None:
        """Handle a datagram that came to the RTCP port. Anything but RTCP is ignored."""
        if report := parse_rtcp(data):
            self._handle_report(report, sender[0], now)

    def _handle_report(self, report: Report, host: str, now: float) -> None:
        """Keep calls alive or end them. RTCP must come from the audio's host, but from any port."""
        for ssrc in {report.ssrc, *report.leaving}:
            if stream := self._streams_by_host.get((host, ssrc)):
                stream.leg.last_message_at = now
                if ssrc in report.leaving:
                    stream.end_speech(hang_up=True)

    def _feed_due(self, now: float) -> float:
        """Feed every session its due packets, and return when the next packet is due."""
        next_due = NEVER
        for stream in self._streams.values():
            if stream.buffer.next_due <= now:
                stream.feed_due(now)
            if stream.buffer.next_due < next_due:
                next_due = stream.buffer.next_due
        return next_due

    def _try_to_start(self, packet: Packet, sender: Any, now: float) -> _Stream | None:
        """Start a call at its second packet, and give it the first. A stray packet starts none."""
        key = (sender, packet.ssrc)
        first, first_arrival = self._candidates.pop(key, (None, 0.0))
        if first is None or not _are_close_in_sequence(first, packet):
            self._candidates[key] = (packet, now)
            if len(self._candidates) > _MAX_CANDIDATES:
                del self._candidates[next(iter(self._candidates))]
            return None
        leg = self._board.open(f"{packet.ssrc:08x}", sender, advice=_FORMAT_ADVICE)
        if not leg:
            return None
        is_asterisk = len(first.payload) == len(packet.payload) == _ASTERISK_PAYLOAD_BYTES
        types = self._asterisk_types if is_asterisk else self._types
        stream = _Stream(self._board, leg, self._delay, types)
        self._streams[key] = stream
        self._streams_by_host[sender[0], packet.ssrc] = stream
        leg.on_end = partial(self._remove_stream, sender, packet.ssrc)
        stream.receive(first, first_arrival)
        return stream

    def _remove_stream(self, sender: Any, ssrc: int) -> None:
        del self._streams[sender, ssrc]
        self._streams_by_host.pop((sender[0], ssrc), None)


def _are_close_in_sequence(first: Packet, second: Packet) -> bool:
    distance = (second.sequence - first.sequence + 2**15) % 2**16 - 2**15  # it wraps around
    return 0 < abs(distance) < _MAX_START_DISTANCE


@asynccontextmanager
async def serve_rtp(
    board: Switchboard, listener: socket.socket, delay: float, types: Mapping[int, Encoding]
) -> AsyncIterator[None]:
    """Receive calls for as long as this context is open.

    Args:
        board: Holds the calls.
        listener: A bound UDP socket. RTCP is read on it, and on the next port if that is free.
        delay: Of each jitter buffer, in seconds.
        types: Payload types that add to `PAYLOAD_TYPES`, or replace them.
    """
    with suppress(OSError):
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
    reception = RtpReception(board, delay, types)
    loop = asyncio.get_running_loop()
    with socket.socket(listener.family, socket.SOCK_DGRAM) as rtcp_listener:
        handlers = {listener: reception.receive}
        with suppress(OSError, OverflowError):  # the next port is taken, or there is none
            host, port, *rest = listener.getsockname()
            if sys.platform == "linux":  # so that another server can take the port over
                rtcp_listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            rtcp_listener.bind((host, port + 1, *rest))
            handlers[rtcp_listener] = reception.receive_rtcp
        for udp_socket, handle in handlers.items():
            udp_socket.setblocking(False)
            loop.add_reader(udp_socket, _read_datagrams, udp_socket, handle, board)
        try:
            yield
        finally:
            for udp_socket in handlers:
                loop.remove_reader(udp_socket)


def _read_datagrams(
    listener: socket.socket, handle: Callable[[bytes, Any, float], None], board: Switchboard
) -> None:
    """Handle the datagrams that are waiting on a socket."""
    now = clock()
    for _ in range(_MAX_PACKETS_PER_READ):
        try:
            data, sender = listener.recvfrom(_MAX_PACKET_BYTES + 1)  # to reveal an oversized one
            handle(data, sender, now)
        except BlockingIOError:
            return
        except OSError:  # Windows reports an oversized packet, or an earlier send's failure, here
            pass
        except Exception as error:  # one packet must not stop all calls
            board.refuse("error", f"internal error {error!r}")
