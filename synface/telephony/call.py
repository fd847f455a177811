"""One direction of a telephone call, for a host program to feed."""

import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np

from synface._support import schema
from synface._support.arrays import Floats, Shorts
from synface.animation.lips.frames import Frame, Update
from synface.audio.codecs import Codec, make_encoding
from synface.errors import SynfaceError
from synface.live.pacing import Timing
from synface.live.session import Session
from synface.pipeline.recognizer import Recognizer, pipeline_of

_NOTHING = np.zeros(0, np.int16)
_Gap = Annotated[float, schema.Between(0, 3600)]


@dataclass(slots=True)
class CallUpdate(Update):
    """An `Update`, with int16 `audio` delayed to match its frames if the call was asked for it."""

    audio: Shorts = field(default_factory=lambda: _NOTHING, compare=False)


class Call:
    """Payloads in; events and lip frames out.

    `codec` is mulaw, alaw, pcm16le, pcm16be, g722 or opus. `sample_rate` is 8000 unless given;
    16000 for G.722, and 48000 for Opus. With `audio=True`, each update has as much audio as was
    fed, `latency_ms` late.

    It starts no thread and prints nothing. Feed a call from one thread at a time; different calls
    run in parallel.
    """

    def __init__(
        self,
        recognizer: Recognizer,
        codec: Codec = "mulaw",
        sample_rate: int | None = None,
        *,
        rig: str | Path | None = None,
        fps: float | None = None,
        audio: bool = False,
        alive: bool | None = None,
    ) -> None:
        encoding = make_encoding(codec, sample_rate)
        if audio and recognizer.latency_ms is None:
            raise SynfaceError("audio=True needs a recognizer with a fixed latency_ms")
        pipeline = pipeline_of(recognizer)
        delay = round((recognizer.latency_ms or 0) * encoding.rate / 1000)
        self._encoding, self._delay_line = encoding, _DelayLine(delay) if audio else None
        self._session = Session(
            pipeline, encoding, [self._delay_line] if self._delay_line else [],
            animator=pipeline.animator(rig, fps, alive), timing=Timing.IMMEDIATE,
        )  # fmt: skip
        self._closed = False
        self._lock = threading.Lock()  # the kernels run without the GIL

    @property
    def sample_rate(self) -> int:
        return self._encoding.rate

    def feed(self, payload: bytes | bytearray | memoryview) -> CallUpdate:
        """Take the next payload, without its packet header: any length, but for Opus one packet."""
        if not isinstance(payload, bytes | bytearray | memoryview):
            raise SynfaceError(f"a payload must be bytes, not {type(payload).__name__}")
        with self._lock:
            self._open_session().feed(bytes(payload), self._encoding)
            return self._poll()

    def gap(self, seconds: float) -> CallUpdate:
        """Account for audio that was lost or never sent, up to an hour, so that time stays true."""
        count = round(schema.convert(_Gap, seconds, "seconds") * self.sample_rate)
        with self._lock:
            self._open_session().gap(count / self.sample_rate)
            update = self._poll()
        if self._delay_line:
            update.audio = np.pad(update.audio, (0, count - len(update.audio)))
        return update

    def close(self) -> CallUpdate:
        """End the call, and return what remains. The last event and the last frame are at rest."""
        with self._lock:
            if self._closed:
                return CallUpdate()
            self._closed = True
            self._session.skip()
            if self._delay_line:
                self._delay_line.delay = 0
            return self._poll()

    def _open_session(self) -> Session:
        if self._closed:
            raise SynfaceError("the call is closed")
        return self._session

    def _poll(self) -> CallUpdate:
        update, audio = (
            self._session.poll(),
            self._delay_line.take() if self._delay_line else _NOTHING,
        )
        return CallUpdate(update.events, update.frames, update.segments, audio)


class _DelayLine:
    def __init__(self, delay: int) -> None:
        self.delay, self._held = delay, np.zeros(delay, np.float32)

    def frame(self, frame: Frame) -> None:
        pass

    def session_audio(self, samples: Floats, _rate: int, _time: float) -> None:
        self._held = np.concatenate([self._held, samples])

    def take(self) -> Shorts:
        due, held = np.split(self._held, [len(self._held) - self.delay])
        self._held = held.copy()
        return np.clip(due * 32768, -32768, 32767).astype(np.int16)
