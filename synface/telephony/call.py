"""The public `Call`, with which a program that has its own phone stack gets lips for a call."""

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

_NO_AUDIO = np.zeros(0, np.int16)
_GapSeconds = Annotated[float, schema.Between(0, 3600)]


@dataclass(slots=True)
class CallUpdate(Update):
    """What a `Call` recognised since its last update. Any of the lists may be empty.

    Times are in seconds of the call's audio, gaps included.

    Attributes:
        events: An `Event` for each phone that has started.
        frames: The new lip `Frame`s, in order.
        segments: A `Segment` for each phone that has finished.
        audio: Mono int16 samples at the call's `sample_rate`, delayed by the recogniser's latency
            so that they play in step with `frames`. It is empty unless the call has `audio=True`.
    """

    audio: Shorts = field(default_factory=lambda: _NO_AUDIO, compare=False)


class Call:
    """Turns one direction of a telephone call into phone events and lip frames.

    It starts no thread, prints nothing and does not pace its output: each method returns at once
    with what its audio has decided. Feed a call from one thread at a time; different calls run in
    parallel.

    Example:
        call = Call(Recognizer(), "mulaw", rig="arkit", fps=30)
        for payload in payloads:
            show(call.feed(payload).frames)
        show(call.close().frames)

    Args:
        recognizer: The model and latency. All calls can share one.
        codec: "mulaw", "alaw", "pcm16le", "pcm16be", "g722" or "opus".
        sample_rate: In Hz. The default is 8,000, but G.722 is always at 16,000, and Opus is decoded
            at 48,000 by default.
        rig: A bundled rig's name, or the path of a rig file. The default is "oculus".
        fps: Frames a second, from 1 to 240. The default is 60.
        audio: Whether each update also has the decoded audio: as much as was fed, delayed to match
            the frames. The recogniser then needs a fixed latency.
        alive: Whether to move the eyes, the brows and the head too. The default is False. The
            recogniser's configuration may change the defaults of `rig`, `fps` and `alive`.

    Raises:
        SynfaceError: An argument is wrong.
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
        self._encoding = make_encoding(codec, sample_rate)
        self._delay_line: _DelayLine | None = None
        if audio:
            if recognizer.latency_ms is None:
                raise SynfaceError("audio=True needs a recognizer with a fixed latency_ms")
            self._delay_line = _DelayLine(round(recognizer.latency_ms * self.sample_rate / 1000))
        pipeline = pipeline_of(recognizer)
        self._session = Session(
            pipeline,
            self._encoding,
            [self._delay_line] if self._delay_line else [],
            animator=pipeline.animator(rig, fps, alive),
            timing=Timing.IMMEDIATE,
        )
        self._is_closed = False
        self._lock = threading.Lock()  # the compiled code runs without the GIL

    @property
    def sample_rate(self) -> int:
        """The sample rate of the decoded audio, in Hz."""
        return self._encoding.rate

    def feed(self, payload: bytes | bytearray | memoryview) -> CallUpdate:
        """Recognise the next audio, and return what it has decided.

        Args:
            payload: Encoded audio, in order and without packet headers. It may have any length,
                but for Opus it must be one packet.

        Raises:
            SynfaceError: The payload is not bytes, is malformed, or is certainly in another codec;
                or the call is closed.
        """
        if not isinstance(payload, bytes | bytearray | memoryview):
            raise SynfaceError(f"a payload must be bytes, not {type(payload).__name__}")
        with self._lock:
            self._check_open()
            self._session.feed(bytes(payload), self._encoding)
            return self._poll()

    def gap(self, seconds: float) -> CallUpdate:
        """Account for audio that was lost or never sent, so that later times stay true.

        Its start is concealed and fades to silence, and the update is as for that audio. Only its
        first second gets frames.

        Args:
            seconds: How much is missing, from 0 to 3,600.

        Raises:
            SynfaceError: The length is out of range, or the call is closed.
        """
        samples = round(schema.convert(_GapSeconds, seconds, "seconds") * self.sample_rate)
        with self._lock:
            self._check_open()
            self._session.gap(samples / self.sample_rate)
            update = self._poll()
        if self._delay_line:  # the session skips most of a long gap
            update.audio = np.pad(update.audio, (0, samples - len(update.audio)))
        return update

    def close(self) -> CallUpdate:
        """End the call, and return what remains. The last event and the last frame are at rest.

        Closing it again returns an empty update.
        """
        with self._lock:
            if self._is_closed:
                return CallUpdate()
            self._is_closed = True
            self._session.skip()
            if self._delay_line:
                self._delay_line.delay_samples = 0
            return self._poll()

    def _check_open(self) -> None:
        if self._is_closed:
            raise SynfaceError("the call is closed")

    def _poll(self) -> CallUpdate:
        update = self._session.poll()
        audio = self._delay_line.take() if self._delay_line else _NO_AUDIO
        return CallUpdate(update.events, update.frames, update.segments, audio)


class _DelayLine:
    """A sink that collects its session's audio, and holds the newest `delay_samples` back."""

    def __init__(self, delay_samples: int) -> None:
        self.delay_samples = delay_samples
        self._buffer = np.zeros(delay_samples, np.float32)

    def frame(self, frame: Frame) -> None:
        """Ignore a frame: this sink only takes the audio."""

    def session_audio(self, samples: Floats, _rate: int, _start: float) -> None:
        """Append the next samples."""
        self._buffer = np.concatenate([self._buffer, samples])

    def take(self) -> Shorts:
        """Remove all but the newest `delay_samples`, and return them as int16."""
        ready, held = np.split(self._buffer, [len(self._buffer) - self.delay_samples])
        self._buffer = held.copy()  # a view would keep all of it in memory
        return np.clip(ready * 32768, -32768, 32767).astype(np.int16)
