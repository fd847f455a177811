"""The living face, through the public interface."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import synface
from synface.audio.resampler import resample
from synface.evaluation.vowels import synthetic_vowel
from tests.helpers import changes, hear, track

TURNS = "headYaw", "headPitch", "headRoll"


def animate(recognizer, samples, rig="pose", fps=100, alive=True, cuts=()):
    stream = recognizer.lips(rig=rig, fps=fps, alive=alive)
    frames = [frame for part in np.split(samples, cuts) for frame in stream.push(part).frames]
    frames += stream.flush().frames
    return {name: np.array([frame.weights[name] for frame in frames]) for name in frames[0].weights}


def blinks(lids):
    """Each one's first frame and the one after its last."""
    return np.flatnonzero(np.diff(lids > 0, prepend=0, append=0)).reshape(-1, 2)


@pytest.fixture(scope="module")
def talk(speech):
    return np.tile(np.r_[speech, np.zeros(8_000, np.float32)], 8)


@pytest.fixture(scope="module")
def face(recognizer, talk):
    return animate(recognizer, talk)


@pytest.mark.parametrize("rig", ["arkit", "oculus", "vrm1"])
def test_it_is_off_unless_asked_for_and_leaves_the_mouth_alone(recognizer, speech, rig):
    plain, living = (animate(recognizer, speech, rig, 60, alive) for alive in (None, True))
    assert not plain.keys() & {*TURNS} and list(living)[: len(plain)] == list(plain)
    assert all(np.array_equal(living[name][: len(w)], w) for name, w in plain.items())
    assert rig != "arkit" or len(living) == 52 + len(TURNS)


def test_blinks_are_uneven_at_a_human_rate_and_end_phrases(recognizer, face, talk):
    starts = blinks(face["blink"])[:, 0]
    gaps, minutes = np.diff(starts), len(talk) / 16_000 / 60
    assert 18 < len(starts) / minutes < 36 and gaps.std() > 0.3 * gaps.mean()
    silent = animate(recognizer, 0 * talk)
    assert 10 < len(blinks(silent["blink"])) / minutes < 25 and np.ptp(silent["headPitch"]) > 0.02
    is_pause = track(changes(hear(recognizer, talk)), len(face["blink"])) == "sil"
    assert is_pause[starts].mean() > 1.5 * is_pause.mean()


@pytest.mark.parametrize("fps", [24, 25, 29.97, 60, 144])
def test_each_blink_shuts_fully(recognizer, talk, fps):
    lids = animate(recognizer, talk[:640_000], fps=fps)["blink"]
    whole = [lids[start:end].max() for start, end in blinks(lids) if end < len(lids) - 1]
    assert len(whole) > 8 and min(whole) == 1


def test_the_gaze_holds_its_target_while_the_head_moves(face):
    for eyes, head in ("gazeYaw", "headYaw"), ("gazePitch", "headPitch"):
        steps = 30 * np.abs(np.diff(face[eyes] + face[head]))
        assert (steps < 0.005).mean() > 0.85 and steps.max() > 1


def test_the_head_moves_smoothly_by_a_few_degrees(face):
    for name in TURNS:
        degrees = 30 * face[name][:-50]
        assert 0.7 < degrees.std() < 4 and np.abs(degrees).max() < 12
        power = np.abs(np.fft.rfft(degrees - degrees.mean())) ** 2
        assert power[np.fft.rfftfreq(len(degrees), 0.01) > 3].sum() < 0.03 * power.sum()


def test_brows_and_head_rise_with_the_voice_whatever_its_level(recognizer, speech):
    higher = 2 * resample(speech, 20_000, 16_000)
    for gain in (1, 0.05):
        face = animate(recognizer, np.float32(gain) * np.r_[speech, higher[:48_000]])
        usual, raised = slice(300, len(speech) // 160), slice(len(speech) // 160 + 50, -50)
        assert face["brows"][raised].mean() > face["brows"][usual].mean() + 0.1
        assert face["headPitch"][raised].mean() > face["headPitch"][usual].mean()


@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, 60_000), max_size=12), end=st.integers(30_000, 60_000))
def test_cuts_do_not_matter_and_the_end_is_at_rest(recognizer, speech, cuts, end):
    whole, cut = (animate(recognizer, speech[:end], cuts=at) for at in ((), sorted(cuts)))
    assert all(np.array_equal(whole[name], cut[name]) for name in whole)
    assert not any(weights[-1] for weights in whole.values())


def test_cuts_do_not_matter_with_no_limit_to_the_look_ahead(talk):
    patient, cuts = synface.Recognizer(None), range(777, 400_000, 777)
    whole, cut = (animate(patient, talk[:400_000], cuts=at) for at in ((), cuts))
    assert all(np.array_equal(whole[name], cut[name]) for name in whole)


def test_speech_bares_no_gums(recognizer, speech):
    weights = animate(recognizer, speech, "arkit", alive=False)
    assert 0.2 < max(weights[n].max() for n in weights if "LowerDown" in n or "UpperUp" in n) < 0.6


def test_laughs_and_shouts_show_and_speech_sets_off_neither(recognizer, face):
    assert not (face["laugh"].any() or face["shout"].any())
    vowel = synthetic_vowel("aa", 220)
    pulses = (0.05 + np.sin(np.arange(len(vowel)) * np.pi * 5 / 16_000) ** 2).astype(np.float32)
    laughing, shouting = (
        animate(recognizer, x, "arkit") for x in (pulses * vowel, synthetic_vowel("aa", 440))
    )
    assert laughing["cheekSquintLeft"].max() > 0.7 and laughing["eyeSquintRight"].max() > 0.6
    assert shouting["eyeWideLeft"].max() > 0.6 and shouting["browInnerUp"].max() > 0.6


def test_it_adds_no_delay(recognizer, speech):
    streams = [recognizer.lips(fps=100, alive=alive) for alive in (False, True)]
    for block in np.split(speech[:16_000], 100):
        assert len({len(stream.push(block).frames) for stream in streams}) == 1


def test_strengths_and_seed(speech, recognizer):
    def face(**settings):
        return animate(synface.Recognizer(config={"face": settings}), speech)

    usual, calm = face(), face(head=0.5, eyes=0)
    assert calm["headYaw"] == pytest.approx(usual["headYaw"] / 2, abs=1e-6)
    assert not (calm["blink"].any() or calm["gazeYaw"].any() or calm["brows"].any())
    assert not np.allclose(face(seed=1)["headYaw"], usual["headYaw"])


def test_a_users_rig_has_the_new_inputs(recognizer, speech, tmp_path, face):
    (rig := tmp_path / "ears.yaml").write_text("weights: {jaw: {jaw: 1}, ears: {brows: 0.5}}")
    ears = animate(recognizer, speech, rig)["ears"][:500]
    assert ears.max() > 0.1 and ears == pytest.approx(face["brows"][:500] / 2)
