"""Defines `Decoder`, the truncated Viterbi decoder for any recogniser's posteriors."""

import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from numpy.typing import ArrayLike

from synface._support import schema
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Update
from synface.errors import SynfaceError
from synface.pipeline.configuration import Config
from synface.pipeline.decoder.lips import DecoderLips
from synface.pipeline.decoder.search import PosteriorSearch
from synface.pipeline.pipeline import Pipeline
from synface.recognition.events import Event
from synface.recognition.phone_set import make_phone_set
from synface.recognition.settings import DecoderSettings, Dynamic
from synface.timebase import FRAME_RATE

FrameRate = Annotated[float, schema.Between(5, 1000)]


class Decoder:
    """Turns one stream of phone posteriors, from any recogniser, into phone events.

    It is the engine's own compiled decoder. Its memory is constant, and how the posteriors are cut
    into pieces changes nothing in the result. docs/decoder.md explains the method.

    Args:
        phones: The names of 2 to 1,000 phones, in the order of the posteriors' columns.
        look_ahead: The frames of posteriors that a decision waits for, from 0 to 500. With
            "unlimited", the result is that of ordinary Viterbi.
        penalty: The cost of entering a phone, from -20 to 50 nats. More gives fewer events.
        dynamic: What makes that penalty vary: "static" (nothing), "similarity", "divergence",
            "information", "entropy" or "learned".
        frame_rate: The posteriors' frames a second, from 5 to 1,000.
        visemes: A mapping from phone to viseme, such as `{"ch": "CH"}`, or the path of a viseme
            map. Phones in ARPAbet, TIMIT's set or IPA need no entry in a mapping.
        **settings: Any other key of a configuration's `decoder` section, except `delay` and `peek`.
            `help("synface.recognition.settings.DecoderSettings")` lists them with their defaults.

    Raises:
        SynfaceError: A phone is repeated or has no viseme, or a setting is unknown or out of range.

    Example:
        decoder = synface.Decoder(recognizer.phones, look_ahead=4)
        for event in decoder.push(recognizer.posteriors(samples, rate)) + decoder.flush():
            print(event.time, event.phone, event.viseme)
    """

    def __init__(
        self,
        phones: Iterable[str],
        *,
        look_ahead: int | Literal["unlimited"] = 4,
        penalty: float = 0.0,
        dynamic: Dynamic = "static",
        frame_rate: float = FRAME_RATE,
        visemes: Mapping[str, str] | str | Path | None = None,
        **settings: Any,
    ) -> None:
        settings |= {"look_ahead": look_ahead, "penalty": penalty, "dynamic": dynamic}
        self._settings = schema.convert(DecoderSettings, settings)
        if self._settings.delay or self._settings.peek:
            raise SynfaceError("delay and peek belong to synface's network; use look_ahead")
        self._frame_rate = schema.convert(FrameRate, frame_rate, "frame_rate")
        self._phones = make_phone_set(phones, visemes)
        self._search = self._new_search()
        self._lock = threading.Lock()  # the compiled code runs without the GIL
        self.flush()  # compiles the search, unless that is cached

    def push(self, posteriors: ArrayLike) -> list[Event]:
        """Decode the next frames.

        Args:
            posteriors: Any number of rows of probabilities, each of which sums to 1. The shape is
                `(frames, phones)`, or `(frames, 3 * phones)` with each phone's states side by side.

        Returns:
            The events that they have decided, in order. There may be none. An event's confidence is
            its phone's mean posterior just after the onset, and it has no `articulation`.

        Raises:
            SynfaceError: They have the wrong shape, or are not probabilities. The decoder is then
                as it was before.
        """
        with self._lock:
            return [event for step in self._search.push(posteriors) for event in step.events]

    def flush(self) -> list[Event]:
        """End the utterance, and return its remaining events. The last one is at rest.

        The decoder can be used again, and its time goes on.
        """
        with self._lock:
            return self._search.flush().events

    def lips(self, *, rig: str | Path | None = None, fps: float | None = None) -> DecoderLips:
        """Start a stream of its own, with these settings, that gives a rig's frames too.

        Args:
            rig: A bundled rig's name, or the path of a rig file. The default is "oculus".
            fps: Frames a second, from 1 to 240. The default is 60.

        Returns:
            A stream whose `push(posteriors)` and `flush()` each return an `Update`.

        Raises:
            SynfaceError: The rig cannot be loaded, or `fps` is not valid.
        """
        return DecoderLips(self._new_search(), Pipeline(Config()).animator(rig, fps))

    def source(self, posteriors: ArrayLike | Iterable[ArrayLike]) -> "DecoderSource":
        """Return a source for `synface.run`, which sends its lips in real time, as to an `OscSink`.

        Args:
            posteriors: One array, or any iterable of arrays, which may yield them as they are made.
        """
        is_one_array = hasattr(posteriors, "shape") or not isinstance(posteriors, Iterable)
        pieces: Any = [posteriors] if is_one_array else posteriors
        return DecoderSource(self, pieces)

    def _new_search(self) -> PosteriorSearch:
        return PosteriorSearch(self._phones, self._settings, self._frame_rate)


@dataclass(frozen=True)
class DecoderSource:
    """Posteriors for `synface.run` to decode and send. Make it with `Decoder.source`."""

    decoder: Decoder
    pieces: Iterable[ArrayLike]

    def updates(self, animator: Animator) -> Iterator[Update]:
        """Decode the pieces in a new stream, and yield each one's result and then the end."""
        lips = DecoderLips(self.decoder._new_search(), animator)
        yield from map(lips.push, self.pieces)
        yield lips.flush()
