"""Delays one utterance of an agent just long enough for its lips to be sent first."""

import asyncio
import math
import threading
from typing import NamedTuple

from synface.animation.lips.frames import Update, extend
from synface.audio.codecs import Encoding
from synface.live.session import Session
from synface.live.sinks.messages import LipMessage, lips_message, shrink_message

STEP = 0.04  # seconds. Audio is released in whole steps, since Pipecat sends nothing smaller.
_STEPS_PER_MESSAGE = 5  # at most
_LEAD = 0.08  # seconds by which a frame is sent before its sound, at least
SAMPLE_BYTES = 2  # int16


class SpokenPiece(NamedTuple):
    """A part of an utterance. Send the message, and then the audio."""

    message: LipMessage
    start: float  # of the audio, in seconds from the start of the utterance
    audio: bytes  # int16


class Utterance:
    """One answer of an agent, whose times start at 0. `Voice.begin` makes it.

    Recognition runs in a thread, so that the event loop goes on.

    Args:
        number: Counts the agent's utterances from 1.
        session: A new session with immediate timing.
        encoding: The rate and channels of its int16 audio.
        is_compact: Whether messages hold rows of percents in place of frames.
        lock: Guards the living face, which all of the agent's sessions share.
    """

    def __init__(
        self,
        number: int,
        session: Session,
        encoding: Encoding,
        is_compact: bool,
        lock: threading.Lock,
    ) -> None:
        self.number = number
        self.rate = encoding.rate
        self.channels = encoding.channels
        self._session = session
        self._encoding = encoding
        self._is_compact = is_compact
        self._lock = lock
        self._unsent = Update()
        self._held_audio = bytearray()
        self._released_samples = 0
        self._newest_frame_time = 0.0

    async def push(self, audio: bytes) -> list[SpokenPiece]:
        """Take more int16 audio, and return the pieces whose lips are now known far enough."""
        self._held_audio += audio
        update = await asyncio.to_thread(self._recognise, audio)
        extend(self._unsent, update)
        if update.frames:
            self._newest_frame_time = update.frames[-1].time
        steps = math.floor((self._newest_frame_time - _LEAD) / STEP)
        return self._release(round(steps * STEP * self.rate))

    async def flush(self) -> list[SpokenPiece]:
        """Return all that is held, with the mouth ending at rest. More audio may still follow."""
        extend(self._unsent, await asyncio.to_thread(self._recognise, None))
        held_samples = len(self._held_audio) // (SAMPLE_BYTES * self.channels)
        return self._release(self._released_samples + held_samples, is_flush=True)

    def _recognise(self, audio: bytes | None) -> Update:
        with self._lock:
            if audio is None:
                self._session.skip()
            else:
                self._session.feed(audio, self._encoding)
            return self._session.poll()

    def _release(self, until: int, is_flush: bool = False) -> list[SpokenPiece]:
        """Cut the held audio up to sample `until` into pieces, each with the lips that it needs."""
        pieces = []
        while self._released_samples < until:
            start = self._released_samples
            steps = math.floor(start / self.rate / STEP + 1e-6) + _STEPS_PER_MESSAGE
            end = min(until, round(steps * STEP * self.rate))
            is_last = is_flush and end == until
            message = self._take_lips(math.inf if is_last else end / self.rate + _LEAD)
            message = shrink_message(message, self._is_compact, is_first=start == 0)
            message["utterance"] = self.number
            size = (end - start) * SAMPLE_BYTES * self.channels
            pieces.append(SpokenPiece(message, start / self.rate, bytes(self._held_audio[:size])))
            del self._held_audio[:size]
            self._released_samples = end
        return pieces

    def _take_lips(self, until_time: float) -> LipMessage:
        unsent = self._unsent
        frames = [frame for frame in unsent.frames if frame.time <= until_time]
        events = [event for event in unsent.events if event.time <= until_time]
        del unsent.frames[: len(frames)]
        del unsent.events[: len(events)]
        return lips_message(frames, events)
