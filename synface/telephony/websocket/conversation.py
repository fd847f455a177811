"""One client, from its first message to its last."""

import asyncio
import json
from contextlib import suppress

import numpy as np
from aiohttp import WSCloseCode, WSMsgType, web

from synface._support.arrays import Floats
from synface.audio.formats.pcm import decode_pcm, frame_bytes
from synface.audio.samples import to_mono
from synface.errors import SynfaceError
from synface.lips.frames import Update
from synface.lips.tracker import track_lips
from synface.runtime.pacing import clock
from synface.sinks.messages import LipMessage, lips_message
from synface.telephony.gate import Gate
from synface.telephony.limits import Allowance
from synface.telephony.websocket.batcher import Batcher
from synface.telephony.websocket.inbox import Command, Inbox
from synface.telephony.websocket.query import Order

MAX_MESSAGE = 16 << 20
_BURST = 120.0  # seconds of audio that may come at once, as a long answer from a synthesiser does
_SECONDS_A_TURN = 0.4
_COMMAND_COST = 0.1  # in seconds of audio
_UNREAD = 5.0  # seconds for which a client may leave its socket full
_LOUDEST = 16.0  # a float sample beyond this is not on the scale of -1 to 1
_FILE_HEADS = (b"RIFF", b"OggS", b"fLaC", b"\x1aE\xdf\xa3", b"ID3\3", b"ID3\4")


class UnreadError(Exception):
    """The client does not read its replies."""


class Conversation:
    def __init__(
        self, gate: Gate, batcher: Batcher, socket: web.WebSocketResponse, order: Order
    ) -> None:
        self._gate, self._batcher, self._socket, self._order = gate, batcher, socket, order
        self._lips = track_lips(order.animator, order.rate)
        self._inbox = Inbox(frame_bytes(order.form, 1))
        self._allowance = Allowance(gate.limits.speed, clock(), _BURST)

    async def run(self) -> None:
        """Raises SynfaceError for the client's mistakes, and UnreadError."""
        order, animator = self._order, self._order.animator
        await send(self._socket, {
            "type": "ready", "rate": order.rate, "format": order.form, "fps": animator.fps,
            "latency": animator.setup.settings.latency_ms, "controls": animator.names,
        })  # fmt: skip
        tasks = [asyncio.create_task(work) for work in (self._read(), self._answer())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _read(self) -> None:
        patience = self._gate.limits.idle_seconds
        while True:
            try:
                async with asyncio.timeout(patience):
                    message = await self._socket.receive()
            except TimeoutError:
                raise SynfaceError(f"nothing came for {patience:g} s (--idle-timeout)") from None
            if message.type not in (WSMsgType.BINARY, WSMsgType.TEXT):
                return
            if len(message.data) > MAX_MESSAGE:
                raise SynfaceError(f"a message has at most {MAX_MESSAGE >> 20} MiB; cut it up")
            await self._inbox.put(message.data)

    async def _answer(self) -> None:
        rate, metrics, is_start = self._order.rate, self._gate.metrics, True
        while True:
            taken = await self._inbox.take(round(_SECONDS_A_TURN * rate))
            if isinstance(taken, Command):
                await self._obey(taken)
                seconds, is_start = _COMMAND_COST, True
            else:
                began, samples = clock(), self._decode(taken, is_start)
                await self._tell(await self._batcher.push(self._lips, samples))
                metrics.handled([began], clock())
                metrics.audio_seconds += (seconds := len(samples) / rate)
                is_start = False
            self._allowance.spend(seconds)
            await asyncio.sleep(self._allowance.wait(clock()))

    def _decode(self, data: bytes, is_start: bool) -> Floats:
        if is_start and data.startswith(_FILE_HEADS):
            raise SynfaceError("this audio starts with a file's header; send bare samples")
        samples = decode_pcm(data, self._order.form, 1)[:, 0]
        if samples.dtype.kind == "f" and not np.abs(samples).max() <= _LOUDEST:
            raise SynfaceError(
                f"the samples are not {self._order.form} from -1 to 1; check `format`"
            )
        return to_mono(samples)

    async def _obey(self, command: Command) -> None:
        if command.is_cut:
            self._lips.skip(command.dropped / self._order.rate, self._order.rate)
        else:
            await self._tell(self._lips.flush())
        kind = "flushed" if command.kind == "flush" else "reset"
        await send(self._socket, {"type": kind, "time": self._lips.engine.time})

    async def _tell(self, update: Update) -> None:
        if (update.frames or update.events) and not self._inbox.is_reset:
            await send(self._socket, lips_message(update.frames, update.events))


async def send(socket: web.WebSocketResponse, message: LipMessage) -> None:
    try:
        async with asyncio.timeout(_UNREAD):
            await socket.send_str(json.dumps(message, separators=(",", ":")))
    except TimeoutError:
        raise UnreadError from None


async def say_goodbye(socket: web.WebSocketResponse, code: WSCloseCode, error: str) -> None:
    """A browser cannot read the answer to a failed handshake, so errors come as messages."""
    with suppress(OSError, UnreadError):
        await send(socket, {"type": "error", "message": error})
        await socket.close(code=code, message=error.encode("ascii", "replace")[:120])
