"""The motion model: its training, its file, and its use on a stream."""

import io
import json
import pickle
import zipfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from synface.animation.articulator.evidence import EvidenceExtractor
from synface.animation.articulator.model import load_articulator, save_articulator
from synface.animation.articulator.motion import ArticulatorMotion
from synface.animation.articulator.training import RecognisedRecording, fit_model
from synface.animation.lips.pose import CLOSURE, JAW, LIP_TO_TEETH, ROUNDING, SPREAD, TONGUE
from synface.errors import SynfaceError
from synface.recognition.decided import OUTLOOK, make_frames

VERSION_1 = Path(__file__).parents[2] / "fixtures" / "version-1.articulator"
VISEMES = {"SIL": "sil", "AA": "aa", "UW": "ou", "M": "PP", "AE": "aa"}
PHONES = list(VISEMES)
SIL, AA, UW, M, AE = range(5)
LIPS = np.array([[0, 50], [20, 54], [6, 42], [0, 50]], float)  # mm, for all but AE


def states_for(phones):
    return np.repeat(3 * np.array(phones)[:, None] + [0, 1, 2], 4)


def heard(states, start=0, end=None):
    """A part of what recognition would decide for these states."""
    ahead = states.take(np.arange(len(states))[start:end, None] + OUTLOOK, mode="clip")
    frames = make_frames(len(ahead), 15)
    frames.levels[:] = np.array([-70, -20, -25, -35, -20])[states[start:end] // 3]
    frames.outlook[:], frames.count = 0.985 * np.eye(15)[ahead] + 0.001, len(ahead)
    return frames


def take(seed=0):
    """A speaker whose lips lead by 40 ms, and who never says AE. A fifth is untracked."""
    rng = np.random.default_rng(seed)
    states = states_for(rng.integers(4, size=300))
    lips = LIPS[np.roll(states, -4) // 3] + rng.normal(0, 0.3, (len(states), 2))
    lips[rng.random(len(lips)) < 0.2] = np.nan
    return RecognisedRecording(states, EvidenceExtractor().extract(heard(states)), lips)


def poses(path, phones, cuts=()):
    states, motion = states_for(phones), ArticulatorMotion(path, PHONES)
    found = np.full((len(states), 6), 0.2, "f4")
    for start, end in pairwise([0, *cuts, len(states)]):
        motion.refine(heard(states, start, end), found[start:end])
    return found


def trained(tmp_path, example):
    save_articulator(fit_model([example], PHONES, VISEMES, 6), tmp_path / "lips.articulator")
    return tmp_path / "lips.articulator"


@pytest.mark.parametrize("fresh", [True, False], ids=["trained now", "kept version 1"])
def test_the_mouth_follows_and_leads_the_sound(tmp_path, fresh):
    found = poses(trained(tmp_path, take()) if fresh else VERSION_1, [M, AA, UW, M])
    np.testing.assert_allclose(found[4::12, JAW], [0, 0.9, 0.27, 0], atol=0.06)
    assert found[11, JAW] > 0.7  # still in M
    assert found[28, ROUNDING] > 0.5 > 0.15 > found[16, ROUNDING]
    assert found[16, SPREAD] > 0.25 > 0.15 > found[28, SPREAD]
    assert (found[:, [CLOSURE, LIP_TO_TEETH, TONGUE]] == np.float32(0.2)).all()


def test_an_unheard_phone_takes_after_its_viseme(tmp_path):
    model = load_articulator(trained(tmp_path, take()))
    wide = model.mouths[:, 0] > 0.7
    stays_wide = model.tables.movement[3 * AE + 1, :-1][wide][:, wide].sum(axis=1)
    assert stays_wide.min() > 0.7 > wide.mean()


def test_poses_are_causal_and_independent_of_chunks():
    phones = [SIL, M, AA, UW, AA, M]
    whole = poses(VERSION_1, phones)
    np.testing.assert_array_equal(poses(VERSION_1, phones, [0, 1, 2, 2, 19, 50]), whole)
    other = poses(VERSION_1, [SIL, M, AA, M, UW, SIL])
    np.testing.assert_array_equal(other[:32], whole[:32])
    assert not np.array_equal(other[32], whole[32])


def test_a_stream_does_not_grow():
    motion, frames = ArticulatorMotion(VERSION_1, PHONES), heard(states_for([AA, M] * 20))
    before = len(pickle.dumps(motion))
    assert motion.posteriors(frames).sum(axis=1) == pytest.approx(1)
    assert len(pickle.dumps(motion)) == before


@pytest.mark.parametrize("width", [lambda lips: lips[:, :1], lambda lips: lips * [1, 0]])
def test_without_a_moving_width_only_the_jaw_changes(tmp_path, width):
    example = take()
    found = poses(trained(tmp_path, example._replace(lips=width(example.lips))), [M, AA])
    assert found[16, JAW] > 0.8
    assert (found[:, 1:] == np.float32(0.2)).all()


def test_a_wild_frame_takes_no_value_for_itself(tmp_path):
    example = take()
    example.lips[np.flatnonzero(example.states // 3 == AA)[0]] = 1e6
    assert poses(trained(tmp_path, example), [M, AA])[[4, 16], JAW] == pytest.approx(
        [0, 0.9], abs=0.1
    )


def test_a_still_mouth_is_refused():
    example = take()
    with pytest.raises(SynfaceError, match="opening does not change"):
        fit_model([example._replace(lips=example.lips * 0)], PHONES, VISEMES, 4)


def test_a_model_for_other_phones_is_refused():
    with pytest.raises(SynfaceError, match="other phones"):
        ArticulatorMotion(VERSION_1, PHONES[::-1])


def test_saving_keeps_every_number(tmp_path):
    model = load_articulator(VERSION_1)
    save_articulator(model, tmp_path / "copy")
    copy = load_articulator(tmp_path / "copy")
    assert copy.header == model.header
    np.testing.assert_equal(copy.arrays(), model.arrays())


def header(**changes):
    return "header.json", lambda data: json.dumps(json.loads(data) | changes)


def array(name, change):
    def rewrite(data):
        np.save(out := io.BytesIO(), change(np.load(io.BytesIO(data))))
        return out.getvalue()

    return f"{name}.npy", rewrite


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (header(version=2), "version 2 needs a newer synface"),
        (header(format="synface-model"), "another kind of file"),
        (header(values=3), "emission must be finite and of shape"),
        (header(acoustic_weight=50), "acoustic_weight must be 0 to 1"),
        (("header.json", lambda data: data[:20]), "damaged or not an articulator model"),
        (("mouths.npy", lambda data: data[:-4]), "damaged or not an articulator model"),
        (array("phones", lambda a: a * np.nan), "phones must be finite"),
        (array("movement", lambda a: a * 2), "movement must hold probabilities"),
        (array("transition", lambda a: a * 0 + [0, 1]), "transition must hold probabilities"),
        (array("mouths", lambda a: a + 1), "mouths must hold a jaw"),
        (array("mouths", lambda a: a.astype(object)), "allow_pickle=False"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, damage, cause):
    member, change = damage
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(tmp_path / "bad", "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    with pytest.raises(SynfaceError, match=cause):
        load_articulator(tmp_path / "bad")


def test_a_cut_or_missing_file_is_refused(tmp_path):
    with pytest.raises(SynfaceError, match="cannot read the articulator model"):
        ArticulatorMotion(tmp_path / "cut", PHONES)
    (tmp_path / "cut").write_bytes(VERSION_1.read_bytes()[:-100])
    with pytest.raises(SynfaceError, match="damaged or not an articulator model"):
        ArticulatorMotion(tmp_path / "cut", PHONES)
