"""A take that is exported, corrected as in Praat, and exported again."""

import json

import pytest
from praatio import textgrid

from synface._support.bundled import DEMO


@pytest.fixture
def take(command, clip, tmp_path):
    assert command("export", clip, "-o", path := tmp_path / "take.TextGrid")[0] == 0
    return path


def relabel_longest_phone(path, label):
    grid = textgrid.openTextgrid(path, True)
    tier = grid.getTier("phones")
    longest = max((e for e in tier.entries if e.label != "SIL"), key=lambda e: e.end - e.start)
    entries = [e._replace(label=label) if e == longest else e for e in tier.entries]
    grid.replaceTier("phones", tier.new(entries=entries))
    grid.save(str(path), "short_textgrid", True)
    return longest


def phones(out):
    return [(line["time"], line["phone"]) for line in map(json.loads, out.splitlines())]


def test_an_untouched_take_comes_back_the_same(command, clip, take):
    assert phones(command("export", clip, "-d", take)[1]) == phones(command("export", clip)[1])


def test_an_edit_reaches_the_events_and_the_weights(command, clip, take):
    edited = relabel_longest_phone(take, "M")
    assert (edited.start, "M") in phones(command("export", clip, "-d", take)[1])

    def closure(*options):
        rows = command("export", clip, "-f", "csv", "--rig", "pose", "--fps", 100, *options)[1]
        return float(rows.splitlines()[1 + round(50 * (edited.start + edited.end))].split(",")[2])

    assert closure() < 0.5 and closure("-d", take) == 1


def test_an_unknown_label_is_named_with_its_time(command, clip, take):
    edited = relabel_longest_phone(take, "XY")
    code, out, err = command("export", clip, "-d", take)
    assert (code, out) == (1, "") and "'XY'" in err and f"{edited.start:.2f} s" in err


def test_another_recordings_labels_are_refused(command, take, tmp_path):
    code, _, err = command("export", DEMO, "-d", take, "-o", tmp_path / "a.tsv")
    assert code == 1 and "ends at 1.85 s" in err and not (tmp_path / "a.tsv").exists()
