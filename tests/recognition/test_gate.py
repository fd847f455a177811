"""Whose voice moves the mouth: the speaker detector, the threshold, and one decision for all."""

from itertools import pairwise

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import synface
from bench.hard_sounds import espeak, sox
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.detector import BUNDLED_DETECTOR
from synface.recognition.speaker_level import recall, snapshot
from synface.telephony import Call
from synface.training.augment import household
from tests.helpers import DEMO_TEXT, FIXTURES, changes, hear
from tests.scenes import (
    RATE,
    at_level,
    from_afar,
    one_after_another,
    room_tone,
    television,
    then_television,
)


@pytest.fixture(scope="module")
def ungated():
    return synface.Recognizer(config={"gate": 0})


def moving(events, start=0.0):
    """Seconds after `start` that are not at rest."""
    spans = pairwise(events)
    return sum(b.time - a.time for a, b in spans if a.time >= start and a.viseme != "sil")


def jaws(frames, start=0.0):
    return np.array([frame.pose["jaw"] for frame in frames if frame.time >= start])


def perform(recognizer, audio, **options):
    lips = recognizer.lips(rig="pose", **options)
    first, last = lips.push(audio), lips.flush()
    return synface.Update(first.events + last.events, first.frames + last.frames)


@pytest.mark.parametrize("latency", [10, 50, 200, None])
def test_a_television_leaves_the_mouth_at_rest(speech, latency):
    audio, start = then_television(speech)
    gated, followed = (
        perform(synface.Recognizer(latency, config=config), audio) for config in ({}, {"gate": 0})
    )
    assert moving(followed.events, start) > 2
    assert moving(gated.events, start) == 0 and not jaws(gated.frames, start).any()
    assert moving(gated.events) > 0.98 * (moving(followed.events) - moving(followed.events, start))


def test_a_faint_voice_is_ignored_however_dry(recognizer, ungated):
    friend = sox(espeak("en-gb+f3"), "highpass", 200, "lowpass", 5000, "reverb", 40)
    audio, start = one_after_another(at_level(espeak("en-us"), -20), at_level(friend, -50))
    assert jaws(perform(ungated, audio).frames, start).max() > 0.3
    assert not jaws(perform(recognizer, audio).frames, start).any()


def test_creaks_leave_the_mouth_at_rest(recognizer, ungated):
    rng = np.random.default_rng(2**31)  # no seed of training
    audio = at_level(np.hstack([household.creaks(3 * RATE, rng) for _ in range(10)]), -30)
    audio += room_tone(len(audio))
    gated, followed = ((jaws(perform(r, audio).frames) > 0.1).mean() for r in (recognizer, ungated))
    assert gated < 0.05 < followed / 2


@pytest.mark.filterwarnings("ignore::synface.SynfaceWarning")
def test_the_living_face_rests_with_the_mouth(recognizer, speech):
    audio, start = then_television(speech)
    silenced = audio.copy()
    silenced[round(start * RATE) :] = room_tone(len(television()))
    faces = [perform(recognizer, sound, alive=True).frames for sound in (audio, silenced)]
    assert [frame.weights for frame in faces[0]] == [frame.weights for frame in faces[1]]


@pytest.mark.parametrize("config", [{"lips": {"motion": "articulator"}}, {"model": "another"}])
def test_other_models_follow_the_same_speaker(speech, config):
    if "model" in config:
        config = {"model": FIXTURES / "v1/model.synface"}
    audio, start = then_television(speech)
    update = perform(synface.Recognizer(config=config), audio)
    assert not jaws(update.frames, start).any() and jaws(update.frames).max() > 0.1


def test_a_quiet_aside_is_followed(recognizer, ungated, speech):
    audio, start = one_after_another(at_level(speech, -26), at_level(speech, -41))
    assert moving(hear(recognizer, audio), start) > 0.93 * moving(hear(ungated, audio), start) > 4


@pytest.mark.parametrize(("level_db", "drr_db"), [(-15, -6), (-55, 0)])
def test_a_voice_alone_is_followed_loud_or_faint_and_near_or_far(
    recognizer, ungated, speech, level_db, drr_db
):
    for audio in (at_level(speech, level_db), at_level(from_afar(speech, drr_db), level_db)):
        assert moving(hear(recognizer, audio)) > 0.97 * moving(hear(ungated, audio))


