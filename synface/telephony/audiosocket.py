"""Asterisk's AudioSocket: a type byte, a big-endian 16-bit length and a payload, over TCP."""

import asyncio
import socket
import uuid
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from synface.audio.codecs import Encoding
from synface.runtime.pacing import clock
from synface.telephony.line import Line
from synface.telephony.streamed import Lobby, feed, take_turn
from synface.telephony.switchboard import Switchboard

HANG_UP, UUID, ERROR = 0x00, 0x01, 0xFF
RATES = (8_000, 12_000, 16_000, 24_000, 32_000, 44_100, 48_000, 96_000, 192_000)
AUDIO = {kind: Encoding("pcm16le", rate) for kind, rate in enumerate(RATES, 0x10)}
_SILENCE = b"\x10\x01\x40" + bytes(320)
_NUDGE_AFTER = 0.5  # Asterisk ends a call on which neither side has sent anything for 2 s
_SPEED_CHECK = 6.0  # seconds into a call
_MISLABELLED = (
    "sends twice as much as 8 kHz audio has, so its lips are wrong. Asterisk before 20.17, 21.12, "
    "22.7 and 23.1 calls every rate 8 kHz: dial with c(slin), not c(slin16)"
)
_BYTES_A_SECOND = 384_000  # what a message that is not audio counts as


async def read_message(reader: asyncio.StreamReader) -> tuple[int, bytes]:
    """The end of the connection, even within a message, reads as a hang-up."""
    try:
        header = await reader.readexactly(3)
        return header[0], await reader.readexactly(int.from_bytes(header[1:], "big"))
    except (asyncio.IncompleteReadError, OSError):
        return HANG_UP, b""


@asynccontextmanager
async def serve_audiosocket(board: Switchboard, listener: socket.socket) -> AsyncIterator[None]:
    lobby, connections = Lobby(board), set()

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if not lobby.enter(writer.transport):
            return
        connections.add(task := asyncio.current_task())
        try:
            kind, payload = await read_message(reader)
            lobby.leave(writer.transport)
            if kind == UUID and len(payload) == 16:
                if line := board.open(
                    str(uuid.UUID(bytes=payload)), writer.get_extra_info("peername")
                ):
                    await _converse(board, line, reader, writer)
            elif kind != HANG_UP:  # a health check connects and says nothing
                board.refuse("malformed", "a connection did not start with an AudioSocket UUID")
        finally:
            _hang_up(writer)
            connections.discard(task)

    server = await asyncio.start_server(answer, sock=listener, backlog=512)
    try:
        yield
    finally:
        server.close()
        lobby.close()
        if tasks := {task for task in connections if task}:
            await asyncio.wait(tasks, timeout=1)


async def _converse(
    board: Switchboard, line: Line, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    why, began, is_checked = "hung up", clock(), False
    line.on_end = lambda: _hang_up(writer)
    nudger = asyncio.create_task(_keep_open(line, writer))
    try:
        while not line.ended:
            kind, payload = await read_message(reader)
            if kind in AUDIO:
                await feed(line, payload, AUDIO[kind])
                if not is_checked and line.time > _SPEED_CHECK:
                    is_checked = True
                    if kind == min(AUDIO) and 1.8 < line.time / (clock() - began) < 2.2:
                        board.complain("mislabelled", f"call {line.name} {_MISLABELLED}")
            elif kind in (HANG_UP, ERROR):
                why = "Asterisk reported an error" if kind == ERROR else why
                break
            else:  # DTMF, or a type that a later Asterisk adds
                line.last_message = clock()
                await take_turn(line.allowance, len(payload) / _BYTES_A_SECOND)
    finally:
        nudger.cancel()
        board.end(line, why)


async def _keep_open(line: Line, writer: asyncio.StreamWriter) -> None:
    while True:
        await asyncio.sleep(_NUDGE_AFTER)
        quiet = clock() - line.last_message >= _NUDGE_AFTER
        if quiet and not writer.is_closing() and not writer.transport.get_write_buffer_size():
            writer.write(_SILENCE)


def _hang_up(writer: asyncio.StreamWriter) -> None:
    if not writer.is_closing():
        writer.write(bytes(3))
        writer.transport.abort() if writer.transport.get_write_buffer_size() else writer.close()
