"""One client of the WebSocket, from its first message to its last."""

import asyncio
import json
from collections import deque
from collections.abc import Collection
from contextlib import suppress
from typing import Literal

import numpy as np
from aiohttp import WSCloseCode, WSMsgType, web

from synface._support import schema
from synface.animation.lips.frames import Frame, Update
from synface.audio.codecs import SAMPLES
from synface.errors import SynfaceError
from synface.live.pacing import Timing, clock
from synface.live.session import REST_AFTER, Flow, Session
from synface.live.sinks.messages import LipMessage, idle_messages, lips_message
from synface.recognition.events import Event
from synface.recognition.speaker_level import forget
from synface.server.limits import Allowance
from synface.server.pool import SessionPool
from synface.server.query import Queries

MAX_MESSAGE = 16 << 20
# Audio is read ahead, so that a reset or a ping overtakes it. Beyond these bytes, of one client
# and of all, a client is not read until there is room, unless it has next to nothing waiting.
_MOST_WAITING, _MOST_OF_ALL, _NEXT_TO_NOTHING = 128 << 20, 256 << 20, 256 << 10
_MESSAGE_BYTES = 200  # what keeping one takes, beside its audio
_BURST = 120.0  # seconds of audio that may come at once, as a long answer from a synthesiser does
_COMMAND_COST, _LONGEST_COMMAND = 0.4, 4096  # in seconds of audio; in characters
_UNREAD = 5.0  # seconds for which a client may leave its socket full
_LOUDEST = 16.0  # a float sample beyond this is not on the scale of -1 to 1
_FILE_HEADS = (b"RIFF", b"OggS", b"fLaC", b"\x1aE\xdf\xa3", b"ID3\3", b"ID3\4")
_FORMAT_ADVICE = ". The query's `format` and `rate` say what is sent"
Ending = tuple[WSCloseCode, str]


