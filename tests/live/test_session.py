"""The live core, on a simulated clock."""

import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import synface
from synface.audio.codecs import SAMPLES
from synface.live.load import Load
from synface.live.pacing import Timing
from synface.live.session import Flow, Session, poll_sessions
from synface.pipeline.recognizer import pipeline_of


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


class Tape:
    def __init__(self):
        self.frames, self.events = [], []
        self.frame, self.event = self.frames.append, self.events.append


def opened(recognizer, clock, *sinks, **options):
    return Session(pipeline_of(recognizer), SAMPLES, sinks, clock=clock, **options)


def speak(session, clock, samples):
    for block in np.split(samples.copy(), len(samples) // 160):
        clock.now += 0.01
        session.feed(block, SAMPLES)
        session.poll()


def wait(session, clock, seconds):
    end = clock.now + seconds
    while session.next_due <= end:
        clock.now = max(clock.now, session.next_due)
        session.poll()
    clock.now = end


def test_a_stall_brings_rest_and_the_frames_are_the_librarys(recognizer, speech):
    session = opened(recognizer, clock := Clock(), tape := Tape())
    speak(session, clock, speech[4_000:33_600])
    wait(session, clock, 0.25)
    assert tape.events[-1].viseme != "sil"
    wait(session, clock, 0.3)
    wanted = synface.animate(speech[4_000:33_600], 16_000)
    assert tape.frames[:105] == wanted[:105] and tape.frames[-1] == wanted[-1]
    assert tape.events[-1].viseme == "sil" and session.next_due == np.inf


@given(st.lists(st.tuples(st.sampled_from("aagsc"), st.integers(1, 9000)), max_size=12))
def test_time_stays_true_and_it_ends_at_rest_whatever_comes(recognizer, speech, steps):
    session, samples = opened(recognizer, clock := Clock(), tape := Tape()), 0
    for step, count in steps:
        if step == "c":
            session.discard_backlog()
            continue
        if step == "a":
            session.feed(speech[8_000 + samples :][:count].copy(), SAMPLES)
        else:
            (session.gap if step == "g" else session.skip)(count / 16_000)
        samples += count
        if count % 2:
            wait(session, clock, count / 16_000)
    wait(session, clock, 20)
    session.close()
    assert tape.frames[-1].weights["sil"] == 1
    assert tape.frames[-1].time == pytest.approx(samples / 16_000, abs=0.04)
    assert (np.diff([frame.time for frame in tape.frames]) > 0).all()


def test_a_sink_that_raises_is_dropped_alone(recognizer, speech, caplog):
    (broken := Tape()).event = lambda event: 1 / 0
    session = opened(recognizer, clock := Clock(), broken, tape := Tape())
    speak(session, clock, speech[:32_000])
    assert len(broken.frames) < 3 < 100 < len(tape.frames)
    (record,) = (r for r in caplog.records if r.levelno == logging.WARNING)
    assert "Tape" in record.message and "ZeroDivisionError" in record.message


@pytest.mark.parametrize("fault", ["samples", "lips"])
def test_one_sessions_fault_leaves_the_others_whole(recognizer, speech, fault):
    tapes, audio = [Tape() for _ in range(3)], speech[8_000:12_800].copy()
    sessions = [opened(recognizer, Clock(), tape, timing=Timing.IMMEDIATE) for tape in tapes]
    if fault == "lips":
        sessions[1]._tracker.collect = lambda: 1 / 0
    for number, session in enumerate(sessions):
        session.feed(audio.astype(object) if (number, fault) == (1, "samples") else audio, SAMPLES)
    assert list(poll_sessions(sessions, 0)) == [sessions[1]]
    assert tapes[0].frames == tapes[2].frames == recognizer.lips().push(audio).frames


def serve(recognizer, calls, cost, stall=0.0):
    """Twelve seconds of calls on a core where a second of audio takes `cost` seconds."""
    clock, load, fed, shed, lags = Clock(), Load(), 0, set(), []
    sessions = [opened(recognizer, clock) for _ in range(calls)]
    while clock.now < 12:
        for packet in range(fed, fed := int(clock.now / 0.02)):
            for session in sessions:
                session.feed(np.zeros(320, np.float32), SAMPLES, packet * 0.02)
        heard = sum(session.backlog.decoded_seconds for session in sessions)
        poll_sessions(sessions, clock.now)
        clock.now += max(cost * (sum(s.backlog.decoded_seconds for s in sessions) - heard), 0.01)
        if stall and clock.now > 2:
            clock.now, stall = clock.now + stall, 0
        load.update(sessions, clock.now)
        shed |= {number for number, session in enumerate(sessions) if session.flow is Flow.SHED}
        lags.append(load.lag)
    return load, shed, lags


def test_under_overload_the_older_calls_keep_their_lips_in_time(recognizer):
    load, shed, lags = serve(recognizer, 12, 1 / 8)
    assert load.is_full(12) and 11 in shed and not shed & {0, 1, 2}
    assert max(lags) < 0.6 and np.median(lags) < 0.15


def test_one_stall_is_not_overload(recognizer):
    load, shed, lags = serve(recognizer, 4, 1 / 8, stall=1)
    assert not shed and not load.is_full(12) and max(lags) > 0.9 and lags[-1] < 0.05
