"""Pipecat with a fake transport that plays in real time, for the tests and benchmarks."""

import asyncio
from typing import Any, NamedTuple

import numpy as np
from pipecat.frames import frames
from pipecat.pipeline.pipeline import Pipeline
from pipecat.processors.frame_processor import FrameProcessor
from pipecat.tests.utils import run_test
from pipecat.transports.base_output import BaseOutputTransport
from pipecat.transports.base_transport import TransportParams

from synface._support.arrays import Shorts
from synface.live.pacing import clock
from tests.harness.senders import cut

RATE = 24_000


class Sent(NamedTuple):
    message: dict[str, Any]
    samples: int  # that had been played by then
    arrival: float


class FakeTransport(BaseOutputTransport):
    def __init__(self, speed: float = 1.0) -> None:
        super().__init__(TransportParams(audio_out_enabled=True, audio_out_end_silence_secs=0))
        self.audio, self.sent, self._speed, self._until = bytearray(), list[Sent](), speed, 0.0
        self.began: dict[int, float] = {}  # when the piece at each sample began to play

    async def start(self, frame: frames.StartFrame) -> None:
        await super().start(frame)
        await self.set_transport_ready(frame)

    async def write_audio_frame(self, frame: frames.OutputAudioRawFrame) -> bool:
        start = self._until if clock() < self._until + 0.02 else clock()  # a device has a buffer
        self.began[len(self.audio) // 2] = start
        self.audio += frame.audio
        self._until = start + frame.num_frames / RATE / self._speed
        await asyncio.sleep(self._until - clock())
        return True

    async def send_message(self, frame: Any) -> None:
        if frame.message.get("type") == "server-message":
            self.sent.append(Sent(frame.message["data"], len(self.audio) // 2, clock()))


def spoken(samples: Shorts, size: int = 3002) -> list[frames.Frame]:
    pieces = [frames.TTSAudioRawFrame(piece, RATE, 1) for piece in cut(samples.tobytes(), size)]
    return [frames.TTSStartedFrame(), *pieces, frames.TTSStoppedFrame()]


def run_agent(
    lips: FrameProcessor, script: list[frames.Frame], speed: float = 1.0
) -> FakeTransport:
    async def run() -> FakeTransport:
        pipeline = Pipeline([lips, transport := FakeTransport(speed)])
        await run_test(pipeline, frames_to_send=script, enable_rtvi=True, start_timeout=120)
        return transport

    return asyncio.run(run())


def misplacements(transport: FakeTransport, utterances: list[Shorts]) -> list[tuple[int, float]]:
    """For each message, its utterance, and the seconds from where it says the sound is to there."""
    played, found, starts = bytes(transport.audio), [], {0: -1}
    for message, samples, arrival in transport.sent:
        if message["type"] == "lips":
            if (number := message["utterance"]) not in starts:
                head = np.asarray(utterances[number - 1][:900]).tobytes()
                starts[number] = played.index(head, 2 * max(starts.values()) + 2) // 2
            position = (
                (samples - starts[number]) / RATE + arrival - transport.began.get(samples, arrival)
            )
            found.append((number, position - message["start"]))
    return found
