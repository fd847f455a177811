"""Adds lips to a LiveKit agent: after `session.start`, call `add_lips(session, room)`."""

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
from synface.integrations.utterance import SAMPLE_BYTES, SpokenPiece, Utterance
from synface.integrations.voice import Voice
from synface.pipeline.recognizer import Recognizer

__all__ = ["TOPIC", "add_lips"]
TOPIC = "synface"
_SOURCE_BUFFER_SECONDS = 0.2  # that the room's audio source holds, and a pause throws away
_UNDERRUN_SECONDS = 0.01  # audio that is later than this has left a gap in the playback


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
    """Publish the lips of all that an agent says, as JSON data packets with the topic "synface".

    Await it once, after `session.start`. It returns when the model is loaded, and the lips go on
    until the session closes. Recognition runs in a thread. About 170 ms of audio are held back, so
    that each frame leaves 80 ms before its sound.

    In the page, pass the packets to a `<synface-face>` element with
    `room.on(RoomEvent.DataReceived, face.receive)`. docs/agents.md describes the messages.

    Args:
        session: The agent's session, whose audio output is wrapped.
        room: The room in which to publish.
        recognizer: The model, with a fixed latency; by default, a new `Recognizer()`. Its
            configuration may change the defaults of `rig`, `fps` and `alive`.
        rig: A bundled rig's name, or the path of a rig file. The default is "oculus".
        fps: Frames a second, from 1 to 240. The default is 60.
        compact: Whether to send rows of whole percents, which take about a seventh of the bytes.
        alive: Whether to move the eyes, the brows and the head too, even between utterances. The
            default is False.

    Raises:
        SynfaceError: An argument is wrong, or the session has no audio output yet.
    """
    voice = Voice(recognizer, rig, fps, compact, alive)
    await voice.load()
    if session.output.audio is None:
        raise SynfaceError("the session has no audio output; call add_lips after session.start")

    async def publish(packet: bytes) -> None:
        await room.local_participant.publish_data(packet, reliable=True, topic=TOPIC)

    output = _LipsOutput(session.output.audio, voice, publish)
    session.output.audio = output
    idling = asyncio.create_task(output.publish_idle_faces())
    session.on("close", lambda _: idling.cancel())


