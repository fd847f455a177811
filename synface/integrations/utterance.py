"""An agent's speech, held back just long enough for its lips to go first."""

import asyncio
import itertools
import math
import threading
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import NamedTuple

from synface._support import schema
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Update, extend
from synface.animation.lips.passes import FaceSource
from synface.animation.lips.rigs import load_rig
from synface.audio.codecs import Encoding
from synface.audio.resampler import check_rate
from synface.errors import SynfaceError
from synface.live.session import Session
from synface.live.sinks.messages import LipMessage, idle_messages, lips_message, narrowed
from synface.pipeline.compiling import showing_compilation
from synface.pipeline.configuration import Fps
from synface.pipeline.pipeline import Pipeline
from synface.pipeline.recognizer import Recognizer, pipeline_of

STEP = 0.04  # seconds. Sound is given out in whole steps, since Pipecat sends nothing smaller.
_MOST_STEPS = 5  # after one message
_LEAD = 0.08  # seconds by which a frame goes before its sound, at least
_STALLED, _RUNNING_DRY = 0.25, 0.1  # seconds


class SpokenPiece(NamedTuple):
    """Send the message, and then the audio."""

    message: LipMessage
    start: float  # of the audio, in the utterance
    audio: bytes


class Utterance:
    """Its times start at 0. Recognition runs in a thread, so the event loop goes on."""

    def __init__(
        self,
        number: int,
        session: Session,
        encoding: Encoding,
        is_compact: bool,
        lock: threading.Lock,
    ) -> None:
        self._is_compact = is_compact
        self.number, self.rate, self.channels = number, encoding.rate, encoding.channels
        self._session, self._encoding, self._known = session, encoding, Update()
        self._lock = lock
        self._held, self._given = bytearray(), 0  # int16 audio, and the samples before it
        self._ready = 0.0  # the time of the newest frame

    @property
    def given(self) -> float:
        """Seconds of audio that have been given out."""
        return self._given / self.rate

    async def push(self, audio: bytes) -> list[SpokenPiece]:
        self._held += audio
        update = await asyncio.to_thread(self._recognise, audio)
        extend(self._known, update)
        self._ready = update.frames[-1].time if update.frames else self._ready
        return self._give(round(math.floor((self._ready - _LEAD) / STEP) * STEP * self.rate))

    async def flush(self) -> list[SpokenPiece]:
        """All that is held, with the mouth ending at rest. More audio may still follow."""
        extend(self._known, await asyncio.to_thread(self._recognise, None))
        return self._give(self._given + len(self._held) // (2 * self.channels), is_all=True)

    def _recognise(self, audio: bytes | None) -> Update:
        with self._lock:
            self._session.skip() if audio is None else self._session.feed(audio, self._encoding)
            return self._session.poll()

    def _give(self, until: int, is_all: bool = False) -> list[SpokenPiece]:
        pieces, known = [], self._known
        while (start := self._given) < until:
            steps = math.floor(start / self.rate / STEP + 1e-6) + _MOST_STEPS
            self._given = min(until, round(steps * STEP * self.rate))
            reach = math.inf if is_all and self._given == until else self.given + _LEAD
            frames = sum(frame.time <= reach for frame in known.frames)
            events = sum(event.time <= reach for event in known.events)
            message = lips_message(known.frames[:frames], known.events[:events])
            message = narrowed(message, self._is_compact, is_first=not start)
            size = (self._given - start) * 2 * self.channels
            audio = bytes(self._held[:size])
            pieces.append(
                SpokenPiece(message | {"utterance": self.number}, start / self.rate, audio)
            )
            del known.frames[:frames], known.events[:events], self._held[:size]
        return pieces


class Voice:
    """Makes an agent's utterances. Mistakes in the options show at once; the model loads later.

    One living face goes through all the utterances and the pauses between them.
    """

    def __init__(
        self,
        recognizer: Recognizer | None,
        rig: str | Path | None,
        fps: float | None,
        compact: bool,
        alive: bool | None,
    ) -> None:
        self._alive = schema.convert(bool | None, alive, "alive")
        self._is_compact = schema.convert(bool, compact, "compact")
        if rig is not None:
            load_rig(rig)
        if recognizer and recognizer.latency_ms is None:
            raise SynfaceError("an agent needs a recognizer with a fixed latency_ms")
        self._recognizer, self._rig, self._fps = (
            recognizer,
            rig,
            schema.convert(Fps | None, fps, "fps"),
        )
        self._numbers, self._loading = itertools.count(1), threading.Lock()
        self._face: FaceSource | None = None
        self._face_lock = threading.Lock()  # a cancelled utterance's push may still be running

    async def load(self) -> None:
        await asyncio.to_thread(self._load)

    async def begin(self, rate: int, channels: int) -> Utterance:
        encoding = Encoding("pcm16le", check_rate(rate), channels)
        session = await asyncio.to_thread(self._session, encoding)
        return Utterance(next(self._numbers), session, encoding, self._is_compact, self._face_lock)

    async def idle(self, is_idle: Callable[[], bool]) -> AsyncIterator[LipMessage]:
        """What to send while `is_idle`, between utterances; nothing, unless the face is alive."""
        _, animator = await asyncio.to_thread(self._load)
        if not (face := self._face):
            return

        def advance(frames: int) -> list[float]:
            with self._face_lock:
                return face.idle(frames)

        async for message in idle_messages(
            animator, advance, lambda: is_idle() and not self._face_lock.locked()
        ):
            yield message

    def _load(self) -> tuple[Pipeline, Animator]:
        with self._loading, showing_compilation():
            self._recognizer = self._recognizer or Recognizer()
            pipeline = pipeline_of(self._recognizer)
            animator = pipeline.animator(self._rig, self._fps, self._alive)
            if animator.face and not self._face:
                self._face = animator.face()
        return pipeline, animator

    def _session(self, encoding: Encoding) -> Session:
        pipeline, animator = self._load()
        with self._face_lock:
            if self._face:
                self._face.restart(is_end=False)  # the last utterance may have been interrupted
        return Session(pipeline, encoding, animator=animator, is_paced=False, face=self._face)


def patience(seconds_queued: float) -> float:
    """How long to wait for more audio before the held rest must go: a synthesiser may stall."""
    return max(_STALLED, seconds_queued - _RUNNING_DRY)
