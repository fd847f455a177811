import json
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synface._support.bundled import DEMO
from synface.export.cue_timing import CueTiming, Sound

RUNS = st.lists(st.tuples(st.sampled_from("ABCDGX"), st.integers(1, 25)), min_size=1, max_size=150)


def timed(runs, fps=100, hold=0.0):
    times = np.cumsum([0, 30, *(length for _, length in runs), 99]) / 100
    timing = CueTiming(fps, frozenset("AG"), {"A": {"D": "C"}, "X": {"D": "C"}}, hold, "X")
    return times, list(timing.make_cues(map(Sound, times, ["X", *(s for s, _ in runs), "X", None])))


@given(RUNS, st.sampled_from([12, 24, 29.97, 100]), st.sampled_from([0, 0.08, 0.2]))
def test_cues_fill_the_time_and_keep_the_hold(runs, fps, hold):
    times, cues = timed(runs, fps, hold)
    assert (cues[0].start, cues[-1].end) == (0, int(times[-1] * fps + 1e-6))
    assert all(a.end == b.start and a.shape != b.shape for a, b in pairwise(cues))
    assert all(c.length >= max(1, hold * fps * (c.shape not in "AG") - 1e-6) for c in cues)
    assert not {("A", "D"), ("X", "D")} & {(a.shape, b.shape) for a, b in pairwise(cues)}


@given(RUNS, st.sampled_from([0, 0.2]))
def test_no_contact_is_lost(runs, hold):
    times, cues = timed(runs, hold=hold)
    shown = "".join(cue.shape * cue.length for cue in cues)
    for (shape, length), start in zip(runs, np.round(100 * times[1:]).astype(int), strict=False):
        assert shape not in "AG" or shape in shown[start - 8 : start + length + 5]


def test_a_shape_comes_early_flicker_goes_and_the_mouth_opens_by_steps():
    _, cues = timed([("A", 8), ("D", 20), ("B", 2), ("C", 15)])
    assert [(cue.start, cue.shape) for cue in cues] == [
        (0, "X"),
        (28, "A"),
        (36, "C"),
        (41, "D"),
        (56, "C"),
        (73, "X"),
    ]


@pytest.mark.parametrize(("options", "least"), [("--fps 12", 1 / 12), ("--min-hold 80", 0.08)])
def test_exported_cues_take_the_rate_and_the_hold(command, options, least):
    cues = json.loads(command("export", DEMO, "-f", "json", *options.split())[1])["mouthCues"]
    lengths = [c["end"] - c["start"] for c in cues if "fps" in options or c["value"] not in "AG"]
    assert min(lengths) > least - 0.005 and len(cues) > 40


def test_a_long_hold_is_broken_where_the_sound_changes():
    timing = CueTiming(100, frozenset("AG"), rest="X")
    run = [
        Sound(0.02, "B"),
        Sound(0.22, "B", "C"),
        Sound(0.3, "B"),
        Sound(0.52, "X"),
        Sound(9, None),
    ]
    assert [(c.start, c.shape) for c in timing.make_cues(run)] == [
        (0, "B"), (20, "C"), (28, "B"), (50, "X"),
    ]  # fmt: skip
    one_sound = [Sound(0.02, "B", "C"), Sound(0.92, "X"), Sound(9, None)]
    assert [cue.shape for cue in timing.make_cues(one_sound)] == ["B", "X"]


def test_the_demo_never_freezes(command):
    cues = json.loads(command("export", DEMO, "-f", "json")[1])["mouthCues"]
    assert max(cue["end"] - cue["start"] for cue in cues if cue["value"] == "B") < 0.36