class _LipsOutput(io.AudioOutput):
    """A link in the agent's chain of audio outputs, which publishes lips before their audio.

    Audio passes through here faster than real time, and waits in the next output. So the client
    also gets `playing` and `paused` messages, which follow that output's playback events.
    """

    def __init__(
        self, output: io.AudioOutput, voice: Voice, publish: Callable[[bytes], Awaitable[None]]
    ) -> None:
        super().__init__(
            label="synface",
            capabilities=io.AudioOutputCapabilities(pause=True),
            next_in_chain=output,
            sample_rate=output.sample_rate,
        )
        assert self.next_in_chain
        self._downstream = self.next_in_chain
        self._voice = voice
        self._outbox = Outbox(publish)
        self._utterance: Utterance | None = None  # the one whose audio is coming in
        # Of the utterance that is playing, or is about to.
        self._utterance_number = 0
        self._forwarded_seconds = 0.0  # that have gone downstream
        self._playback_origin: float | None = None  # the Unix time of its time 0, while it plays
        self._resume_position: float | None = None  # in seconds, while it is paused
        self._is_paused = False
        self._is_interrupted = False  # until more audio comes
        self._lock = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()  # the event loop holds them only weakly
        self.on("playback_started", self._on_started)
        self.on("playback_progressed", self._on_progressed)
        self.on("playback_finished", self._on_finished)

    async def publish_idle_faces(self) -> None:
        """Publish the living face whenever nothing is playing, until cancelled."""
        async for message in self._voice.idle(lambda: self._playback_origin is None):
            self._outbox.put(message)

    async def capture_frame(self, frame: rtc.AudioFrame) -> None:
        """Take the synthesiser's next audio."""
        await super().capture_frame(frame)
        self._is_interrupted = False
        await asyncio.shield(self._enqueue(self._speak(frame)))  # or a cancel would lose audio

    def flush(self) -> None:
        """End the utterance."""
        super().flush()
        self._enqueue(self._finish_utterance())

    def clear_buffer(self) -> None:
        """Drop all audio and lips that have not been played, for an interruption."""
        self._is_interrupted = True
        self._playback_origin = None
        self._resume_position = None
        self._outbox.reset()
        self._downstream.clear_buffer()
        self._enqueue(self._clear_downstream())  # again, in case audio was on its way there

    def pause(self) -> None:
        """Pause the playback. The client is told once the next output reports its position."""
        self._is_paused = True
        super().pause()

    def resume(self) -> None:
        """Resume the playback, and tell the client from where."""
        self._is_paused = False
        super().resume()
        if self._resume_position is not None:
            self._announce_playing(self._resume_position)

    def _enqueue(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Return a task that runs `work` after all the work that was enqueued before it."""

        async def run_locked() -> None:
            async with self._lock:
                await work

        task = asyncio.create_task(run_locked())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _speak(self, frame: rtc.AudioFrame) -> None:
        if self._utterance is None:
            self._utterance = await self._voice.begin(frame.sample_rate, frame.num_channels)
            self._utterance_number = self._utterance.number
            self._forwarded_seconds = 0.0
        await self._forward(await self._utterance.push(bytes(frame.data)))
        queued = 0.0
        if self._playback_origin is not None:
            queued = self._playback_origin + self._forwarded_seconds - time.time()
        self._voice.watch_for_stall(queued, self._on_stall)

    async def _on_stall(self) -> None:
        await asyncio.shield(self._enqueue(self._release_held_audio()))

    async def _release_held_audio(self) -> None:
        if self._utterance:
            await self._forward(await self._utterance.flush())

    async def _finish_utterance(self) -> None:
        await self._release_held_audio()
        was_never_forwarded = self._utterance is not None and not self._forwarded_seconds
        self._utterance = None
        self._downstream.flush()
        if was_never_forwarded:  # the next output cannot report its end, which the session awaits
            self.on_playback_finished(playback_position=0, interrupted=self._is_interrupted)

    async def _clear_downstream(self) -> None:
        self._downstream.clear_buffer()

    async def _forward(self, pieces: list[SpokenPiece]) -> None:
        """Publish each piece's lips and pass its audio on, until an interruption."""
        for message, start, audio in pieces:
            if self._is_interrupted or self._utterance is None:
                return
            self._outbox.put(message)
            await asyncio.sleep(0)  # lets the outbox send the lips first
            if self._is_interrupted:
                return
            origin = self._playback_origin
            if origin is not None and time.time() > origin + start + _UNDERRUN_SECONDS:
                self._announce_playing(start)
            channels = self._utterance.channels
            samples = len(audio) // (SAMPLE_BYTES * channels)
            frame = rtc.AudioFrame(audio, self._utterance.rate, channels, samples)
            self._forwarded_seconds = start + frame.duration
            await self._downstream.capture_frame(frame)

    def _announce_playing(self, position: float) -> None:
        """Tell the client that the utterance's sound at `position` seconds is leaving now."""
        self._playback_origin = time.time() - position
        self._resume_position = None
        if not self._is_interrupted:
            message = {"type": "playing", "utterance": self._utterance_number, "start": position}
            self._outbox.put_urgent(message)

    def _on_started(self, event: io.PlaybackStartedEvent) -> None:
        self._announce_playing(time.time() - event.created_at)

    def _on_progressed(self, event: io.PlaybackProgressedEvent) -> None:
        """After a pause, work out from where the sound will resume, and tell the client to rest."""
        if self._is_paused and self._playback_origin is not None:
            self._playback_origin = None
            position = event.offset + event.duration + _SOURCE_BUFFER_SECONDS
            self._resume_position = min(position, self._forwarded_seconds)
            self._outbox.put_urgent({"type": "paused"})

    def _on_finished(self, _: io.PlaybackFinishedEvent) -> None:
        self._playback_origin = None
