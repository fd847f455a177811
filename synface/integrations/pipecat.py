"""Lips for a Pipecat agent: put `LipSync()` between the synthesiser and `transport.output()`."""

import asyncio
import math
import time
from dataclasses import replace
from pathlib import Path

from pipecat.frames import frames
from pipecat.processors.frame_processor import FrameDirection, FrameProcessor

from synface.api.recognizer import Recognizer
from synface.integrations.utterance import STEP, SpokenPiece, Utterance, Voice, patience
from synface.sinks.messages import LipMessage

__all__ = ["LipSync"]
_SPEECH = (frames.TTSAudioRawFrame, frames.SpeechOutputAudioRawFrame)
_ENDINGS = (frames.TTSStoppedFrame, frames.EndFrame, frames.StopFrame)


class LipSync(FrameProcessor):
    """Lips wait in the transport's own audio queue, each just before its sound.

    So they keep time through stalls, and an interruption drops them with that sound. They reach
    the client's `onServerMessage`.
    """

    def __init__(
        self,
        recognizer: Recognizer | None = None,
        *,
        rig: str | Path | None = None,
        fps: float | None = None,
    ) -> None:
        super().__init__()
        self._voice = Voice(recognizer, rig, fps)
        self._utterance: Utterance | None = None
        self._speech: frames.OutputAudioRawFrame | None = None  # the newest, as a pattern
        self._stall: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()
        self._sounds_until = 0.0

    async def process_frame(self, frame: frames.Frame, direction: FrameDirection) -> None:
        await super().process_frame(frame, direction)
        is_downstream = direction == FrameDirection.DOWNSTREAM
        if isinstance(frame, _SPEECH) and is_downstream:
            return await self._speak(frame)
        if isinstance(frame, frames.StartFrame):
            await self._voice.load()
        elif isinstance(frame, frames.InterruptionFrame | frames.CancelFrame):
            self._utterance, self._sounds_until = None, 0.0
            self._watch(False)
        elif isinstance(frame, _ENDINGS) and is_downstream:
            async with self._turn:
                await self._finish()
        await self.push_frame(frame, direction)
        if isinstance(frame, frames.InterruptionFrame):
            reset = _for_client({"type": "reset"})
            await self.push_frame(frames.OutputTransportMessageUrgentFrame(message=reset))

    async def _speak(self, frame: frames.OutputAudioRawFrame) -> None:
        form = frame.sample_rate, frame.num_channels
        async with self._turn:
            self._watch(False)
            if self._utterance and (self._utterance.rate, self._utterance.channels) != form:
                await self._finish()
            self._utterance = self._utterance or await self._voice.begin(*form)
            self._speech = frame
            await self._send(await self._utterance.push(frame.audio))
            self._watch(True)

    async def _finish(self) -> None:
        self._watch(False)
        if utterance := self._utterance:
            await self._send(await utterance.flush())
        self._utterance = None

    def _watch(self, is_on: bool) -> None:
        async def release_if_stalled() -> None:
            await asyncio.sleep(patience(self._sounds_until - time.monotonic()))
            async with self._turn:
                if self._utterance:
                    await self._send(await self._utterance.flush())

        if self._stall:
            self._stall.cancel()
        self._stall = asyncio.create_task(release_if_stalled()) if is_on else None

    async def _send(self, pieces: list[SpokenPiece]) -> None:
        for message, start, audio in pieces:
            assert self._speech
            sound = replace(self._speech, audio=audio)
            # The transport keeps back what is less than a step, and the message overtakes that.
            timed = _for_client(message | {"start": math.floor(start / STEP + 1e-6) * STEP})
            for frame in (frames.OutputTransportMessageFrame(message=timed), sound):
                frame.transport_destination = self._speech.transport_destination
                frame.interruptible = self._speech.interruptible
                await self.push_frame(frame)
            seconds = sound.num_frames / sound.sample_rate
            self._sounds_until = max(self._sounds_until, time.monotonic()) + seconds


def _for_client(message: LipMessage) -> LipMessage:
    return {"label": "rtvi-ai", "type": "server-message", "data": message}
