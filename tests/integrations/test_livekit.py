"""In a real AgentSession, over the room's own audio output and source, with no server."""

import asyncio
import json
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from livekit import rtc
from livekit.agents import Agent, AgentSession
from livekit.agents.voice.room_io._output import _ParticipantAudioOutput
from scipy.signal import resample_poly

from synface.integrations.livekit import add_lips
from tests.harness.senders import cut
from tests.helpers import EXAMPLES

RATE = 24_000


@pytest.fixture(scope="module")
def pcm(speech):
    return (resample_poly(speech[6_000:38_123], 3, 2) * 32767).astype("<i2")


class Room:
    """Notes each message with the seconds of audio that had gone to the source by then."""

    def __init__(self):
        self.local_participant, self.sent, self.audio = self, [], bytearray()

    async def publish_data(self, packet, reliable, topic):
        assert reliable and topic == "synface" and len(packet) < 15 * 1024
        self.sent.append(SimpleNamespace(**json.loads(packet), heard=len(self.audio) / 2 / RATE))

    def of(self, kind):
        return [message for message in self.sent if message.type == kind]


def in_session(scene):
    async def run():
        room, session = Room(), AgentSession(vad=None, turn_handling={"turn_detection": "manual"})
        options = rtc.TrackPublishOptions()
        output = _ParticipantAudioOutput(
            room, sample_rate=RATE, num_channels=1, track_publish_options=options
        )
        capture = output._audio_source.capture_frame
        output._audio_source.capture_frame = lambda f: (
            room.audio.extend(bytes(f.data)) or capture(f)
        )
        output.subscribed.set_result(None)
        forwarding = asyncio.create_task(output._forward_audio())
        session.output.audio = output
        await session.start(Agent(instructions=""))
        await asyncio.wait_for(scene(session, room), 90)
        await session.aclose()
        forwarding.cancel()
        await output.aclose()
        return room

    return asyncio.run(run())


def say(session, samples, stall_at=None):
    async def audio():
        for number, piece in enumerate(cut(samples.tobytes(), 4800)):
            await asyncio.sleep(1.5 * (number == stall_at))
            yield rtc.AudioFrame(piece, RATE, 1, len(piece) // 2)

    return session.say("words", audio=audio())


async def until(condition):
    while not condition():
        await asyncio.sleep(0.01)


def test_lips_go_before_their_sound_which_is_unchanged(recognizer, pcm):
    async def scene(session, room):
        await add_lips(session, room, recognizer, rig="arkit", fps=240)
        assert session.output.audio.can_pause
        await say(session, pcm)
        await say(session, pcm[:300])

    room, stream = in_session(scene), recognizer.lips(RATE, rig="arkit", fps=240)
    assert room.audio == pcm.tobytes() + pcm[:300].tobytes()
    lips = [message for message in room.of("lips") if message.utterance == 1]
    times = [frame["time"] for message in lips for frame in message.frames]
    assert times == [frame.time for frame in stream.push(pcm).frames + stream.flush().frames]
    assert all(m.frames[0]["time"] >= m.heard for m in lips if m.frames)
    assert [(m.utterance, round(m.start, 1)) for m in room.of("playing")][-1] == (2, 0)


def test_an_interruption_resets_and_the_next_utterance_is_whole(recognizer, pcm):
    async def scene(session, room):
        await add_lips(session, room, recognizer)
        first = say(session, np.tile(pcm, 20))
        await until(lambda: len(room.audio) > 20_000)
        await first.interrupt()
        await say(session, pcm[:12_000])

    room = in_session(scene)
    after = room.sent[room.sent.index(room.of("reset")[0]) :]
    assert {message.utterance for message in after if message.type != "reset"} == {2}
    assert room.audio.endswith(pcm[:12_000].tobytes()) and len(room.audio) < 10 * pcm.nbytes


def test_time_stays_true_through_a_stall_and_a_pause(recognizer, pcm):
    async def scene(session, room):
        await add_lips(session, room, recognizer)
        speaking = say(session, np.tile(pcm, 2), stall_at=5)
        await until(lambda: len(room.audio) > 2 * 1.5 * RATE)
        session.output.audio.pause()
        await until(lambda: room.of("paused"))
        session.output.audio.resume()
        await speaking

    room = in_session(scene)
    starts = [message.start for message in room.of("playing")]
    assert pytest.approx(0.5) in starts
    assert starts[-1] == pytest.approx(room.of("paused")[0].heard, abs=0.06)


def test_the_example():
    room = in_session(runpy.run_path(str(EXAMPLES / "livekit_agent.py"))["greet"])
    assert max(f["weights"]["jawOpen"] for m in room.of("lips") for f in m.frames) > 0.15