def test_a_knock_before_the_first_word_does_not_silence_the_speaker(recognizer, ungated, speech):
    audio, start = one_after_another(room_tone(RATE // 2, level_db=-12), at_level(speech, -40))
    assert moving(hear(recognizer, audio), start) > 0.9 * moving(hear(ungated, audio), start)


def test_it_recovers_when_the_gain_is_turned_down(recognizer, ungated, speech):
    loud, _ = one_after_another(at_level(speech, -20))
    audio, start = np.concatenate([loud, loud / 10, loud / 10]), 2 * len(loud) / RATE
    assert moving(hear(recognizer, audio), start) > 0.95 * moving(hear(ungated, audio), start)


def test_a_remembered_level_ignores_a_television_before_the_first_word(recognizer, speech):
    def following(audio, saved=None):
        lips = pipeline_of(recognizer).lips(RATE)
        if saved:
            recall(lips.engine.speaker, saved)
        return moving(lips.push(audio).events), snapshot(lips.engine.speaker)

    user, _ = one_after_another(at_level(speech, -26))
    spoken, saved = following(user)
    assert -26 < saved.speech_db < -16
    for zeros in (0, RATE):  # which a device may give while it starts
        other = np.pad(one_after_another(television())[0], (zeros, 0))
        assert following(other, saved)[0] < 0.2 * following(other)[0]
    assert following(user / 20, saved)[0] > 0.9 * spoken  # the gain has changed since


def test_a_call_remembers_its_speaker_through_a_gap(recognizer, speech):
    user, _ = one_after_another(at_level(speech, -26))
    other, _ = one_after_another(television())
    call = Call(recognizer, codec="pcm16le", sample_rate=RATE)
    assert moving(call.feed((user * 32768).astype("<i2").tobytes()).events) > 4
    call.gap(5)
    later = call.feed((other * 32768).astype("<i2").tobytes())
    assert {event.viseme for event in later.events} <= {"sil"}


def test_a_flush_forgets_the_speaker(recognizer, speech):
    for stream in (recognizer.stream(), recognizer.lips()):
        stream.push(at_level(speech, -15))
        stream.flush()
        quiet = at_level(from_afar(speech), -50)
        events = getattr(found := stream.push(quiet), "events", found)
        assert [e.phone for e in events] == [e.phone for e in recognizer.stream().push(quiet)]


def test_a_higher_gate_is_stricter(speech):
    levels = (-30, -34, -38)
    others = [at_level(from_afar(speech[:48_000], 3), level) for level in levels]
    audio, _ = one_after_another(at_level(speech, -26), *others)
    gates = (0, 0.5, 0.8, 1)
    seconds = [moving(hear(synface.Recognizer(config={"gate": gate}), audio)) for gate in gates]
    assert seconds == sorted(seconds, reverse=True) and seconds[0] > seconds[-1] > 4


@pytest.mark.parametrize("gate", [0, 0.8])
def test_nothing_under_the_threshold_moves_the_mouth(ungated, speech, gate):
    audio, start = one_after_another(at_level(speech, -20), at_level(speech, -55))
    update = perform(synface.Recognizer(config={"threshold_db": -38, "gate": gate}), audio)
    assert not jaws(update.frames, start).any() and moving(update.events, start) == 0
    assert moving(update.events) > 0.95 * moving(hear(ungated, speech))


def test_a_script_overrules_the_detector_but_not_the_threshold(command, tmp_path, speech):
    far = at_level(from_afar(speech), -48)
    audio, _ = one_after_another(at_level(speech, -26), far)
    soundfile.write(take := tmp_path / "take.wav", audio, RATE)
    (script := tmp_path / "script.txt").write_text(f"{DEMO_TEXT} {DEMO_TEXT}")

    def last_movement(*options):
        code, out, _ = command("export", take, "-f", "csv", "--rig", "pose", *options)
        rows = np.loadtxt(out.splitlines()[1:], delimiter=",")
        assert code == 0
        return rows[rows[:, 1] > 0.1, 0].max()

    first_end = 1.5 + len(speech) / RATE
    assert last_movement() < first_end
    assert last_movement("-d", script) > len(audio) / RATE - 2
    assert last_movement("-d", script, "--threshold", -33) < first_end


@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, 150_000), max_size=12))
def test_how_the_audio_is_cut_up_changes_nothing(recognizer, speech, cuts):
    audio, _ = one_after_another(at_level(speech[:48_000], -26), television(-36))
    stream = recognizer.stream()
    events = [event for part in np.split(audio, sorted(cuts)) for event in stream.push(part)]
    assert changes(events + stream.flush()) == changes(hear(recognizer, audio))


@pytest.mark.parametrize(
    ("config", "said"),
    [
        ({"gate": 80}, "gate must be 0 to 1"),
        ({"threshold_db": 40}, "threshold_db must be -100 to 0"),
        ({"threshold_db": "-40 dB"}, "leave out the unit"),
        ({"detector": FIXTURES / "v1/model.synface"}, "not a speaker detector"),
        ({"model": BUNDLED_DETECTOR}, "not a synface model"),
    ],
)
def test_a_wrong_setting_is_named(config, said):
    with pytest.raises(synface.SynfaceError, match=said):
        synface.Recognizer(config=config)


def test_a_detector_of_version_1_opens(speech):
    recognizer = synface.Recognizer(config={"detector": FIXTURES / "v1/small.detector"})
    assert moving(hear(recognizer, speech)) > 4
