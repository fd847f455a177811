import pickle

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import synface
from synface._support.structs import addresses_of
from synface.animation.lips.frames import extend
from synface.animation.lips.mouth import animate
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.engine import recognise


@given(st.lists(st.lists(st.integers(0, 5000), min_size=3, max_size=3), min_size=1, max_size=9))
def test_streams_in_one_batch_get_what_each_gets_alone(recognizer, speech, sizes):
    pipeline, rates = pipeline_of(recognizer), [8_000, 16_000, 44_100] * 3
    audio = [speech[9_000 * (n + 1) :][: sum(own)].copy() for n, own in enumerate(sizes)]
    trackers = [pipeline.lips(rate) for rate in rates[: len(sizes)]]
    together = [synface.Update() for _ in sizes]
    pieces = [np.split(x, np.cumsum(own)[:-1]) for x, own in zip(audio, sizes, strict=True)]
    for tick in zip(*pieces, strict=True):
        while any(len(x) for x in tick):
            tick = [x[tracker.put(x) :] for tracker, x in zip(trackers, tick, strict=True)]
            recognise([tracker.engine for tracker in trackers])
            animate(addresses_of([tracker.mouth for tracker in trackers]))
            for whole, tracker in zip(together, trackers, strict=True):
                tracker.collect()
                extend(whole, tracker.take_update())
    assert together == [recognizer.lips(r).push(x) for r, x in zip(rates, audio, strict=False)]


def test_a_recognizer_survives_pickling(recognizer, speech):
    recognizer.lips()
    copy = pickle.loads(pickle.dumps(recognizer))
    assert copy.lips().push(speech[:32_000]) == recognizer.lips().push(speech[:32_000])
