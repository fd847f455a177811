"""Pacing, against a simulated clock."""

import numpy as np
import pytest

from synface.animation.lips.frames import Update
from synface.live.pacing import LatestFrame, Pacer
from synface.pipeline.recognizer import pipeline_of


def sent(recognizer, arrival, seconds=20):
    """(audio time, clock) of frames at 60 fps whose 20 ms blocks come at `arrival(end)`."""
    animator = pipeline_of(recognizer).animator()
    pacer, out = Pacer(animator), []
    waiting = [animator.rest(k / 60) for k in range(60 * seconds)]
    blocks = [(arrival(k / 50), k / 50) for k in range(1, 50 * seconds)]
    for now in np.arange(0, seconds + 2, 0.001):
        while blocks and blocks[0][0] <= now:
            end, count = blocks.pop(0)[1], 0
            while waiting[count].time < end:
                count += 1
            pacer.add(Update(frames=waiting[:count]), now)
            del waiting[:count]
        out += [(frame.time, now) for frame in pacer.take_due(now)[1]]
    return np.array(out).T


def test_bursts_go_out_evenly(recognizer):
    rng = np.random.default_rng(0)
    times, clocks = sent(recognizer, lambda end: end + rng.uniform(0, 0.008))
    assert len(times) > 1190
    assert np.abs(np.diff(clocks[60:]) - 1 / 60).max() < 0.005
    assert (clocks - times).max() < 0.032


@pytest.mark.parametrize("drift", [0.999, 1.001])
def test_another_clock_builds_no_lag(recognizer, drift):
    times, clocks = sent(recognizer, lambda end: end * drift)
    assert (clocks - times * drift)[-60:].max() < 0.035


def test_a_stall_leaves_no_lasting_lag(recognizer):
    times, clocks = sent(recognizer, lambda end: 3.5 if 2 < end < 3.5 else end)
    assert (clocks - times)[times > 5].max() < 0.08
    assert (clocks - times)[-60:].max() < 0.04
    assert len(times) < 1150  # stale frames were skipped


@pytest.mark.parametrize("contact", ["closure", "lip_to_teeth"])
def test_no_contact_is_skipped_however_late(recognizer, speech, contact):
    frames = recognizer.lips().push(speech).frames
    wanted = [frame for frame in frames if frame.pose[contact] == 1]
    (pacer := Pacer(pipeline_of(recognizer).animator())).add(Update(frames=frames), 0)
    shown = pacer.take_due(100)[1]
    assert len(wanted) > 5 and len(shown) < len(frames) / 2
    assert [frame for frame in shown if frame.pose[contact] == 1] == wanted


@pytest.mark.parametrize("contact", ["closure", "lip_to_teeth"])
def test_a_slow_receiver_sees_each_contact(recognizer, speech, contact):
    frames, seen = recognizer.lips(fps=100).push(speech).frames, []
    latest = LatestFrame(frames[0])
    for number, frame in enumerate(frames):
        latest.put(frame)
        if number % 9 == 0:
            seen.append(latest.take())
    times = np.array([frame.time for frame in seen if frame.pose[contact] == 1])
    assert all(np.abs(times - f.time).min() < 0.1 for f in frames if f.pose[contact] == 1)
