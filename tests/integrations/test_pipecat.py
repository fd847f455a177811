import asyncio
import json
import sys
import threading

import numpy as np
import pytest
from pipecat.frames import frames
from pipecat.serializers.protobuf import ProtobufFrameSerializer
from pipecat.tests.utils import SleepFrame
from scipy.signal import resample_poly
from websockets.sync.client import connect

import synface
from synface.integrations.pipecat import LipSync
from synface.integrations.voice import Voice
from synface.live.session import Session
from tests.harness.agents import RATE, run_agent, spoken
from tests.harness.processes import Process, free_port
from tests.harness.senders import cut
from tests.helpers import EXAMPLES


@pytest.fixture(scope="module")
def pcm(speech):
    return (resample_poly(speech[6_000:38_123], 3, 2) * 32767).astype("<i2")


def lips_of(transport, number):
    return [sent for sent in transport.sent if sent.message.get("utterance") == number]


def test_lips_go_before_their_sound_which_is_unchanged(recognizer, pcm, monkeypatch):
    threads, push = set(), Session.poll
    stream = recognizer.lips(RATE, rig="arkit", fps=30)
    wanted = stream.push(pcm).frames + stream.flush().frames
    monkeypatch.setattr(Session, "poll", lambda *a: threads.add(threading.get_ident()) or push(*a))
    script = [*spoken(pcm), *spoken(pcm, 10**6), *spoken(pcm, 480)]
    transport = run_agent(LipSync(recognizer, rig="arkit", fps=30), script, 20)
    played = np.frombuffer(transport.audio, "<i2")
    for number in (1, 2, 3):
        start, got = (sent := lips_of(transport, number))[0].samples, []
        assert (played[start : start + len(pcm)] == pcm).all()
        for message, samples, _ in sent:
            assert message["start"] == pytest.approx((samples - start) / RATE)
            lead = 0.08 * (message["start"] > 0)
            assert all(f["time"] >= message["start"] + lead - 1e-9 for f in message["frames"])
            got += message["frames"]
        assert [f["time"] for f in got] == [f.time for f in wanted]
        assert [f["weights"] for f in got] == [pytest.approx(f.weights, abs=1e-3) for f in wanted]
    assert threads and threading.get_ident() not in threads


def test_an_interruption_drops_lips_with_their_sound(recognizer, pcm):
    script = [
        *spoken(np.tile(pcm, 30)),
        SleepFrame(1.5),
        frames.InterruptionFrame(),
        SleepFrame(0.2),
    ]
    transport = run_agent(LipSync(recognizer), [*script, *spoken(pcm[:12_000])])
    kinds = [sent.message.get("utterance", sent.message["type"]) for sent in transport.sent]
    assert list(dict.fromkeys(kinds)) == [1, "reset", 2] and 1 not in kinds[kinds.index("reset") :]
    second = lips_of(transport, 2)[0].samples
    assert lips_of(transport, 1)[-1].message["frames"][-1]["time"] < second / RATE + 0.3 < 30
    assert transport.audio[2 * second :][:24_000] == pcm[:12_000].tobytes()


def test_a_stalled_synthesiser_gets_all_its_audio_played_and_time_stays_true(recognizer, pcm):
    script = [*spoken(pcm[:10_001])[:-1], SleepFrame(2), *spoken(pcm[10_001:])[1:]]
    transport = run_agent(LipSync(recognizer), script, 20)
    assert transport.audio[: pcm.nbytes] == pcm.tobytes()
    sent = lips_of(transport, 1)
    assert all(s.message["start"] == pytest.approx(s.samples / RATE) for s in sent)
    events = [event for s in sent for event in s.message["events"]]
    assert (pytest.approx(10_001 / RATE), "sil") in [(e["time"], e["viseme"]) for e in events]


def test_mistakes_show_at_once():
    with pytest.raises(synface.SynfaceError, match="did you mean 'arkit'"):
        LipSync(rig="arkt")
    with pytest.raises(synface.SynfaceError, match="fixed latency"):
        LipSync(synface.Recognizer(None))


def test_the_example_over_a_real_transport():
    port, sounds, jaws = free_port(), 0, []
    with Process(sys.executable, EXAMPLES / "pipecat_agent.py", port) as agent:
        agent.expect("Starting websocket server")
        agent.expect("pipeline is now ready")
        with connect(f"ws://127.0.0.1:{port}", proxy=None) as client:
            while sounds < 30:
                frame = asyncio.run(ProtobufFrameSerializer().deserialize(client.recv(60)))
                if isinstance(frame, frames.AudioRawFrame):
                    assert jaws
                    sounds += 1
                elif getattr(frame, "message", {}).get("type") == "server-message":
                    jaws += [f["weights"]["jawOpen"] for f in frame.message["data"]["frames"]]
    assert max(jaws) > 0.15


def test_another_rate_than_the_transports_stays_in_step(recognizer, speech):
    slow = (speech[6_000:70_000] * 32767).astype("<i2")
    pieces = [frames.TTSAudioRawFrame(piece, 16_000, 1) for piece in cut(slow.tobytes(), 3000)]
    transport = run_agent(LipSync(recognizer), [*pieces, frames.TTSStoppedFrame()], 20)
    assert all(s.message["start"] == pytest.approx(s.samples / RATE) for s in transport.sent)
    played = np.frombuffer(transport.audio, "<i2")[: len(slow) * 3 // 2]
    assert np.corrcoef(played, resample_poly(slow, 3, 2))[0, 1] > 0.99


def test_messages_are_small_and_can_be_compact(recognizer, pcm):
    plain, compact = (
        [s.message for s in run_agent(LipSync(rig="arkit", compact=c), spoken(pcm, 10**6), 20).sent]
        for c in (False, True)
    )
    sizes = [[len(json.dumps(message)) for message in sent] for sent in (plain, compact)]
    assert max(sizes[0]) < 3900 and 4 * sum(sizes[1]) < sum(sizes[0])
    rows = [row for message in compact for row in message["rows"]]
    for (time, *row), frame in zip(rows, (f for m in plain for f in m["frames"]), strict=True):
        assert time == pytest.approx(frame["time"], abs=1e-4)
        weights = {
            name: value / 100 for name, value in zip(compact[0]["controls"], row, strict=True)
        }
        assert weights == pytest.approx(frame["weights"], abs=0.006)


def test_a_slow_first_compilation_does_not_hold_up_the_start(recognizer, pcm, monkeypatch):
    started, load = threading.Event(), Voice._new_session

    class Witness(LipSync):
        async def push_frame(self, frame, *direction):
            if isinstance(frame, frames.StartFrame):
                started.set()
            await super().push_frame(frame, *direction)

    monkeypatch.setattr(Voice, "_new_session", lambda *given: started.wait(60) and load(*given))
    assert lips_of(run_agent(Witness(recognizer), spoken(pcm), 20), 1)


def test_one_face_lives_through_all_utterances(recognizer, pcm):
    lips = LipSync(recognizer, rig="pose", fps=30, alive=True)
    transport = run_agent(lips, [part for _ in range(3) for part in spoken(pcm)], 20)

    def turns(number):
        frames = [f for sent in lips_of(transport, number) for f in sent.message["frames"]]
        return tuple(frame["weights"]["headYaw"] for frame in frames)

    assert len({turns(number) for number in (1, 2, 3)}) == 3
