"""A stream sleeps through room tone, and that shows in nothing but its speed."""

import numpy as np
import pytest

import synface
from synface.evaluation.metrics import label_frames
from synface.phones import VISEMES
from synface.pipeline.recognizer import pipeline_of
from synface.recognition import sleep
from synface.recognition.engine import recognise


@pytest.fixture(scope="module")
def talk(speech):
    """Two utterances in room tone, with long pauses before, between and after them."""
    pause = np.zeros(40_000, np.float32)
    audio = np.concatenate([pause, speech[:48_000], pause, speech[48_000:96_000], pause])
    return audio + np.random.default_rng(0).normal(0, 3e-4, len(audio)).astype(np.float32)


def follow(recognizer, pieces):
    stream = recognizer.lips(rig="arkit", alive=True)
    updates = [*map(stream.push, pieces), stream.flush()]
    return [
        [x for u in updates for x in getattr(u, kind)] for kind in ("events", "frames", "segments")
    ]


def skipped_frames(recognizer, audio):
    flags = []
    engine = pipeline_of(recognizer).engine(16_000, is_detailed=True)
    engine.run(audio, lambda step: flags.extend(step.frames.is_skipped[: step.frames.count]))
    return np.array(flags)


@pytest.mark.parametrize("latency_ms", [10, 50, 100, 300])
def test_pauses_are_skipped_and_speech_is_as_it_was(talk, monkeypatch, latency_ms):
    recognizer = synface.Recognizer(latency_ms)
    is_skipped = skipped_frames(recognizer, talk)
    assert len(is_skipped) == 1350 and is_skipped[[150, 700, 1349]].all()
    events, frames, _ = follow(recognizer, [talk])
    monkeypatch.setattr(sleep, "_SETTLING_FRAMES", 10**6)
    assert not skipped_frames(recognizer, talk).any()
    awake_events, awake_frames, _ = follow(recognizer, [talk])

    shown, awake = (
        label_frames([(e.time, VISEMES.index(e.viseme)) for e in each], 1350, 0)
        for each in (events, awake_events)
    )
    assert (shown == awake).mean() > 0.97 and not awake[is_skipped].any()
    for pause in (0, 700):
        assert abs(np.flatnonzero(shown[pause:])[0] - np.flatnonzero(awake[pause:])[0]) <= 1
    assert max(e.decided_at - e.time for e in events) == pytest.approx(latency_ms / 1000)
    assert [frame.time for frame in frames] == [frame.time for frame in awake_frames]
    assert frames[420].weights["jawOpen"] == 0


@pytest.mark.parametrize("latency_ms", [50, 150])
@pytest.mark.parametrize("seed", range(3))
def test_the_cutting_changes_nothing(talk, latency_ms, seed):
    recognizer = synface.Recognizer(latency_ms)
    cuts = np.random.default_rng(seed).integers(len(talk), size=30 * 7**seed)
    assert follow(recognizer, np.split(talk, np.sort(cuts))) == follow(recognizer, [talk])


def test_streams_that_wake_together_share_batches(recognizer, talk):
    engines = [pipeline_of(recognizer).engine(16_000) for _ in range(9)]
    found = [[] for _ in engines]
    for block in np.split(talk, len(talk) // 480):
        assert [engine.put(block) for engine in engines] == [len(block)] * 9
        recognise(engines)
        for engine, own in zip(engines, found, strict=True):
            own += engine.take_events()
    assert found == [recognizer.stream().push(talk)] * 9


def test_with_no_gate_or_for_files_nothing_is_skipped(talk):
    for recognizer in (synface.Recognizer(config={"gate": 0}), synface.Recognizer(None)):
        assert not skipped_frames(recognizer, talk).any()
