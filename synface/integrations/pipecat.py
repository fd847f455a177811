"""Adds lips to a Pipecat agent: put `LipSync()` between the synthesiser and the transport."""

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
_SPEECH_FRAMES = (frames.TTSAudioRawFrame, frames.SpeechOutputAudioRawFrame)
_ENDING_FRAMES = (frames.TTSStoppedFrame, frames.EndFrame, frames.StopFrame)
_MAX_MESSAGE_BYTES = 3800  # so that with its envelope it is within Daily's 4 kB
_IDLE_LEAD_SECONDS = 0.4  # before the sound ends, from which idle faces are sent


class LipSync(FrameProcessor):
    """A Pipecat processor that sends the lips of all that the agent says to its client.

    Put it between the synthesiser and the transport's output:

        Pipeline([transport.input(), stt, llm, tts, LipSync(rig="arkit"), transport.output()])

    The lips are RTVI server messages, which the page passes to a `<synface-face>` element with
    `client.on(RTVIEvent.ServerMessage, face.receive)`. docs/agents.md describes them.

    Recognition runs in a thread. About 170 ms of audio are held back, so that each frame leaves
    80 ms before its sound. The messages wait in the transport's own audio queue, so they keep time
    through stalls, and an interruption drops them together with their sound.

    Args:
        recognizer: The model, with a fixed latency; by default, a new `Recognizer()`, which is
            loaded when the pipeline starts. Its configuration may change the defaults of `rig`,
            `fps` and `alive`.
        rig: A bundled rig's name, or the path of a rig file. The default is "oculus".
        fps: Frames a second, from 1 to 240. The default is 60.
        compact: Whether to send rows of whole percents, which take about a seventh of the bytes.
        alive: Whether to move the eyes, the brows and the head too, even between utterances. The
            default is False.

    Raises:
        SynfaceError: An argument is wrong.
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
        self._audio_template: frames.OutputAudioRawFrame | None = None  # copied for outgoing audio
        self._loading_task: asyncio.Task[None] | None = None
        self._idle_face_task: asyncio.Task[None] | None = None
        self._resampler = create_stream_resampler(clear_after_secs=None)
        self._synthesiser_rate: int | None = None
        self._utterance_lock = asyncio.Lock()
        self._audio_ends_at = 0.0  # when what has been sent will have played, on time.monotonic

    async def process_frame(self, frame: frames.Frame, direction: FrameDirection) -> None:
        """Add lips to the agent's speech, and pass every other frame on. Pipecat calls this."""
        await super().process_frame(frame, direction)
        is_downstream = direction == FrameDirection.DOWNSTREAM
        if isinstance(frame, _SPEECH_FRAMES) and is_downstream:
            await self._speak(frame)
            return
        if isinstance(frame, frames.StartFrame):
            # Not awaited, since a first compilation can outlast the pipeline's start-up timeout.
            self._loading_task = asyncio.create_task(self._voice.load())
        elif isinstance(frame, frames.InterruptionFrame | frames.CancelFrame):
            self._utterance = None
            self._audio_ends_at = 0.0
            self._voice.stop_watching()
            await self._resampler.reset()
        elif isinstance(frame, _ENDING_FRAMES) and is_downstream:
            async with self._utterance_lock:
                await self._finish_utterance()
        await self.push_frame(frame, direction)
        if isinstance(frame, frames.InterruptionFrame):
            await self._send_urgent({"type": "reset"})

    async def cleanup(self) -> None:
        """Stop sending idle faces. Pipecat calls this when the pipeline ends."""
        if self._idle_face_task:
            self._idle_face_task.cancel()
        await super().cleanup()

    async def _speak(self, frame: frames.OutputAudioRawFrame) -> None:
        """Recognise the synthesiser's next audio, and send what is ready."""
        rate = self._output_rate(frame)
        async with self._utterance_lock:
            self._voice.stop_watching()
            is_new_rate = frame.sample_rate != self._synthesiser_rate
            if self._utterance and (is_new_rate or frame.num_channels != self._utterance.channels):
                await self._finish_utterance()
            if is_new_rate:
                self._resampler = create_stream_resampler(clear_after_secs=None)
            if not self._utterance:
                self._utterance = await self._voice.begin(rate, frame.num_channels)
            self._synthesiser_rate = frame.sample_rate
            self._audio_template = replace(frame, sample_rate=rate)
            _copy_routing(frame, self._audio_template)
            audio = await self._resampler.resample(frame.audio, frame.sample_rate, rate)
            await self._send_pieces(await self._utterance.push(audio))
            queued = self._audio_ends_at - time.monotonic()
            self._voice.watch_for_stall(queued, self._on_stall)
        if not self._idle_face_task:  # before the first utterance there may be no client
            self._idle_face_task = asyncio.create_task(self._send_idle_faces())

    def _output_rate(self, frame: frames.OutputAudioRawFrame) -> int:
        """Return the rate at which to pass audio on: for mono audio, the transport's, if known.

        If the transport resampled it, that would hold sound back, and the lips would overtake it.
        """
        processor = self.next
        while processor and not isinstance(processor, BaseOutputTransport):
            processor = processor.next
        if frame.num_channels == 1 and isinstance(processor, BaseOutputTransport):
            return processor.sample_rate or frame.sample_rate
        return frame.sample_rate

    async def _finish_utterance(self) -> None:
        self._voice.stop_watching()
        await self._release_held_audio()
        self._utterance = None

    async def _on_stall(self) -> None:
        async with self._utterance_lock:
            await self._release_held_audio()

    async def _release_held_audio(self) -> None:
        if utterance := self._utterance:
            pieces = await utterance.push(await self._resampler.flush())
            pieces += await utterance.flush()
            await self._send_pieces(pieces)

    async def _send_pieces(self, pieces: list[SpokenPiece]) -> None:
        """Queue each piece's lips in the transport, followed by its audio."""
        for message, start, audio in pieces:
            assert self._audio_template
            # The transport holds back less than a step of audio, and the message overtakes that.
            message["start"] = math.floor(start / STEP + 1e-6) * STEP
            lips = [
                frames.OutputTransportMessageFrame(message=_server_message(part))
                for part in split_message(message, _MAX_MESSAGE_BYTES)
            ]
            sound = replace(self._audio_template, audio=audio)
            for frame in (*lips, sound):
                _copy_routing(self._audio_template, frame)
                await self.push_frame(frame)
            seconds = sound.num_frames / sound.sample_rate
            self._audio_ends_at = max(self._audio_ends_at, time.monotonic()) + seconds

    async def _send_idle_faces(self) -> None:
        def is_idle() -> bool:
            return time.monotonic() > self._audio_ends_at - _IDLE_LEAD_SECONDS

        async for message in self._voice.idle(is_idle):
            for part in split_message(message, _MAX_MESSAGE_BYTES):
                await self._send_urgent(part)

    async def _send_urgent(self, message: LipMessage) -> None:
        """Send a message at once, past the transport's audio queue."""
        frame = frames.OutputTransportMessageUrgentFrame(message=_server_message(message))
        await self.push_frame(frame)


def _copy_routing(source: frames.Frame, target: frames.Frame) -> None:
    """Give a frame another's destination and interruptibility, which `replace` does not copy."""
    target.transport_destination = source.transport_destination
    target.interruptible = source.interruptible


def _server_message(message: LipMessage) -> LipMessage:
    """Wrap a message in the RTVI envelope that reaches a client's `onServerMessage`."""
    return {"label": "rtvi-ai", "type": "server-message", "data": message}
