"""A call whose packets go through compiled code alone gets what Python would give it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synface.audio.codecs import ALAW, MULAW, SAMPLES, Encoding
from synface.live.pacing import Timing
from synface.live.session import Session, poll_sessions
from synface.live.sinks.osc import OscOutput, OscStream
from synface.pipeline.recognizer import pipeline_of
from tests.live.test_session import Clock, Tape, wait

STEPS = ["packet", "two packets", "packet cut in a sample", "loss", "stall"]


class Wire(list):
    def send(self, datagrams):
        self.extend(map(bytes, datagrams))


class Listener:
    """Beside it, a session decodes its payloads and makes its frames in Python."""

    def frame(self, frame):
        pass

    def session_audio(self, samples, rate, start):
        pass


def encode(samples, codec):
    if codec in ("mulaw", "alaw"):
        table = MULAW if codec == "mulaw" else ALAW
        return abs(samples[:, None] - table).argmin(1).astype(np.uint8).tobytes()
    return (32767 * samples).astype(">i2" if codec == "pcm16be" else "<i2").tobytes()


def catch_up(sessions, now):
    for _ in range(100):
        if min(session.next_due for session in sessions) > now:
            return
        assert not poll_sessions(sessions, now)
    pytest.fail("the sessions never caught up")


@given(
    codec=st.sampled_from(["mulaw", "alaw", "pcm16le", "pcm16be"]),
    rate=st.sampled_from([8_000, 16_000, 192_000]),
    rig=st.sampled_from(["oculus", "arkit", "vmc"]),
    fps=st.sampled_from([25, 60, 240]),
    steps=st.lists(st.tuples(st.sampled_from(STEPS), st.integers(1, 3)), max_size=30),
)
def test_its_datagrams_are_the_same_bytes(recognizer, speech, codec, rate, rig, fps, steps):
    pipeline, encoding, clock = pipeline_of(recognizer), Encoding(codec, rate), Clock()
    wires, animator = [Wire(), Wire()], pipeline.animator(rig, fps)
    sessions = [
        Session(pipeline, encoding, [stream, *others], animator=animator, clock=clock)
        for stream, others in zip(
            [OscStream(OscOutput(wire), "/call") for wire in wires], ([], [Listener()]), strict=True
        )
    ]
    at = 9_000
    for step, tens_of_ms in [*steps, ("stall", 1)]:
        count = tens_of_ms * rate // 100
        payload = encode(np.resize(speech[at : at + 480], count), codec)
        at += 160 * tens_of_ms
        cut = {"two packets": len(payload) // 2, "packet cut in a sample": 7}.get(step, 0)
        for session in sessions:
            if step == "loss":
                session.gap(count / rate)
                continue
            for part in filter(None, [payload[:cut], payload[cut:]]):
                session.feed(part, encoding)
        clock.now += 0.5 if step == "stall" else count / rate
        catch_up(sessions, clock.now)
    for session in sessions:
        session.close()
    assert wires[0] and wires[0] == wires[1]


def test_a_plain_call_makes_no_frame_in_python(recognizer, speech, monkeypatch):
    encoding, wire = Encoding("pcm16le", 16_000), Wire()
    monkeypatch.setattr(OscStream, "frame", lambda *_: pytest.fail("a frame was made"))
    sinks = [OscStream(OscOutput(wire))]
    session = Session(pipeline_of(recognizer), encoding, sinks, clock=(clock := Clock()))
    for block in np.split(speech[:32_000], 100):
        session.feed(encode(block, "pcm16le"), encoding)
        assert not session.backlog.pieces
        wait(session, clock, 0.02)
    assert sum(b"/synface/frame" in datagram for datagram in wire) > 110


def test_a_recording_read_far_ahead_loses_no_frame(recognizer, speech):
    clock, tape = Clock(), Tape()
    session = Session(pipeline_of(recognizer), SAMPLES, [tape], timing=Timing.RECORDED, clock=clock)
    session.feed(speech.copy(), SAMPLES)
    wait(session, clock, len(speech) / 16_000 + 1)
    wanted = recognizer.lips().push(speech).frames
    assert tape.frames[: len(wanted)] == wanted
