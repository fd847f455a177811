"""`synface lipread` and `synface confusable`, with the bundled models."""

import json
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
import soundfile

import synface
from synface._support.bundled import DEMO, DEMO_SCRIPT
from synface.audio.files import read_speech
from synface.cli.main import main
from synface.words.acoustics import AcousticModel
from synface.words.alphabet import PHONE_NAMES
from synface.words.dictionary import cmudict
from synface.words.face_files import read_face_file
from synface.words.lexicon import split_words
from synface.words.lip_reader import force_align

SAID = split_words(DEMO_SCRIPT.read_text())
DECOYS = {
    "begin": "stop", "move": "sit", "closer": "away", "mouth": "eyes", "five": "two",
    "purple": "green", "balloons": "kites", "shop": "lake", "leaves": "bombs", "moon": "sky",
}  # fmt: skip


@pytest.fixture
def run(capsys):
    def call(*arguments, code=0):
        assert main([str(argument) for argument in arguments]) == code
        captured = capsys.readouterr()
        return captured.err if code else [line.split("\t") for line in captured.out.splitlines()]

    return call


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("words")
    for name in ("tsv", "json", "xml", "dat", "csv"):
        rig = ["--rig", "pose"] * (name == "csv")
        assert (
            main(["export", str(DEMO), "--format", name, "-o", f"{folder}/face.{name}", *rig]) == 0
        )
    choices = (f"({DECOYS[word]} | {word})" if word in DECOYS else word for word in SAID)
    (folder / "grammar.txt").write_text(" ".join(choices))
    (folder / "words.txt").write_text("\n".join(sorted({*SAID, *DECOYS.values()})))
    (folder / "examples.txt").write_text(f"{' '.join(SAID)}\n{' '.join(DECOYS.values())}\n")
    return folder


@pytest.mark.parametrize("name", [DEMO, "face.csv", "face.tsv"])
def test_lipread_picks_the_spoken_words_of_a_grammar(run, files, name):
    ((text,),) = run("lipread", files / name, "--grammar", files / "grammar.txt")
    assert len(set(text.split()) & set(DECOYS)) >= 8  # of 10; a coin gets this once in 18


def test_a_bigram_helps_a_bare_word_list(run, files):
    def pairs_right(*options):
        words = run("lipread", DEMO, "--words", files / "words.txt", *options)[0][0].split()
        return len(set(pairwise(words)) & set(pairwise(SAID)))

    assert len(SAID) / 3 < pairs_right() <= pairs_right("--bigram", files / "examples.txt")


def test_the_cue_formats_read_alike_and_each_line_names_its_file(run, files):
    paths = [files / f"face.{name}" for name in ("tsv", "json", "xml")]
    rows = run("lipread", *paths, "--words", files / "words.txt")
    assert rows == [[str(path), rows[0][1]] for path in paths]


def test_a_pose_from_a_european_spreadsheet_reads_the_same(files, tmp_path):
    text = (files / "face.csv").read_text().replace(",", ";").replace(".", ",").upper()
    (tmp_path / "pose.csv").write_text(f"My take\n{text};;\n", "utf-16", newline="\r\n")
    names, paths = ["jaw", "closure"], (files / "face.csv", tmp_path / "pose.csv")
    assert np.array_equal(*(read_face_file(path, names).track(names) for path in paths))


@pytest.mark.parametrize("seconds", [0, 2])
def test_silence_holds_no_words(run, files, tmp_path, seconds):
    soundfile.write(tmp_path / "quiet.wav", np.zeros(16_000 * seconds), 16_000)
    (tmp_path / "still.tsv").write_text(f"0.00\tX\n{seconds}.00\tX\n")
    rows = run("lipread", *tmp_path.iterdir(), "--grammar", files / "grammar.txt")
    assert [text for _, text in rows] == ["", ""]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.00\tX\n61.00\tX\n", "more than 60 s"),
        ("0.00\tX\n0.50\tQ\n1.00\tX\n", "line 2: 'Q' is not a Rhubarb shape"),
        ("#N/A\tA\n0.50\tX\n", "line 1, time: '#N/A' is not a number"),
        ("0.50\tX\n0.20\tA\n", "line 2: times must rise"),
        ("time,jawOpen,note\n0,0,good\n", "lacks jaw, closure"),
        ("time,jaw,closure\n0,nan,0\n", "line 2, jaw: 'nan' is not a number"),
        ("MohoSwitch1\n1 X\n", "frame rate"),
        ('{"time": 0, "phone": "P"}\n', "not Rhubarb's JSON"),
        ("", "neither cues nor"),
    ],
)
def test_lipread_names_what_is_wrong_with_a_file(run, files, tmp_path, content, message):
    (tmp_path / "face.txt").write_text(content)
    assert message in run("lipread", tmp_path / "face.txt", "--words", files / "words.txt", code=1)


