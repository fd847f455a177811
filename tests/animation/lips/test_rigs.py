import numpy as np
import pytest

import synface
from synface._support.bundled import config_names
from synface.animation.lips.rigs import load_rig
from synface.phones import VISEMES
from tests.helpers import FIXTURES


@pytest.mark.parametrize("rig", config_names("rigs"))
def test_every_rig_moves_within_range_and_ends_at_rest(rig, speech):
    frames = synface.animate(speech[:62_500], 16_000, rig=rig, fps=30)
    weights = np.array([list(frame.weights.values()) for frame in frames])
    assert ((weights >= 0) & (weights <= 1)).all()
    assert (weights.max(axis=0) > 0.3).sum() >= 4
    assert frames[-1].weights == frames[0].weights != frames[-2].weights
    assert {name for name, weight in frames[-1].weights.items() if weight} <= {
        "sil",
        "viseme_sil",
        "SIL",
        "X",
        "rest",
        "0",
    }


def test_names_are_those_that_avatars_use():
    assert load_rig("oculus").names == list(VISEMES)
    assert load_rig("readyplayerme").names[-5:] == [
        f"viseme_{v}" for v in ("aa", "E", "I", "O", "U")
    ]
    assert load_rig("vrm0").names == ["A", "I", "U", "E", "O"]
    assert load_rig("vrm1").names == load_rig("vmc-vrm1").names == ["aa", "ih", "ou", "ee", "oh"]
    assert load_rig("azure").names == [str(number) for number in range(22)]
    assert len(load_rig("arkit").names) == 28


@pytest.mark.parametrize(
    ("rig", "shut"),
    [
        ("arkit", lambda w: w["jawOpen"] == w["mouthClose"] and w["mouthFunnel"] == 0),
        ("oculus", lambda w: w["PP"] == sum(w.values()) == 1),
        ("vrm0", lambda w: not any(w.values())),
        ("rhubarb", lambda w: w["A"] == 1),
        ("azure", lambda w: w["21"] == 1),
    ],
)
@pytest.mark.parametrize("fps", [30, 60])
def test_each_decoded_closure_shows_in_each_rig(recognizer, speech, rig, shut, fps):
    update = recognizer.lips(rig=rig, fps=fps).push(speech)
    onsets = [event.time for event in update.events if event.viseme == "PP"]
    assert len(onsets) > 8
    assert all(shut(update.frames[int(np.ceil(time * fps - 1e-6))].weights) for time in onsets)


def test_version_1_rigs_open_whole(speech):
    frames = synface.animate(speech, 16_000, rig=FIXTURES / "v1/rig.yaml")
    for frame in frames:
        assert frame.weights["wide"] == pytest.approx(frame.pose["spread"] - frame.pose["rounding"])
    assert min(frame.weights["wide"] for frame in frames) < -0.5
    shapes = synface.animate(speech, 16_000, rig=FIXTURES / "v1/shapes.yaml")
    assert {max(f.weights, key=f.weights.get) for f in shapes} == {
        "shut",
        "narrow",
        "wide",
        "round",
    }


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("weights: {a: {jawe: 1}}", "unknown input 'jawe'; did you mean 'jaw'"),
        ("weigths: {a: {jaw: 1}}", "did you mean 'weights'"),
        ("extend: arkit", "did you mean 'extends'"),
        ("extends: arkitt", "did you mean 'arkit'"),
        ("extends: rig.yaml", "circle"),
        ("weights: {a: {jaw: much}}", "weights.a.jaw must be a number"),
        ("weights: {a: {jaw*jaw*jaw: 1}}", "more than two"),
        ("weights: {a b: {jaw: 1}}", "not an OSC address"),
        ("extends: vrm0\nrename: {A: I}", "its own name"),
        ("extends: vrm0\nosc: {weight: face}", "not an OSC address"),
        ("shapes: {a: [sil]}", "no shape for CH"),
        ("shapes: {a: [Pp]}", "did you mean 'PP'"),
        ("", "either `weights` or `shapes`"),
    ],
)
def test_mistakes_in_a_rig_are_named(recognizer, tmp_path, text, said):
    (tmp_path / "rig.yaml").write_text(text)
    with pytest.raises(synface.SynfaceError, match=said):
        recognizer.lips(rig=tmp_path / "rig.yaml")


def test_a_control_that_differs_only_in_case_draws_a_warning(recognizer, tmp_path):
    (path := tmp_path / "mine.yaml").write_text("extends: arkit\nweights:\n  JawOpen: {jaw: 1}")
    with pytest.warns(synface.SynfaceWarning, match="JawOpen is a new control beside jawOpen"):
        recognizer.lips(rig=path)


def test_a_tab_is_blamed_on_its_own_line(recognizer, tmp_path):
    (path := tmp_path / "mine.yaml").write_text("weights:\n\t\tA: {jaw: 1}\n  B: {jaw: 1}\n")
    with pytest.raises(synface.SynfaceError, match="line 2: indent with spaces"):
        recognizer.lips(rig=path)
