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


def saved_grid(path, name, labels):
    """A TextGrid as long as `clip`, whose one tier has these labels in equal intervals."""
    step = 1.85 / len(labels)
    entries = [(n * step, (n + 1) * step, label) for n, label in enumerate(labels)]
    grid = textgrid.Textgrid()
    grid.addTier(textgrid.IntervalTier(name, entries, 0, entries[-1][1]))
    grid.save(str(path), "long_textgrid", True)
    return path


@pytest.mark.parametrize(
    "labels", ["spn M AY1 T UW0 CH OW2 sil", "spn mʲ aj tʰ ʉː tʃ ow sil"], ids=["ARPAbet", "IPA"]
)
def test_the_montreal_forced_aligners_labels(command, clip, tmp_path, labels):
    grid = saved_grid(tmp_path / "a.TextGrid", "Anna - phones", labels.split())
    found = [phone for _, phone in phones(command("export", clip, "-d", grid)[1])]
    assert found == "SIL M AY T UW CH OW SIL".split()


def test_a_textgrid_of_words_alone_is_a_script(command, clip, tmp_path):
    grid = saved_grid(tmp_path / "a.TextGrid", "words", ["before", "we", "begin"])
    assert '"word": "begin"' in command("export", clip, "-d", grid)[1]


@pytest.mark.parametrize("suffix", ["tsv", "json", "xml"])
def test_cues_come_back_as_they_are(command, clip, tmp_path, suffix):
    assert command("export", clip, "-o", cues := tmp_path / f"a.{suffix}")[0] == 0
    assert command("export", clip, "--cues", cues, "-f", suffix)[1] == cues.read_text()


def test_edited_cues_reach_every_rig(command, clip, tmp_path):
    (cues := tmp_path / "a.tsv").write_text("Time;Shape\n0;x\n0,5;D\n0,52;A\n1;F\n1,85;X\n")
    out = command("export", clip, "--cues", cues, "-f", "tsv", "--rig", "preston-blair")[1]
    assert out.split() == "0.00 rest 0.50 AI 0.52 MBP 1.00 U 1.85 rest".split()
    options = "-f", "csv", "--rig", "pose", "--fps", 10
    rows = command("export", clip, "--cues", cues, *options)[1].splitlines()[1:]
    jaw, closure, rounding = zip(*(map(float, row.split(",")[1:4]) for row in rows), strict=True)
    assert jaw[2] == 0 and closure[7] == 1 and rounding[14] > 0.8


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0\tX\n0.5\tQ\n1.85\tX", "line 2, at 0.50 s: unknown shape 'Q'"),
        ("0\tX\n0.5\tA\n0.4\tB\n1.85\tX", "line 3 starts at 0.40 s"),
        ("0\tX\n2\tA\n2.1\tX", "what starts at 2.00 s lies beyond"),
        ("0\tX\nsoon\tA", "line 2 is not a time"),
        ('{"mouthCues": [{"start": 0, "value": "A"}]}', "cue 1 needs"),
        ('<a><mouthCue start="-1" end="1">A</mouthCue></a>', "cue 1: '-1' is not a time"),
        ("", "no cues"),
    ],
)
def test_a_mistake_in_cues_is_named_with_its_place(command, clip, tmp_path, text, cause):
    (cues := tmp_path / "a.txt").write_text(text)
    code, out, err = command("export", clip, "--cues", cues, "-f", "tsv")
    assert (code, out) == (1, "") and cause in err
