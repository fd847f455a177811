"""Lips for a Pipecat agent: put `LipSync()` between the synthesiser and `transport.output()`."""

import asyncio
import math
import time
from dataclasses import replace
from pathlib import Path

from pipecat.audio.utils import create_stream_resampler
from pipecat.frames import frames
from pipecat.processors.frame_processor import FrameDirection, FrameProcessor
from pipecat.transports.base_output import BaseOutputTransport

from synface.integrations.utterance import STEP, SpokenPiece, Utterance
from synface.integrations.voice import Voice
from synface.live.sinks.messages import LipMessage, split_message
from synface.pipeline.recognizer import Recognizer

__all__ = ["LipSync"]
_SPEECH = (frames.TTSAudioRawFrame, frames.SpeechOutputAudioRawFrame)
_LARGEST_MESSAGE = 3800  # bytes, so that with its envelope it is within Daily's 4 kB
_IDLE_LEAD = 0.4  # seconds before the sound ends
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
        compact: bool = False,
        alive: bool | None = None,
    ) -> None:
        super().__init__()
        self._voice = Voice(recognizer, rig, fps, compact, alive)
        self._utterance: Utterance | None = None
        self._speech: frames.OutputAudioRawFrame | None = None  # the newest, as a pattern
        self._loading: asyncio.Task[None] | None = None
        self._idling: asyncio.Task[None] | None = None
        self._resampler = create_stream_resampler(clear_after_secs=None)
        self._given_rate = 0  # of the synthesiser
        self._turn = asyncio.Lock()
        self._sounds_until = 0.0

    async def process_frame(self, frame: frames.Frame, direction: FrameDirection) -> None:
        await super().process_frame(frame, direction)
        is_downstream = direction == FrameDirection.DOWNSTREAM
        if isinstance(frame, _SPEECH) and is_downstream:
            return await self._speak(frame)
        if isinstance(frame, frames.StartFrame):
            # A first compilation can outlast the pipeline's patience with its start.
            self._loading = asyncio.create_task(self._voice.load())
        elif isinstance(frame, frames.InterruptionFrame | frames.CancelFrame):
            self._utterance, self._sounds_until = None, 0.0
            self._voice.stop_watching()
            await self._resampler.reset()
        elif isinstance(frame, _ENDINGS) and is_downstream:
            async with self._turn:
                await self._finish()
        await self.push_frame(frame, direction)
        if isinstance(frame, frames.InterruptionFrame):
            reset = _for_client({"type": "reset"})
            await self.push_frame(frames.OutputTransportMessageUrgentFrame(message=reset))

    async def cleanup(self) -> None:
        if self._idling:
            self._idling.cancel()
        await super().cleanup()

    async def _idle(self) -> None:
        """From the first utterance on: before that there may be no client to take it."""

        def is_idle() -> bool:
            return time.monotonic() > self._sounds_until - _IDLE_LEAD

        async for message in self._voice.idle(is_idle):
            for part in map(_for_client, split_message(message, _LARGEST_MESSAGE)):
                await self.push_frame(frames.OutputTransportMessageUrgentFrame(message=part))

    async def _speak(self, frame: frames.OutputAudioRawFrame) -> None:
        """The transport's own resampler would hold sound back, and let the lips overtake it."""
        given, channels = frame.sample_rate, frame.num_channels
        rate = (self._transport_rate() if channels == 1 else 0) or given
        async with self._turn:
            self._voice.stop_watching()
            if self._utterance and (self._given_rate, self._utterance.channels) != (
                given,
                channels,
            ):
                await self._finish()
            if given != self._given_rate:
                self._resampler = create_stream_resampler(clear_after_secs=None)
            self._utterance = self._utterance or await self._voice.begin(rate, channels)
            self._speech, self._given_rate = replace(frame, sample_rate=rate), given
            self._speech.transport_destination = frame.transport_destination
            self._speech.interruptible = frame.interruptible
            audio = await self._resampler.resample(frame.audio, given, rate)
            await self._send(await self._utterance.push(audio))
            queued = self._sounds_until - time.monotonic()
            self._voice.watch_for_stall(queued, self._release_in_turn)
        self._idling = self._idling or asyncio.create_task(self._idle())

    def _transport_rate(self) -> int:
        processor = self.next
        while processor and not isinstance(processor, BaseOutputTransport):
            processor = processor.next
        return processor.sample_rate if isinstance(processor, BaseOutputTransport) else 0

    async def _release(self) -> None:
        if utterance := self._utterance:
            pieces = await utterance.push(await self._resampler.flush())
            await self._send(pieces + await utterance.flush())

    async def _finish(self) -> None:
        self._voice.stop_watching()
        await self._release()
        self._utterance = None

    async def _release_in_turn(self) -> None:
        async with self._turn:
            await self._release()

    async def _send(self, pieces: list[SpokenPiece]) -> None:
        for message, start, audio in pieces:
            assert self._speech
            sound = replace(self._speech, audio=audio)
            # The transport keeps back what is less than a step, and the message overtakes that.
            timed = message | {"start": math.floor(start / STEP + 1e-6) * STEP}
            parts = map(_for_client, split_message(timed, _LARGEST_MESSAGE))
            for frame in (*(frames.OutputTransportMessageFrame(message=m) for m in parts), sound):
                frame.transport_destination = self._speech.transport_destination
                frame.interruptible = self._speech.interruptible
                await self.push_frame(frame)
            seconds = sound.num_frames / sound.sample_rate
            self._sounds_until = max(self._sounds_until, time.monotonic()) + seconds


def _for_client(message: LipMessage) -> LipMessage:
    return {"label": "rtvi-ai", "type": "server-message", "data": message}
