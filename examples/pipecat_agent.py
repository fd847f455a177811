"""A Pipecat agent with lips. It needs no key: eSpeak NG greets each client that connects.

    pip install ".[pipecat]" "pipecat-ai[websocket]"
    python examples/pipecat_agent.py 8770

pipecat_client/ is a page for it. In your own agent, put `LipSync(...)` after the TTS service and
change nothing else.
"""

import asyncio
import sys
from collections.abc import AsyncGenerator
from contextlib import suppress

from pipecat.frames.frames import Frame, TTSAudioRawFrame, TTSSpeakFrame
from pipecat.pipeline.pipeline import Pipeline
from pipecat.pipeline.worker import PipelineWorker
from pipecat.serializers.protobuf import ProtobufFrameSerializer
from pipecat.services.settings import TTSSettings
from pipecat.services.tts_service import TTSService
from pipecat.transports.websocket import server
from pipecat.workers.runner import WorkerRunner

from synface.integrations.pipecat import LipSync

ESPEAK_RATE = 22_050  # Hz. The output keeps Pipecat's default, 24,000, which its clients expect.
WAV_HEADER_BYTES = 44
DEFAULT_PORT = 8770
READY_TIMEOUT_SECONDS = 3


class Espeak(TTSService):
    """A text-to-speech service that runs eSpeak NG."""

    async def run_tts(self, text: str, context_id: str) -> AsyncGenerator[Frame, None]:
        """Yield the whole text as one frame of mono audio."""
        program = await asyncio.create_subprocess_exec(
            "espeak-ng", "--stdout", "--", text, stdout=asyncio.subprocess.PIPE
        )
        wav, _ = await program.communicate()
        yield TTSAudioRawFrame(wav[WAV_HEADER_BYTES:], ESPEAK_RATE, 1, context_id=context_id)


async def main(port: int) -> None:
    """Serve one WebSocket client at a time on a local port, until interrupted."""
    settings = server.SingleClientWebsocketServerParams(
        audio_out_enabled=True, serializer=ProtobufFrameSerializer()
    )
    transport = server.SingleClientWebsocketServerTransport(settings, "127.0.0.1", port)
    voice = TTSSettings(model=None, voice=None, language=None)
    tts = Espeak(push_start_frame=True, push_stop_frames=True, settings=voice)
    lips = LipSync(rig="arkit", fps=30, alive=True)
    worker = PipelineWorker(
        Pipeline([transport.input(), tts, lips, transport.output()]),
    )

    is_ready = asyncio.Event()

    @worker.rtvi.event_handler("on_client_ready")
    async def note_ready(*_: object) -> None:
        is_ready.set()

    @transport.event_handler("on_client_connected")
    async def greet(*_: object) -> None:
        with suppress(TimeoutError):  # only Pipecat's own client says that it is ready
            await asyncio.wait_for(is_ready.wait(), READY_TIMEOUT_SECONDS)
        is_ready.clear()
        await worker.queue_frame(TTSSpeakFrame("Welcome. My lips move before you hear me."))

    runner = WorkerRunner()
    await runner.add_workers(worker)
    await runner.run()


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT_PORT))
