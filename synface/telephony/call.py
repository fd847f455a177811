"""One direction of a telephone call, for a host program to feed."""

import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np

from synface._support import schema
from synface._support.arrays import Floats, Shorts
from synface.api.recognizer import Recognizer, pipeline_of
from synface.audio.codecs import Codec, PayloadDecoder, make_encoding
from synface.errors import SynfaceError
from synface.lips.frames import Update, extend

_NOTHING = np.zeros(0, np.int16)
_HEARD_GAP = 1.0  # seconds of a gap that are recognised; by then the mouth has long been at rest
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
    ) -> None:
        encoding = make_encoding(codec, sample_rate)
        if audio and recognizer.latency_ms is None:
            raise SynfaceError("audio=True needs a recognizer with a fixed latency_ms")
        pipeline = pipeline_of(recognizer)
        self._lips = pipeline.lips(encoding.rate, pipeline.animator(rig, fps))
        self._decoder = PayloadDecoder(encoding)
        delay = round((recognizer.latency_ms or 0) * encoding.rate / 1000)
        self._delayed = np.zeros(delay, np.float32) if audio else None
        self._closed = False
        self._lock = threading.Lock()  # the kernels run without the GIL

    @property
    def sample_rate(self) -> int:
        return self._decoder.encoding.rate

    def feed(self, payload: bytes | bytearray | memoryview) -> CallUpdate:
        """Take the next payload, without its packet header: any length, but for Opus one packet."""
        if not isinstance(payload, bytes | bytearray | memoryview):
            raise SynfaceError(f"a payload must be bytes, not {type(payload).__name__}")
        with self._lock:
            samples = self._decoder.decode(bytes(payload))
        return self._push(samples)

    def gap(self, seconds: float) -> CallUpdate:
        """Account for audio that was lost or never sent, up to an hour, so that time stays true."""
        count = round(schema.convert(_Gap, seconds, "seconds") * self.sample_rate)
        heard = min(count, round(_HEARD_GAP * self.sample_rate))
        update = self._push(self._decoder.conceal(heard))
        if count > heard:
            self._decoder.fall_silent()
            with self._lock:
                extend(
                    update, self._lips.skip((count - heard) / self.sample_rate, self.sample_rate)
                )
            if self._delayed is not None:
                update.audio = np.pad(update.audio, (0, count - heard))
        return update

    def close(self) -> CallUpdate:
        """End the call, and return what remains. The last event and the last frame are at rest."""
        update = CallUpdate()
        if not self._closed:
            with self._lock:
                extend(update, self._lips.flush())
            if self._delayed is not None:
                update.audio = _to_int16(self._delayed)
        self._closed = True
        return update

    def _push(self, samples: Floats) -> CallUpdate:
        if self._closed:
            raise SynfaceError("the call is closed")
        with self._lock:
            result = self._lips.push(samples)
        update = CallUpdate(result.events, result.frames, result.segments)
        if self._delayed is not None:
            line = np.concatenate([self._delayed, samples])
            update.audio, self._delayed = (
                _to_int16(line[: len(samples)]),
                line[len(samples) :].copy(),
            )
        return update


def _to_int16(samples: Floats) -> Shorts:
    return np.clip(samples * 32768, -32768, 32767).astype(np.int16)
