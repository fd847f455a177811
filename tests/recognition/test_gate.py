from itertools import pairwise

import numpy as np
import pytest

import synface
from tests.helpers import changes, hear


@pytest.fixture(scope="module")
def ungated():
    return synface.Recognizer(config={"gate": 0})


def moving(events, start):
    """Seconds after `start` that are not at rest."""
    spans = pairwise(events)
    return sum(b.time - a.time for a, b in spans if a.time >= start and a.viseme != "sil")


def then(speech, other):
    return np.concatenate([speech, np.zeros(16_000), other], dtype=np.float32)


def mumbling(speech):
    """Snatches of speech, backwards."""
    snatches = speech[::-1][: len(speech) // 2_400 * 2_400].reshape(-1, 2_400)
    return np.pad(snatches * np.hanning(2_400), ((0, 0), (0, 9_600))).ravel()


def test_a_far_mumble_moves_the_mouth_less(recognizer, ungated, speech):
    scene, start = then(speech, mumbling(speech) / 15), len(speech) / 16_000
    without = moving(hear(ungated, scene), start)
    assert without > 0.5 and moving(hear(recognizer, scene), start) < 0.6 * without


def test_a_speaker_who_turns_quiet_is_still_followed(recognizer, ungated, speech):
    scene, start = then(speech, speech / 20), len(speech) / 16_000
    assert moving(hear(recognizer, scene), start) > 0.9 * moving(hear(ungated, scene), start) > 2


def test_a_quiet_voice_alone_is_not_gated(recognizer, ungated, speech):
    first = speech[:32_000] / 100
    assert changes(hear(recognizer, first)) == changes(hear(ungated, first))


def test_the_gate_is_a_probability():
    with pytest.raises(synface.SynfaceError, match="gate"):
        synface.Recognizer(config={"gate": 80})
