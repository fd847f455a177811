from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import synface
from synface.animation.lips import pose
from synface.animation.lips.animator import RigView
from synface.animation.lips.frames import MOUTH_SIZE, Frame, extend
from synface.animation.lips.passes import make_passes, move_mouth
from synface.animation.lips.rigs import load_rig
from synface.animation.lips.sampler import make_sampler, max_output_frames, sample
from synface.animation.lips.track import make_track
from synface.pipeline.configuration import LipSettings
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.decided import OUTLOOK, make_frames


def mouth(recognizer, script, fps=100, **settings):
    """The channels of each frame for a perfectly heard script such as "AA:10 P:3"."""
    setup, lips = pipeline_of(recognizer).setup, LipSettings(**settings)
    phones, states, onsets = setup.model.header.phones, [], []
    for phone, frames in (item.split(":") for item in script.split()):
        onsets.append(len(states))
        states += [3 * phones.index(phone) + 3 * t // int(frames) for t in range(int(frames))]
    decided = make_frames(len(states), 3 * len(phones))
    decided.states[:], decided.confidences[:], decided.is_onset[onsets] = states, 1, True
    ahead = np.arange(len(states))[:, None] + np.minimum(OUTLOOK, 4)
    decided.outlook[:] = np.eye(3 * len(phones))[np.take(states, ahead, mode="clip")]
    decided.count = len(states)
    passes = make_passes(pipeline_of(recognizer).animator().shapes, lips, 50)
    track = make_track(len(states))
    mouths = np.zeros((max_output_frames(len(states), fps), MOUTH_SIZE))
    move_mouth(passes, decided, track)
    count = sample(make_sampler(passes.contacts, fps, lips.intensity), decided, track, mouths)
    frames = mouths[:count]
    return dict(zip(pose.CHANNELS, frames.T, strict=False))


@given(
    st.integers(20, 30),
    st.integers(1, 4),
    st.sampled_from([12, 24, 30, 60, 144]),
    st.floats(0, 5),
    st.floats(0, 500),
    st.floats(0, 2),
    st.sampled_from([("P", "closure"), ("M", "closure"), ("V", "lip_to_teeth")]),
)
def test_nothing_swallows_a_contact(
    recognizer, before, length, fps, smoothing, hold, intensity, sound
):
    script = f"AA:{before} {sound[0]}:{length} AA:20"
    frames = mouth(
        recognizer, script, fps, smoothing=smoothing, min_hold_ms=hold, intensity=intensity
    )
    assert frames[sound[1]][int(np.ceil(before * fps / 100 - 1e-6))] == 1


def test_a_closure_is_not_kept_waiting_behind_a_bite(recognizer):
    frames = mouth(recognizer, "AA:21 F:1 P:1 AA:20", 30)
    assert (frames["closure"][7], frames["lip_to_teeth"][8]) == (1, 1)


def test_diphthongs_glide(recognizer):
    out, high = mouth(recognizer, "SIL:5 AW:45"), mouth(recognizer, "SIL:5 AY:45")
    assert out["rounding"][12] < 0.1 < 0.45 < out["rounding"][-1]
    assert high["jaw"][12] > high["jaw"][-1] + 0.1
    assert high["aa"][12] > 0.7 < high["ih"][-1]


def test_tongue_sounds_take_their_lips_from_their_neighbours(recognizer):
    assert mouth(recognizer, "UW:20 T:6 UW:20")["rounding"][20:26].min() > 0.6
    assert mouth(recognizer, "IY:20 T:6 IY:20")["spread"][20:26].min() > 0.5


def test_rounding_is_anticipated(recognizer):
    assert mouth(recognizer, "S:20 UW:20")["rounding"][19] > 0.4


def test_a_short_pause_holds_and_a_long_one_rests(recognizer):
    jaw = mouth(recognizer, "AA:20 SIL:50")["jaw"]
    assert jaw[30] > 0.9 * jaw[19]
    assert jaw[36] > jaw[44] > jaw[52] > 0
    assert not jaw[56:].any()


def test_the_jaw_opens_faster_than_it_closes(recognizer):
    steps = np.diff(mouth(recognizer, "DH:30 AA:30 DH:30", smoothing=4)["jaw"][20:])
    assert steps.max() > -1.1 * steps.min()


def test_settings(recognizer):
    script = "SIL:5 AA:12 IY:4 AA:12 UW:12 AA:12"
    plain = mouth(recognizer, script)
    np.testing.assert_allclose(
        mouth(recognizer, script, intensity=0.5)["jaw"], plain["jaw"] / 2, atol=1e-6
    )
    steps = [
        np.abs(np.diff(m["rounding"])).max()
        for m in (plain, mouth(recognizer, script, smoothing=4))
    ]
    assert steps[1] < 0.7 * steps[0]
    assert mouth(recognizer, script, min_hold_ms=220)["ih"].max() < 0.05 < 0.5 < plain["ih"].max()


def test_loudness_counts_against_the_speakers_own_level(speech):
    def jaw(audio):
        return np.array([f.pose["jaw"] for f in synface.animate(audio, 16_000, fps=100)][:1100])

    usual, dropped = jaw(speech), speech.copy()
    dropped[96_000:] *= 0.25
    assert jaw(speech / 4).mean() == pytest.approx(usual.mean(), rel=0.05)
    assert jaw(dropped)[600:750].mean() < 0.92 * usual[600:750].mean()


@given(
    st.lists(st.integers(0, 30_000), max_size=20),
    st.sampled_from([24, 29.97, 100, 240]),
    st.sampled_from([20, 50, None]),
)
def test_live_frames_are_those_of_animate(speech, cuts, fps, latency):
    audio, live = speech[6_000:36_111], synface.Update()
    stream = synface.Recognizer(latency).lips(16_000, rig="arkit", fps=fps)
    for update in [*map(stream.push, np.split(audio, sorted(cuts))), stream.flush()]:
        extend(live, update)
    assert live.frames == synface.animate(audio, 16_000, rig="arkit", fps=fps, latency_ms=latency)
    assert [frame.time for frame in live.frames] == [k / fps for k in range(len(live.frames))]
    assert abs(len(live.frames) - len(audio) / 16_000 * fps) <= 2 + fps / 100
    assert [(s.start, s.phone) for s in live.segments] == [(e.time, e.phone) for e in live.events][
        : len(live.segments)
    ]
    assert all(a.end == b.start for a, b in pairwise(live.segments))
    assert live.segments[-1].end == len(audio) / 16_000


def test_a_frame_needs_no_more_audio_than_the_latency(recognizer, speech):
    stream = recognizer.lips(fps=100)
    for end in range(160, 16_000, 160):
        for frame in stream.push(speech[end - 160 : end]).frames:
            assert end / 16_000 - frame.time == pytest.approx(0.05)


def test_viseme_weights_follow_the_events(recognizer, speech):
    update = recognizer.lips(fps=100).push(speech)
    strongest = [max(frame.weights, key=frame.weights.get) for frame in update.frames]
    spoken = [s for s in update.segments if s.viseme != "sil" and s.end - s.start > 0.055]
    assert (
        np.mean([s.viseme in strongest[round(s.start * 100) : round(s.end * 100)] for s in spoken])
        > 0.9
    )
    assert [sum(frame.weights.values()) for frame in update.frames] == pytest.approx(
        [1] * len(strongest), abs=0.15
    )


@pytest.mark.parametrize("latency", [20, 50, None])
def test_only_a_th_shows_the_tongue(speech, latency):
    stream = synface.Recognizer(latency).lips(rig="pose", fps=100)
    extend(update := stream.push(speech), stream.flush())
    ths = [(s.start - 0.15, s.end + 0.25) for s in update.segments if s.viseme == "TH"]
    shown = [frame.time for frame in update.frames if frame.weights["tongue"] > 0.68]
    assert shown and all(any(start <= time <= end for start, end in ths) for time in shown)


def test_the_teeth_meet_on_s_and_sh_and_stay_close_on_ee(recognizer):
    view, jaws = RigView(load_rig("arkit"), pipeline_of(recognizer).setup), {}
    for phone in ("S", "SH", "IY", "AA"):
        channels = [row[27] for row in mouth(recognizer, f"AH:20 {phone}:14 AH:20").values()]
        frame = Frame(0, {}, (channels + [0] * MOUTH_SIZE)[:MOUTH_SIZE])
        jaws[phone] = view.weights(frame)["jawOpen"]
    assert max(jaws["S"], jaws["SH"]) <= 0.08 and jaws["IY"] <= jaws["AA"] / 2 >= 0.15


@pytest.mark.parametrize("latency", [50, None])
def test_a_drawn_shape_keeps_its_hold_even_where_it_glides(speech, latency):
    frames = synface.animate(
        speech, 16_000, "rhubarb", 100, latency, config={"lips": {"min_hold_ms": 80}}
    )
    shapes = (max(frame.weights, key=frame.weights.get) for frame in frames)
    runs = [(shape, len(list(run))) for shape, run in groupby(shapes)]
    assert all(length >= 8 or {a, b} & {"A", "G"} for (a, length), (b, _) in pairwise(runs[1:-1]))


def test_the_greatest_intensity_is_still_a_possible_mouth(speech):
    frames = synface.animate(speech, 16_000, config={"lips": {"intensity": 2}})
    assert max(sum(frame.weights.values()) for frame in frames) < 1.001
