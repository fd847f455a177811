"""What the Pipecat and LiveKit integrations share: an agent's utterances, stalls and idle face."""

import asyncio
import itertools
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

from synface._support import schema
from synface.animation.lips.rigs import load_rig
from synface.audio.codecs import SAMPLES, Encoding
from synface.audio.resampler import check_rate
from synface.errors import SynfaceError
from synface.integrations.utterance import Utterance
from synface.live.pacing import Timing
from synface.live.session import Session
from synface.live.sinks.messages import LipMessage, idle_messages
from synface.pipeline.compiling import showing_compilation
from synface.pipeline.configuration import Fps
from synface.pipeline.recognizer import Recognizer, pipeline_of

_SHORTEST_STALL = 0.25  # seconds without audio before a synthesiser counts as stalled
_LEAST_QUEUED = 0.1  # seconds of audio that must still be queued when the held audio is released


class Voice:
    """An agent's speech: a `Session` for each utterance, and one living face through them all.

    The arguments are those of `LipSync` and `add_lips`. They are checked at once, but the model is
    loaded later, in a thread.

    Raises:
        SynfaceError: An argument is wrong, or the recogniser has unlimited latency.
    """

    def __init__(
        self,
        recognizer: Recognizer | None,
        rig: str | Path | None,
        fps: float | None,
        compact: bool,
        alive: bool | None,
    ) -> None:
        if rig is not None:
            load_rig(rig)
        if recognizer and recognizer.latency_ms is None:
            raise SynfaceError("an agent needs a recognizer with a fixed latency_ms")
        self._recognizer = recognizer
        self._rig = rig
        self._fps = schema.convert(Fps | None, fps, "fps")
        self._alive = schema.convert(bool | None, alive, "alive")
        self._is_compact = schema.convert(bool, compact, "compact")
        self._numbers = itertools.count(1)
        self._first_session: Session | None = None  # it gets no audio, and owns the living face
        self._loading_lock = threading.Lock()
        self._face_lock = threading.Lock()  # a cancelled utterance's push may still be running
        self._stall_timer: asyncio.Task[None] | None = None

    async def load(self) -> None:
        """Load the model, and compile the engine if that has not been done."""
        await asyncio.to_thread(self._load)

    async def begin(self, rate: int, channels: int) -> Utterance:
        """Start the next utterance, whose int16 audio has this sample rate in Hz."""
        encoding = Encoding("pcm16le", check_rate(rate), channels)
        session = await asyncio.to_thread(self._new_session, encoding)
        return Utterance(next(self._numbers), session, encoding, self._is_compact, self._face_lock)

    def watch_for_stall(self, queued: float, on_stall: Callable[[], Awaitable[object]]) -> None:
        """Call `on_stall` if the synthesiser sends no more audio before the sound would run out.

        Args:
            queued: The seconds of audio that have been sent but not yet played.
            on_stall: Should release the audio that the utterance still holds.
        """

        async def wait() -> None:
            await asyncio.sleep(max(_SHORTEST_STALL, queued - _LEAST_QUEUED))
            await on_stall()

        self.stop_watching()
        self._stall_timer = asyncio.create_task(wait())

    def stop_watching(self) -> None:
        """Cancel the last `watch_for_stall`."""
        if self._stall_timer:
            self._stall_timer.cancel()
            self._stall_timer = None

    async def idle(self, is_idle: Callable[[], bool]) -> AsyncIterator[LipMessage]:
        """Yield the living face's messages whenever `is_idle`; none if the face is not alive."""
        session = await asyncio.to_thread(self._load)

        def is_face_free() -> bool:  # waiting for the lock would stop the event loop
            return is_idle() and not self._face_lock.locked()

        async for message in idle_messages(session, is_face_free, self._face_lock):
            yield message

    def _load(self) -> Session:
        with self._loading_lock, showing_compilation():
            if self._first_session is None:
                self._recognizer = self._recognizer or Recognizer()
                pipeline = pipeline_of(self._recognizer)
                animator = pipeline.animator(self._rig, self._fps, self._alive)
                self._first_session = Session(
                    pipeline, SAMPLES, animator=animator, timing=Timing.IMMEDIATE
                )
            return self._first_session

    def _new_session(self, encoding: Encoding) -> Session:
        first = self._load()
        assert self._recognizer
        if first.face:
            with self._face_lock:
                first.face.restart(is_end=False)  # the last utterance may have been interrupted
        return Session(
            pipeline_of(self._recognizer),
            encoding,
            animator=first.animator,
            timing=Timing.IMMEDIATE,
            face=first.face,
        )
