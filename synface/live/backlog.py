"""Queues one session's audio, gaps and breaks, and decodes them when they are to be recognised."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from synface._support.arrays import Floats
from synface.audio.codecs import Encoding, Payload, PayloadDecoder
from synface.errors import SynfaceError

_ROUNDING_SECONDS = 1e-9  # what sums of durations may be wrong by
_SPLIT_FACTOR = 1.5  # a payload is split only if it is this many times as long as what is wanted


@dataclass
class Usage:
    """Counts what has become of the audio. All sessions of a server share one.

    Attributes:
        audio_seconds: Audio that was decoded.
        gap_seconds: Audio that was lost or never sent.
        shed: Payloads that were discarded because of overload.
        malformed: Payloads that could not be decoded.
        due_times: When each payload was due, of those decoded since the metrics last read this.
    """

    audio_seconds: float = 0.0
    gap_seconds: float = 0.0
    shed: int = 0
    malformed: int = 0
    due_times: list[float] = field(default_factory=list)


@dataclass(slots=True)
class Break:
    """A point at which the mouth comes to rest.

    Attributes:
        seconds: How much later the audio continues.
        rate: The sample rate of that audio, in Hz.
        then: Is called once the mouth is at rest.
    """

    seconds: float
    rate: int
    then: Callable[[], object] | None = None


@dataclass(slots=True)
class _Audio:
    seconds: float
    payload: Payload
    encoding: Encoding
    due: float


@dataclass(slots=True)
class _Gap:
    seconds: float
    is_loss: bool


@dataclass(slots=True)
class _Samples:
    """Audio that was taken, and then put back."""

    seconds: float
    samples: Floats


class Backlog:
    """The audio that a session has been fed but has not recognised yet.

    Args:
        encoding: What the first payload is expected to hold.
        usage: With it, a malformed payload is counted and concealed. Without it, `take` raises.

    Attributes:
        pieces: The payloads, gaps and breaks that wait, oldest first.
        seconds: The length of the payloads among them.
        decoded_seconds: The length of all payloads that have been taken so far.
        due: When the oldest payload would play, on the clock, if all audio played in real time.
    """

    def __init__(self, encoding: Encoding, usage: Usage | None) -> None:
        self.pieces: deque[_Audio | _Gap | _Samples | Break] = deque()
        self.seconds = 0.0
        self.decoded_seconds = 0.0
        self.due = 0.0
        self._decoder = PayloadDecoder(encoding)
        self._rate = encoding.rate  # of the newest payload
        self._usage = usage

    def put(self, payload: Payload, encoding: Encoding, seconds: float, due: float) -> None:
        """Append a payload of this length that arrived at `due`. A new rate causes a break."""
        if encoding.rate != self._rate:
            self._rate = encoding.rate
            self.put_break(0.0)
        if self.seconds < _ROUNDING_SECONDS:
            self.due = due
        self.seconds += seconds
        self.pieces.append(_Audio(seconds, payload, encoding, due))

    def pass_by(self, payload: bytes, encoding: Encoding, seconds: float, due: float) -> bool:
        """Return whether a payload may go straight to the engine, in place of `put` and `take`.

        If so, it is counted as taken. That needs an empty backlog, and an encoding that is
        unchanged and has `byte_values`.
        """
        is_unchanged = encoding is self._decoder.encoding and encoding.rate == self._rate
        if self.pieces or not is_unchanged or not self._decoder.pass_by(payload):
            return False
        self.decoded_seconds += seconds
        self._count(seconds, due)
        return True

    def put_back(self, samples: Floats) -> None:
        """Return the end of what `take` gave, so that it is taken next."""
        seconds = len(samples) / self._decoder.encoding.rate
        self.pieces.appendleft(_Samples(seconds, samples))

    def put_gap(self, seconds: float, is_loss: bool) -> None:
        """Append missing audio, which is concealed if `is_loss`, and is otherwise silence."""
        self.pieces.append(_Gap(seconds, is_loss))

    def put_break(self, seconds: float, then: Callable[[], object] | None = None) -> None:
        """Append a `Break`, merging it with a preceding one that has no callback."""
        last = self.pieces[-1] if self.pieces else None
        if isinstance(last, Break) and not last.then:
            seconds += self.pieces.pop().seconds
        self.pieces.append(Break(seconds, self._rate, then))

    def discard_audio(self) -> int:
        """Replace the payloads and gaps by breaks of the same length, and count the payloads."""
        pieces = self.pieces
        self.pieces = deque()
        self.seconds = 0.0
        for piece in pieces:
            self.put_break(piece.seconds, piece.then if isinstance(piece, Break) else None)
        return sum(isinstance(piece, _Audio) for piece in pieces)

    def take(self, seconds: float) -> Floats | Break:
        """Remove and return the next break, or up to about `seconds` of the samples before one.

        The backlog must not be empty.
        """
        pieces = self.pieces
        blocks = []
        while pieces and seconds > 0:
            piece = pieces[0]
            if isinstance(piece, _Audio):
                if piece.seconds > _SPLIT_FACTOR * seconds and piece.encoding.codec != "opus":
                    piece = _split_off(piece, seconds)
                else:
                    pieces.popleft()
                blocks.append(self._decode(piece))
            elif isinstance(piece, _Gap):
                pieces.popleft()
                if not piece.is_loss:
                    self._decoder.fall_silent()
                blocks.append(self._conceal(piece.seconds))
            elif isinstance(piece, _Samples):
                pieces.popleft()
                return piece.samples
            elif blocks:  # the break must wait until these samples have been recognised
                break
            else:
                pieces.popleft()
                self._decoder.fall_silent()
                return piece
            seconds -= piece.seconds
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def _decode(self, audio: _Audio) -> Floats:
        if audio.encoding is not self._decoder.encoding:
            self._decoder = self._decoder.for_encoding(audio.encoding)
        self.due += audio.seconds
        self.decoded_seconds += audio.seconds
        self.seconds = self.seconds - audio.seconds if self.pieces else 0.0
        try:
            samples = self._decoder.decode(audio.payload)
        except SynfaceError:
            if not self._usage:
                raise
            self._usage.malformed += 1
            return self._conceal(audio.seconds)
        self._count(audio.seconds, audio.due)
        return samples

    def _count(self, seconds: float, due: float) -> None:
        if usage := self._usage:
            usage.audio_seconds += seconds
            usage.due_times.append(due)

    def _conceal(self, seconds: float) -> Floats:
        return self._decoder.conceal(round(seconds * self._decoder.encoding.rate))


def _split_off(audio: _Audio, seconds: float) -> _Audio:
    """Remove the first `seconds` from a payload and return them, without copying."""
    encoding = audio.encoding
    whole = memoryview(audio.payload) if isinstance(audio.payload, bytes) else audio.payload
    size = max(round(seconds * encoding.units_a_second), 1)
    head = whole[:size]
    audio.payload = whole[size:]
    audio.seconds = encoding.seconds(audio.payload)
    return _Audio(encoding.seconds(head), head, encoding, audio.due)
