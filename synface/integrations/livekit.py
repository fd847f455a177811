"""Lips for a LiveKit agent: after `session.start`, call `add_lips(session, room)`."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine
from pathlib import Path
from typing import Any

from livekit import rtc
from livekit.agents import AgentSession
from livekit.agents.voice import io

from synface.errors import SynfaceError
from synface.integrations.outbox import Outbox
from synface.integrations.utterance import SpokenPiece, Utterance
from synface.integrations.voice import Voice
from synface.pipeline.recognizer import Recognizer

__all__ = ["TOPIC", "add_lips"]
TOPIC = "synface"
_DISCARDED = 0.2  # seconds that the room's source holds, and a pause throws away
_LATE = 0.01  # seconds after which sound has come too late to follow on


async def add_lips(
    session: AgentSession[Any],
    room: rtc.Room,
    recognizer: Recognizer | None = None,
    *,
    rig: str | Path | None = None,
    fps: float | None = None,
    compact: bool = False,
    alive: bool | None = None,
) -> None:
    """Publish the lips of all that the agent says, as data with the topic "synface"."""
    voice = Voice(recognizer, rig, fps, compact, alive)
    await voice.load()
    if session.output.audio is None:
        raise SynfaceError("the session has no audio output; call add_lips after session.start")

    async def publish(packet: bytes) -> None:
        await room.local_participant.publish_data(packet, reliable=True, topic=TOPIC)

    session.output.audio = link = _LipsLink(session.output.audio, voice, publish)
    idling = asyncio.create_task(link.idle())
    session.on("close", lambda _: idling.cancel())


class _LipsLink(io.AudioOutput):
    """Sees the audio early, and hears from below when it plays."""

    def __init__(
        self, below: io.AudioOutput, voice: Voice, publish: Callable[[bytes], Awaitable[None]]
    ) -> None:
        super().__init__(
            label="synface", capabilities=io.AudioOutputCapabilities(pause=True),
            next_in_chain=below, sample_rate=below.sample_rate,
        )  # fmt: skip
        assert self.next_in_chain
        self._below, self._voice, self._outbox = self.next_in_chain, voice, Outbox(publish)
        self._utterance: Utterance | None = None  # the one whose audio is coming in
        self._number = 0  # of the one that is playing, or is about to,
        self._forwarded = 0.0  # and its seconds that have gone below
        self._origin: float | None = None  # when its time 0 played, while it plays
        self._resume_at: float | None = None
        self._is_paused = self._is_cleared = False
        self._turn, self._tasks = asyncio.Lock(), set[asyncio.Task[None]]()
        self.on("playback_started", lambda event: self._play_from(time.time() - event.created_at))
        self.on("playback_progressed", self._note_run)
        self.on("playback_finished", lambda _: setattr(self, "_origin", None))

    async def idle(self) -> None:
        async for message in self._voice.idle(lambda: self._origin is None):
            self._outbox.put(message)

    async def capture_frame(self, frame: rtc.AudioFrame) -> None:
        await super().capture_frame(frame)
        self._is_cleared = False
        await asyncio.shield(self._in_turn(self._speak(frame)))  # or a cancel would lose audio

    def flush(self) -> None:
        super().flush()
        self._in_turn(self._finish())

    def clear_buffer(self) -> None:
        self._is_cleared, self._origin, self._resume_at = True, None, None
        self._outbox.reset()
        self._below.clear_buffer()
        self._in_turn(self._clear())

    def pause(self) -> None:
        self._is_paused = True
        super().pause()

    def resume(self) -> None:
        self._is_paused = False
        super().resume()
        if self._resume_at is not None:
            self._play_from(self._resume_at)

    def _in_turn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        async def when_free() -> None:
            async with self._turn:
                await work

        self._tasks.add(task := asyncio.create_task(when_free()))
        task.add_done_callback(self._tasks.discard)
        return task

    async def _speak(self, frame: rtc.AudioFrame) -> None:
        if self._utterance is None:
            self._utterance = await self._voice.begin(frame.sample_rate, frame.num_channels)
            self._number, self._forwarded = self._utterance.number, 0.0
        await self._forward(await self._utterance.push(bytes(frame.data)))
        queued = 0 if self._origin is None else self._origin + self._forwarded - time.time()
        self._voice.watch_for_stall(queued, lambda: asyncio.shield(self._in_turn(self._release())))

    async def _release(self) -> None:
        if self._utterance:
            await self._forward(await self._utterance.flush())

    async def _finish(self) -> None:
        await self._release()
        is_unheard = self._utterance is not None and not self._forwarded
        self._utterance = None
        self._below.flush()
        if is_unheard:  # nothing below knows of this segment, and the session waits for its end
            self.on_playback_finished(playback_position=0, interrupted=self._is_cleared)

    async def _clear(self) -> None:
        """Again, in case audio was on its way down."""
        self._below.clear_buffer()

    async def _forward(self, pieces: list[SpokenPiece]) -> None:
        for message, start, audio in pieces:
            if self._is_cleared or self._utterance is None:
                return
            self._outbox.put(message)
            await asyncio.sleep(0)  # the lips leave first
            if self._is_cleared:
                return
            if self._origin is not None and time.time() > self._origin + start + _LATE:
                self._play_from(start)
            rate, channels = self._utterance.rate, self._utterance.channels
            frame = rtc.AudioFrame(audio, rate, channels, len(audio) // (2 * channels))
            self._forwarded = start + frame.duration
            await self._below.capture_frame(frame)

    def _play_from(self, start: float) -> None:
        self._origin, self._resume_at = time.time() - start, None
        if not self._is_cleared:
            self._outbox.put_first({"type": "playing", "utterance": self._number, "start": start})

    def _note_run(self, run: io.PlaybackProgressedEvent) -> None:
        if self._is_paused and self._origin is not None:
            self._origin = None
            self._resume_at = min(run.offset + run.duration + _DISCARDED, self._forwarded)
            self._outbox.put_first({"type": "paused"})
