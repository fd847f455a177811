"""One session's audio, gaps and breaks, in order, waiting to be recognised."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from synface._support.arrays import Floats
from synface.audio.codecs import Encoding, Payload, PayloadDecoder
from synface.errors import SynfaceError


@dataclass
class Usage:
    """What has become of the audio. A server's sessions share one."""

    audio_seconds: float = 0.0
    gap_seconds: float = 0.0
    shed: int = 0  # payloads
    malformed: int = 0
    dues: list[float] = field(default_factory=list)  # of the payloads in this poll


@dataclass(slots=True)
class Break:
    """The mouth comes to rest, and audio at `rate` goes on `seconds` later."""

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


class Backlog:
    """With `usage`, a malformed payload is counted and concealed. Without, it raises."""

    def __init__(self, encoding: Encoding, usage: Usage | None) -> None:
        self.pieces: deque[_Audio | _Gap | Break] = deque()
        self.seconds = 0.0  # of audio among them
        self.heard = 0.0  # and of audio that has been taken
        self.due = 0.0  # when the first would be heard, if all came and played in real time
        self._decoder, self._rate, self._usage = PayloadDecoder(encoding), encoding.rate, usage

    def put(self, payload: Payload, encoding: Encoding, seconds: float, due: float) -> None:
        if encoding.rate != self._rate:
            self._rate = encoding.rate
            self.put_break(0.0)
        if self.seconds < 1e-9:
            self.due = due
        self.seconds += seconds
        self.pieces.append(_Audio(seconds, payload, encoding, due))

    def put_gap(self, seconds: float, is_loss: bool) -> None:
        self.pieces.append(_Gap(seconds, is_loss))

    def put_break(self, seconds: float, then: Callable[[], object] | None = None) -> None:
        if self.pieces and isinstance(last := self.pieces[-1], Break) and not last.then:
            seconds += self.pieces.pop().seconds
        self.pieces.append(Break(seconds, self._rate, then))

    def cut(self) -> int:
        """Turn all the audio into breaks of its length, and count its payloads."""
        pieces, self.pieces, self.seconds = self.pieces, deque(), 0.0
        for piece in pieces:
            self.put_break(piece.seconds, piece.then if isinstance(piece, Break) else None)
        return sum(isinstance(piece, _Audio) for piece in pieces)

    def take(self, room: float) -> Floats | Break:
        """The break that is next, or else about `room` seconds at most of what precedes one."""
        pieces, blocks = self.pieces, []
        while pieces and room > 0:
            piece = pieces[0]
            if isinstance(piece, _Audio):
                if piece.seconds > 1.5 * room and piece.encoding.codec != "opus":
                    piece = _split(piece, room)
                else:
                    pieces.popleft()
                blocks.append(self._decode(piece))
            elif isinstance(piece, _Gap):
                if not piece.is_loss:
                    self._decoder.fall_silent()
                blocks.append(self._conceal(pieces.popleft().seconds))
            elif blocks:
                break
            else:
                pieces.popleft()
                self._decoder.fall_silent()
                return piece
            room -= piece.seconds
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def _decode(self, audio: _Audio) -> Floats:
        if audio.encoding is not self._decoder.encoding:
            self._decoder = self._decoder.for_encoding(audio.encoding)
        self.due += audio.seconds
        self.heard += audio.seconds
        self.seconds = self.seconds - audio.seconds if self.pieces else 0.0
        if not (usage := self._usage):
            return self._decoder.decode(audio.payload)
        try:
            samples = self._decoder.decode(audio.payload)
        except SynfaceError:
            usage.malformed += 1
            return self._conceal(audio.seconds)
        usage.audio_seconds += audio.seconds
        usage.dues.append(audio.due)
        return samples

    def _conceal(self, seconds: float) -> Floats:
        return self._decoder.conceal(round(seconds * self._decoder.encoding.rate))


def _split(audio: _Audio, seconds: float) -> _Audio:
    """Take the first `seconds` off."""
    whole = memoryview(audio.payload) if isinstance(audio.payload, bytes) else audio.payload
    size = max(round(seconds * audio.encoding.units_a_second), 1)
    first = _Audio(audio.encoding.seconds(whole[:size]), whole[:size], audio.encoding, audio.due)
    audio.payload, audio.seconds = whole[size:], audio.encoding.seconds(whole[size:])
    return first