class Client:
    """It is its session's sink too."""

    def __init__(
        self, pool: SessionPool, socket: web.WebSocketResponse, everyone: Collection["Client"]
    ) -> None:
        self._pool, self._socket, self._everyone = pool, socket, everyone
        self._session: Session | None = None
        self._encoding, self._part, self._is_start = SAMPLES, b"", True
        self._last_heard = clock()
        self._replies: deque[Update | LipMessage] = deque()
        self._has_replies, self._resets = asyncio.Event(), 0  # those that are yet to be answered
        self._ending: asyncio.Future[Ending | None] = asyncio.get_running_loop().create_future()

    @property
    def waiting_bytes(self) -> float:
        if not self._session:
            return 0
        backlog = self._session.backlog
        return backlog.seconds * self._encoding.units_a_second + _MESSAGE_BYTES * len(
            backlog.pieces
        )

    async def converse(self, request: web.Request, queries: Queries) -> None:
        try:
            ending = await self._run(request, queries)
        except SynfaceError as error:
            ending = self._blame(error)
        if ending is None and request.transport and request.transport.get_write_buffer_size():
            request.transport.abort()
        # A browser cannot read the answer to a failed handshake, so errors come as messages.
        with suppress(OSError, TimeoutError):
            if ending:
                await self._send({"type": "error", "message": ending[1]})
                reason = ending[1].encode("ascii", "replace")[:120]
                await self._socket.close(code=ending[0], message=reason)

    def frame(self, frame: Frame) -> None:
        self._news().frames.append(frame)

    def event(self, event: Event) -> None:
        self._news().events.append(event)

    async def _run(self, request: web.Request, queries: Queries) -> Ending | None:
        pool = self._pool
        pipeline, animator, self._encoding = await queries.read(request.query.items())
        self._reply({
            "type": "ready", "rate": self._encoding.rate, "format": self._encoding.form,
            "fps": animator.fps, "latency": pipeline.latency_ms, "controls": animator.names,
        })  # fmt: skip
        self._session = session = Session(
            pipeline, self._encoding, [self], animator=animator, timing=Timing.IMMEDIATE,
            usage=pool.metrics.usage, warn=self._warn, refuse=_refuse_format,
        )  # fmt: skip
        pool.add(session, self.stop)
        tasks = [asyncio.create_task(work) for work in (self._read(session), self._answer(session))]
        if animator.face:
            tasks.append(asyncio.create_task(self._idle(session)))
        for task in tasks:
            task.add_done_callback(self._note_end)
        try:
            return await self._ending
        finally:
            pool.sessions.pop(session, None)
            session.close()  # which frees its audio now, and not when a collection comes
            self._replies.clear()
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def stop(self, why: str) -> None:
        if self._session:
            self._pool.sessions.pop(self._session, None)
        code = WSCloseCode.INTERNAL_ERROR if "error" in why else WSCloseCode.GOING_AWAY
        if not self._ending.done():
            self._ending.set_result((code, why))

    def _note_end(self, task: asyncio.Task[None]) -> None:
        error, ending = None if task.cancelled() else task.exception(), None
        if error:
            error.__traceback__ = None  # it holds the last message
        if self._ending.done():
            return
        if isinstance(error, SynfaceError):
            ending = self._blame(error)
        elif isinstance(error, TimeoutError):
            self._pool.refuse("unread", "closed a client that does not read its replies")
        elif error and not isinstance(error, OSError):  # or else it has gone
            self._pool.refuse("error", f"internal error {error!r}")
            ending = WSCloseCode.INTERNAL_ERROR, "internal error"
        self._ending.set_result(ending)

    def _warn(self, message: str) -> None:
        message += _FORMAT_ADVICE
        self._pool.complain("doubtful", f"warning: a client: {message}")
        self._reply({"type": "warning", "message": message})

    def _blame(self, error: SynfaceError) -> Ending:
        self._pool.refuse("malformed", f"closed a client: {ascii(str(error))[1:-1][:200]}")
        return WSCloseCode.POLICY_VIOLATION, str(error)

    async def _read(self, session: Session) -> None:
        limits = self._pool.limits
        allowance = Allowance(limits.speed, clock(), 10 * _BURST)  # for commands
        while True:
            try:
                kind, data, _ = await self._socket.receive(limits.idle_seconds)
            except TimeoutError:
                idle = limits.idle_seconds
                raise SynfaceError(f"nothing came for {idle:g} s (--idle-timeout)") from None
            if kind == WSMsgType.ERROR:
                self._pool.refuse("cut", f"lost a client: {type(data).__name__}")
            if kind not in (WSMsgType.BINARY, WSMsgType.TEXT):
                return
            if len(data) > MAX_MESSAGE:
                raise SynfaceError(f"a message has at most {MAX_MESSAGE >> 20} MiB; cut it up")
            self._last_heard = clock()
            if isinstance(data, str):
                self._obey(session, _parse(data))
            else:
                self._hear(session, data)
            self._pool.wake()
            if isinstance(data, str):
                await asyncio.sleep(allowance.spend(_COMMAND_COST, clock()))
            del data
            while (own := self.waiting_bytes) > _NEXT_TO_NOTHING and (
                own > _MOST_WAITING or sum(c.waiting_bytes for c in self._everyone) > _MOST_OF_ALL
            ):
                await asyncio.sleep(0.05)

    async def _idle(self, session: Session) -> None:
        def is_idle() -> bool:
            is_silent = not session.backlog.pieces and clock() > self._last_heard + REST_AFTER
            return is_silent and not self._replies

        async for message in idle_messages(session, is_idle):
            self._reply(message)

    def _hear(self, session: Session, data: bytes) -> None:
        encoding, data = self._encoding, self._part + data
        if self._is_start and data.startswith(_FILE_HEADS):
            raise SynfaceError("this audio starts with a file's header; send bare samples")
        size, form = encoding.units_a_second // encoding.rate, encoding.form or ""
        whole = len(data) - len(data) % size
        samples, self._part = memoryview(data)[:whole], data[whole:]
        if not whole:
            return
        if form.startswith("f"):
            floats = np.frombuffer(samples, f"{'>' if form.endswith('be') else '<'}f{size}")
            if not -_LOUDEST <= floats.min() <= floats.max() <= _LOUDEST:
                raise SynfaceError(f"the samples are not {form} from -1 to 1; check `format`")
        self._is_start = False
        session.feed(samples, encoding)

    def _obey(self, session: Session, command: str) -> None:
        """Each is answered in turn, even behind a reset, so that clients can count."""
        time, is_reset = session.time, command == "reset"

        def answer() -> None:
            forget(session.speaker)  # the next utterance may be in another voice
            self._resets -= is_reset
            self._reply({"type": "reset" if is_reset else "flushed", "time": round(time, 9)})

        if is_reset:
            self._resets += 1
            self._replies = deque(reply for reply in self._replies if not isinstance(reply, Update))
            session.discard_backlog()
        self._part, self._is_start = b"", True  # part of a sample must not shift what follows
        session.skip(then=answer)

    def _news(self) -> Update:
        if self._resets:
            return Update()
        if not self._replies or not isinstance(last := self._replies[-1], Update):
            self._reply(last := Update())
        return last

    def _reply(self, reply: Update | LipMessage) -> None:
        self._replies.append(reply)
        self._has_replies.set()

    async def _answer(self, session: Session) -> None:
        """Its session waits while the client is slow to read, or over its rate."""
        allowance, heard = Allowance(self._pool.limits.speed, clock(), _BURST), 0.0
        while await self._has_replies.wait():
            session.set_flow(Flow.HELD)
            while self._replies:
                if isinstance(reply := self._replies.popleft(), Update):
                    reply = lips_message(reply.frames, reply.events)
                await self._send(reply)
            self._has_replies.clear()
            spent, heard = session.backlog.heard - heard, session.backlog.heard
            if wait := allowance.spend(spent, clock()):
                await asyncio.sleep(wait)
            session.set_flow(Flow.RUNNING)
            self._pool.wake()

    async def _send(self, message: LipMessage) -> None:
        async with asyncio.timeout(_UNREAD):
            await self._socket.send_str(json.dumps(message, separators=(",", ":")))


def _refuse_format(complaint: str) -> None:
    raise SynfaceError(complaint + _FORMAT_ADVICE)


def _parse(text: str) -> str:
    try:
        kind = json.loads(text)["type"] if len(text) <= _LONGEST_COMMAND else None
    except (ValueError, KeyError, TypeError, RecursionError):
        kind = None
    if not isinstance(kind, str):
        raise SynfaceError(
            'a text message must be JSON like {"type": "flush"}; send audio as binary messages'
        )
    return str(schema.convert(Literal["flush", "reset"], kind[:64], "message type"))
