"""A LiveKit agent with lips. It needs no speech service: eSpeak NG greets the room.

    pip install ".[livekit]" && synface warm-up
    livekit-server --dev
    LIVEKIT_URL=ws://127.0.0.1:7880 LIVEKIT_API_KEY=devkey LIVEKIT_API_SECRET=secret \\
        python examples/livekit_agent.py dev

In your own agent, add the `add_lips` line after `session.start`. In the browser, with synface.js:

    const lips = follow((weights) => avatar.set(weights));
    room.on(RoomEvent.DataReceived, (data, _from, _kind, topic) => {
      if (topic === "synface") lips.receive(JSON.parse(new TextDecoder().decode(data)));
    });
"""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

from livekit import rtc
from livekit.agents import Agent, AgentServer, AgentSession, JobContext, cli

from synface.integrations.livekit import add_lips

ESPEAK_RATE = 22_050  # Hz
WAV_HEADER_BYTES = 44
server = AgentServer()


async def espeak(text: str) -> AsyncIterator[rtc.AudioFrame]:
    """Synthesise the text with eSpeak NG, and yield it as one frame of 16-bit mono audio."""
    program = await asyncio.create_subprocess_exec(
        "espeak-ng", "--stdout", "--", text, stdout=asyncio.subprocess.PIPE
    )
    wav, _ = await program.communicate()
    audio = wav[WAV_HEADER_BYTES:]
    yield rtc.AudioFrame(audio, ESPEAK_RATE, num_channels=1, samples_per_channel=len(audio) // 2)


async def greet(session: AgentSession[Any], room: rtc.Room) -> None:
    """Add lips to a session that has started, and say one sentence."""
    await add_lips(session, room, rig="arkit", fps=30)
    text = "Welcome. My lips move before you hear me."
    await session.say(text, audio=espeak(text))


@server.rtc_session()
async def join(job: JobContext) -> None:
    """Start an agent in the room that LiveKit has assigned, and greet it."""
    session: AgentSession[None] = AgentSession()
    await session.start(Agent(instructions="Greet the room."), room=job.room)
    await job.connect()
    await greet(session, job.room)


if __name__ == "__main__":
    cli.run_app(server)
