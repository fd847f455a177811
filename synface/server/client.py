"""Serves one client of the WebSocket. docs/agents.md describes the protocol."""

import asyncio
import json
from collections import deque
from collections.abc import Collection
from contextlib import suppress
from typing import Literal, NamedTuple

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
from synface.server.access import escape_for_log
from synface.server.limits import TokenBucket
from synface.server.pool import SessionPool
from synface.server.query import QueryParser

MAX_MESSAGE_BYTES = 16 << 20

# Audio is read ahead, so that a reset or a ping overtakes it. Beyond either maximum a client is not
# read until there is room, unless its own backlog is small.
_MAX_CLIENT_BACKLOG_BYTES = 128 << 20
_MAX_TOTAL_BACKLOG_BYTES = 256 << 20
_SMALL_BACKLOG_BYTES = 256 << 10
_MESSAGE_OVERHEAD_BYTES = 200  # the memory that a waiting message takes beside its audio
_ROOM_CHECK_SECONDS = 0.05

_AUDIO_BURST_SECONDS = 120.0  # which may come at once, as a long answer from a synthesiser does
_COMMAND_COST_SECONDS = 0.4  # the audio that a command counts as, for its rate limit
_COMMAND_BURST_SECONDS = 3000 * _COMMAND_COST_SECONDS
_MAX_COMMAND_CHARACTERS = 4096
_SEND_TIMEOUT_SECONDS = 5.0  # for which a client may leave its socket full
_MAX_CLOSE_REASON_BYTES = 120  # a close frame holds 123
_MAX_LOGGED_CHARACTERS = 200

_MAX_FLOAT_SAMPLE = 16.0  # one beyond this is not on the scale of -1 to 1
_FILE_SIGNATURES = (b"RIFF", b"OggS", b"fLaC", b"\x1aE\xdf\xa3", b"ID3\3", b"ID3\4")
_FORMAT_ADVICE = ". The query's `format` and `rate` say what is sent"


class _Farewell(NamedTuple):
    """Why the server closes a connection, as the client is told."""

    code: WSCloseCode
    reason: str