def test_a_channel_must_suit_the_file(run, files):
    words = ("--words", files / "words.txt")
    assert "reads a face" in run("lipread", DEMO, *words, "--channel", "lips", code=1)
    assert "for audio" in run("lipread", files / "face.csv", *words, "--channel", "ear", code=1)


def test_pat_looks_like_bat_and_mat(run):
    rows = run("confusable", "PAT", "--channel", "lips", "--top", 10)[1:]
    assert {"bat", "mat"} <= {word for row in rows for word in row[1].split(", ")}
    assert len(rows) == 10
    assert sorted(rows, key=lambda row: float(row[0])) == rows


def test_a_phrase_is_taken_for_words_with_other_boundaries(run):
    assert "ice cream" in [row[1] for row in run("confusable", "I scream", "--top", 5)]


def test_lips_and_ear_disagree_about_a_list(run, tmp_path):
    (tmp_path / "list.txt").write_text("mall\nshoe\npall\nfifteen\n")
    ear, lips = (
        run("confusable", "--words", tmp_path / "list.txt", "--channel", name)
        for name in ("ear", "lips")
    )
    assert set(lips[2][1:]) == {"mall", "pall"}
    assert float(lips[0][1]) < float(ear[0][1])
    assert float(run("confusable", "shoe", "fifteen", "--channel", "lips")[0][1]) > 99


def test_an_unknown_word_is_named_and_can_be_spelled_out(run):
    assert "'zatt'" in run("confusable", "zatt", code=1)
    assert any("sat" in row[1].split(", ") for row in run("confusable", "zatt = Z AE T"))


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    """The bundled clip, aligned with its text, as if three people had said it."""
    words = force_align(
        AcousticModel().hmm_costs(read_speech(DEMO)), [cmudict()[w][0] for w in SAID]
    )
    phones, at = [], 0
    for phone, start, end in (timed for word in words for timed in word):
        phones += [["SIL", at, start]] * (start > at) + [[PHONE_NAMES[phone], start, end]]
        at = end
    spans = [[text, word[0].start, word[-1].end] for text, word in zip(SAID, words, strict=True)]
    clips = [{"id": name, "audio": str(DEMO), "phones": phones, "words": spans} for name in "abc"]
    path = tmp_path_factory.mktemp("corpus") / "clips.jsonl"
    path.write_text("\n".join(map(json.dumps, clips)))
    return path


def test_a_channel_learned_for_another_rig_reads_its_exports(run, files, manifest, tmp_path):
    recipe, channel, face = (tmp_path / name for name in ("r.yaml", "my.confusions", "face.csv"))
    recipe.write_text("rig: arkit\ncontext: combined\n")
    run("confusable", "--learn", manifest, "--recipe", recipe, "-o", channel)
    run("export", DEMO, "--format", "csv", "--rig", "arkit", "-o", face)
    grammar = ("--grammar", files / "grammar.txt")
    assert "learn a channel" in run("lipread", face, *grammar, code=1)
    assert run("lipread", face, *grammar, "--channel", channel) == [[" ".join(SAID)]]


def test_a_channel_learned_from_recognised_words_ranks(run, files, manifest, tmp_path):
    (tmp_path / "r.yaml").write_text("recognised: words\ndiscriminative_rounds: 1\n")
    run("confusable", "--learn", manifest, "--recipe", tmp_path / "r.yaml", "-o", tmp_path / "my")
    rows = run("confusable", "mood", "--words", files / "words.txt", "--channel", tmp_path / "my")
    assert {row[1] for row in rows[1:3]} == {"moon", "move"}


def test_the_live_path_imports_none_of_it():
    program = (
        "import sys, synface, synface.cli.live, synface.cli.export; synface.animate([0.0], 16000);"
        "print([m for m in sys.modules if m.startswith(('synface.words', 'kaldifst', 'pocket'))])"
    )
    root = synface.__path__[0] + "/.."
    assert subprocess.check_output([sys.executable, "-c", program], cwd=root).strip() == b"[]"