class Client:
    """One WebSocket connection: it feeds audio to a `Session`, and queues that session's output.

    Args:
        pool: Polls the session.
        socket: The connection.
        all_clients: Those of the whole server, which share a limit on memory.
    """

    def __init__(
        self, pool: SessionPool, socket: web.WebSocketResponse, all_clients: Collection["Client"]
    ) -> None:
        self._pool = pool
        self._socket = socket
        self._all_clients = all_clients
        self._session: Session | None = None
        self._encoding = SAMPLES  # until the query has been parsed
        self._partial_sample = b""  # the trailing bytes of the last message
        self._is_utterance_start = True
        self._last_message_at = clock()
        self._replies: deque[Update | LipMessage] = deque()
        self._has_replies = asyncio.Event()
        self._unanswered_resets = 0
        # Its result ends the connection. None means that there is nobody left to tell.
        self._ended: asyncio.Future[_Farewell | None] = asyncio.get_running_loop().create_future()

    @property
    def backlog_bytes(self) -> float:
        """Roughly the memory that its waiting audio takes."""
        if not self._session:
            return 0
        backlog = self._session.backlog
        audio_bytes = backlog.seconds * self._encoding.units_a_second
        return audio_bytes + _MESSAGE_OVERHEAD_BYTES * len(backlog.pieces)

    async def serve(self, request: web.Request, queries: QueryParser) -> None:
        """Serve the connection until either side ends it.

        Even a bad query is answered with an `error` message, since a browser cannot read the
        response to a failed handshake.
        """
        try:
            farewell = await self._run_session(request, queries)
        except SynfaceError as error:
            farewell = self._reject(error)
        if farewell is None:
            if request.transport and request.transport.get_write_buffer_size():
                request.transport.abort()  # closing would wait for a client that does not read
            return
        with suppress(OSError, TimeoutError):
            await self._send({"type": "error", "message": farewell.reason})
            reason = farewell.reason.encode("ascii", "replace")[:_MAX_CLOSE_REASON_BYTES]
            await self._socket.close(code=farewell.code, message=reason)

    def stop(self, reason: str) -> None:
        """End the connection from the server's side, and tell the client this reason."""
        if self._session:
            self._pool.remove(self._session)
        code = WSCloseCode.INTERNAL_ERROR if "error" in reason else WSCloseCode.GOING_AWAY
        if not self._ended.done():
            self._ended.set_result(_Farewell(code, reason))

    def frame(self, frame: Frame) -> None:
        """Queue a frame from the session."""
        self._open_update().frames.append(frame)

    def event(self, event: Event) -> None:
        """Queue an event from the session."""
        self._open_update().events.append(event)

    async def _run_session(self, request: web.Request, queries: QueryParser) -> _Farewell | None:
        pipeline, animator, self._encoding = await queries.parse(request.query.items())
        self._queue_reply(
            {
                "type": "ready",
                "rate": self._encoding.rate,
                "format": self._encoding.pcm_format,
                "fps": animator.fps,
                "latency": pipeline.latency_ms,
                "controls": animator.names,
            }
        )
        session = self._session = Session(
            pipeline,
            self._encoding,
            [self],
            animator=animator,
            timing=Timing.IMMEDIATE,
            usage=self._pool.metrics.usage,
            warn=self._warn,
            refuse=_refuse_format,
        )
        self._pool.add(session, self.stop)
        loops = [self._read_messages(session), self._send_replies(session)]
        if animator.face:
            # It idles in a session of its own, so that pauses do not change the speech's frames.
            idler = Session(pipeline, SAMPLES, animator=animator, timing=Timing.IMMEDIATE)
            loops.append(self._queue_idle_faces(session, idler))
        tasks = [asyncio.create_task(loop) for loop in loops]
        for task in tasks:
            task.add_done_callback(self._on_task_done)
        try:
            return await self._ended
        finally:
            self._pool.remove(session)
            session.close()  # frees its audio now, without waiting for the garbage collector
            self._replies.clear()
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def _on_task_done(self, task: asyncio.Task[None]) -> None:
        """End the connection as soon as any of its tasks ends."""
        error = None if task.cancelled() else task.exception()
        if error:
            error.__traceback__ = None  # it would keep the last message in memory
        if self._ended.done():
            return
        farewell = None
        if isinstance(error, SynfaceError):
            farewell = self._reject(error)
        elif isinstance(error, TimeoutError):
            self._pool.refuse("unread", "closed a client that does not read its replies")
        elif error and not isinstance(error, OSError):  # an OSError means that the client has gone
            self._pool.refuse("error", f"internal error {error!r}")
            farewell = _Farewell(WSCloseCode.INTERNAL_ERROR, "internal error")
        self._ended.set_result(farewell)

    def _warn(self, message: str) -> None:
        message += _FORMAT_ADVICE
        self._pool.warn("doubtful", f"warning: a client: {message}")
        self._queue_reply({"type": "warning", "message": message})

    def _reject(self, error: SynfaceError) -> _Farewell:
        """Count and log a mistake of the client's."""
        shown = escape_for_log(str(error))[:_MAX_LOGGED_CHARACTERS]
        self._pool.refuse("malformed", f"closed a client: {shown}")
        return _Farewell(WSCloseCode.POLICY_VIOLATION, str(error))

    async def _read_messages(self, session: Session) -> None:
        command_limit = TokenBucket(self._pool.limits.speed, clock(), _COMMAND_BURST_SECONDS)
        while (data := await self._receive()) is not None:
            self._last_message_at = clock()
            if isinstance(data, str):
                self._handle_command(session, _parse_command(data))
                self._pool.wake()
                await asyncio.sleep(command_limit.spend(_COMMAND_COST_SECONDS, clock()))
            else:
                self._handle_audio(session, data)
                self._pool.wake()
            del data  # it may be large, and the next may be long in coming
            while self._is_backlog_full():
                await asyncio.sleep(_ROOM_CHECK_SECONDS)

    async def _receive(self) -> str | bytes | None:
        """Return the next text or binary message, or None if the connection has ended."""
        timeout = self._pool.limits.idle_seconds
        try:
            kind, data, _ = await self._socket.receive(timeout)
        except TimeoutError:
            raise SynfaceError(f"nothing came for {timeout:g} s (--idle-timeout)") from None
        if kind == WSMsgType.ERROR:
            self._pool.refuse("cut", f"lost a client: {type(data).__name__}")
        if kind not in (WSMsgType.BINARY, WSMsgType.TEXT):
            return None
        message: str | bytes = data
        if len(message) > MAX_MESSAGE_BYTES:
            raise SynfaceError(f"a message has at most {MAX_MESSAGE_BYTES >> 20} MiB; cut it up")
        return message

    def _is_backlog_full(self) -> bool:
        own_bytes = self.backlog_bytes
        if own_bytes <= _SMALL_BACKLOG_BYTES:
            return False
        if own_bytes > _MAX_CLIENT_BACKLOG_BYTES:
            return True
        return sum(client.backlog_bytes for client in self._all_clients) > _MAX_TOTAL_BACKLOG_BYTES

    def _handle_audio(self, session: Session, data: bytes) -> None:
        """Feed a message's whole samples to the session, and keep any trailing bytes."""
        encoding = self._encoding
        data = self._partial_sample + data
        if self._is_utterance_start and data.startswith(_FILE_SIGNATURES):
            raise SynfaceError("this audio starts with a file's header; send bare samples")
        sample_bytes = encoding.units_a_second // encoding.rate
        end = len(data) - len(data) % sample_bytes
        self._partial_sample = data[end:]
        if not end:
            return
        samples = memoryview(data)[:end]
        if encoding.pcm_format and encoding.pcm_format.startswith("f"):
            _check_float_scale(samples, encoding.pcm_format, sample_bytes)
        self._is_utterance_start = False
        session.feed(samples, encoding)

    def _handle_command(self, session: Session, command: str) -> None:
        """Flush or reset. Each is answered in order, and no reset cancels an earlier answer."""
        time = round(session.time, 9)
        is_reset = command == "reset"

        def answer() -> None:
            forget(session.speaker)  # the next utterance may be in another voice
            if is_reset:
                self._unanswered_resets -= 1
            self._queue_reply({"type": "reset" if is_reset else "flushed", "time": time})

        if is_reset:
            self._unanswered_resets += 1
            self._replies = deque(reply for reply in self._replies if not isinstance(reply, Update))
            session.discard_backlog()
        self._partial_sample = b""  # it would misalign all later samples
        self._is_utterance_start = True
        session.skip(then=answer)

    async def _queue_idle_faces(self, session: Session, idler: Session) -> None:
        """Queue the living face of `idler` whenever `session` has nothing to show."""

        def is_idle() -> bool:
            is_silent = clock() > self._last_message_at + REST_AFTER
            return is_silent and not session.backlog.pieces and not self._replies

        async for message in idle_messages(idler, is_idle):
            self._queue_reply(message)

    def _open_update(self) -> Update:
        """Return the update that the next `lips` message will hold."""
        if self._unanswered_resets:
            return Update()  # never sent, since it is for audio from before the reset
        last = self._replies[-1] if self._replies else None
        if not isinstance(last, Update):
            last = Update()
            self._queue_reply(last)
        return last

    def _queue_reply(self, reply: Update | LipMessage) -> None:
        self._replies.append(reply)
        self._has_replies.set()

    async def _send_replies(self, session: Session) -> None:
        """Send the replies, holding the session while the client is slow or over its rate."""
        audio_limit = TokenBucket(self._pool.limits.speed, clock(), _AUDIO_BURST_SECONDS)
        charged_seconds = 0.0
        while True:
            await self._has_replies.wait()
            session.set_flow(Flow.HELD)
            while self._replies:
                reply = self._replies.popleft()
                if isinstance(reply, Update):
                    reply = lips_message(reply.frames, reply.events)
                await self._send(reply)
            self._has_replies.clear()
            wait = audio_limit.spend(session.backlog.decoded_seconds - charged_seconds, clock())
            charged_seconds = session.backlog.decoded_seconds
            if wait:
                await asyncio.sleep(wait)
            session.set_flow(Flow.RUNNING)
            self._pool.wake()

    async def _send(self, message: LipMessage) -> None:
        async with asyncio.timeout(_SEND_TIMEOUT_SECONDS):
            await self._socket.send_str(json.dumps(message, separators=(",", ":")))


def _refuse_format(message: str) -> None:
    raise SynfaceError(message + _FORMAT_ADVICE)


def _check_float_scale(samples: memoryview, sample_format: str, sample_bytes: int) -> None:
    """Raise SynfaceError if any sample is NaN or huge, as when integers are read as floats."""
    byte_order = ">" if sample_format.endswith("be") else "<"
    floats = np.frombuffer(samples, f"{byte_order}f{sample_bytes}")
    if not -_MAX_FLOAT_SAMPLE <= floats.min() <= floats.max() <= _MAX_FLOAT_SAMPLE:
        raise SynfaceError(f"the samples are not {sample_format} from -1 to 1; check `format`")


def _parse_command(text: str) -> str:
    """Return a text message's type, "flush" or "reset". Raises SynfaceError for anything else."""
    try:
        kind = json.loads(text)["type"] if len(text) <= _MAX_COMMAND_CHARACTERS else None
    except (ValueError, KeyError, TypeError, RecursionError):
        kind = None
    if not isinstance(kind, str):
        raise SynfaceError(
            'a text message must be JSON like {"type": "flush"}; send audio as binary messages'
        )
    return str(schema.convert(Literal["flush", "reset"], kind[:64], "message type"))
