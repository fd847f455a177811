"""The teacher in the product. Whisper's encoder comes from the hub."""

import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import yaml

import synface
from synface._support.bundled import DEMO
from synface.errors import SynfaceError
from synface.evaluation.manifest import read_manifest
from synface.evaluation.scoring import recognise
from synface.pipeline.configuration import Config
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.training.labelling import TeacherLabeller
from synface.training.teacher import whisper
from synface.training.teacher.download import find_whisper
from synface.training.teacher.pipeline import TeacherPipeline
from synface.training.teacher.teacher import BUNDLED_TEACHER, load_teacher
from tests.helpers import DEMO_TEXT, DEMO_WORDS, FIXTURES, agreement, changes, hear, run, run_here

GERMAN = "Meine Mutter packt fünf bunte Bücher in ihren Koffer."


@pytest.fixture(scope="module")
def best():
    return TeacherPipeline(Config())


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("takes")
    for name, text in {
        "told": DEMO_TEXT,
        "heard": "",
        "wrong": DEMO_TEXT.partition(".")[0],
    }.items():
        shutil.copy(DEMO, folder / f"{name}.flac")
        if text:
            (folder / f"{name}.txt").write_text(text)
    result = run_here("label", folder, "-o", folder / "train.jsonl.gz")
    assert "wrong.flac: the transcript does not fit" in result.stderr and "2 of 3" in result.stderr
    return folder


def test_8_bits_hear_what_floats_hear(best, speech, monkeypatch):
    monkeypatch.setattr(whisper, "has_int8", lambda: False)
    exact = recognise(TeacherPipeline(Config()), speech, 16_000)
    assert agreement(changes(exact), changes(recognise(best, speech, 16_000))) > 0.95


def test_a_long_recording_has_no_seams_however_it_arrives(best, speech, recognizer):
    once = speech[: len(speech) // 160 * 160]
    stream, audio = synface.Stream(best.engine(16_000)), np.tile(once, 3)
    events = [event for piece in np.array_split(audio, 37) for event in stream.push(piece)]
    events += stream.flush()
    assert events == recognise(best, audio, 16_000)
    first = changes(recognise(best, once, 16_000))
    assert agreement(changes(hear(recognizer, once)), first) > 0.75
    for n in range(3):
        assert agreement(first, changes(events), n * len(once) / 16_000) > 0.9


@pytest.mark.parametrize("form", ["jsonl", "tsv", "json", "textgrid", "csv", "livelink"])
def test_best_quality_in_each_kind_of_format(command, clip, form):
    code, out, _ = command("export", clip, "--quality", "best", "-f", form)
    assert code == 0 and len(out.splitlines()) > 8 and out != command("export", clip, "-f", form)[1]


def test_another_languages_transcript_is_followed(command, tmp_path):
    subprocess.run(
        ["espeak-ng", "-v", "de", "-s", "140", "-w", tmp_path / "a.wav", GERMAN], check=True
    )
    (tmp_path / "a.txt").write_bytes(GERMAN.encode("cp1252"))
    assert command("label", tmp_path, "-o", tmp_path / "m.jsonl", "--language", "de")[0] == 0
    assert [word for word, *_ in read_manifest(tmp_path / "m.jsonl")[0].words] == GERMAN[
        :-1
    ].split()
    options = "--quality", "best", "--language", "de", "-d", tmp_path / "a.txt"
    lines = map(json.loads, command("export", tmp_path / "a.wav", *options)[1].splitlines())
    assert {"Mutter", "bunte", "Koffer"} <= {line["word"] for line in lines}


@pytest.mark.parametrize(
    "text", [DEMO_TEXT[:-35], "The old sailor kept a great many charts under his bed. " * 2]
)
def test_a_transcript_of_other_or_fewer_words_is_refused(speech, text):
    with pytest.raises(SynfaceError, match="does not fit"):
        TeacherLabeller(load_teacher(), None)(speech, text)


def test_labels_train_as_they_are(labelled, tmp_path):
    heard, told = read_manifest(labelled / "train.jsonl.gz")
    assert [word for word, *_ in told.words] == DEMO_WORDS and not heard.words
    (tmp_path / "short.yaml").write_text("extends: own\nschedule: {rounds: 1, groups: 1, rows: 2}")
    assert (
        run_here(
            "train",
            labelled / "train.jsonl.gz",
            "--recipe",
            tmp_path / "short.yaml",
            "-o",
            tmp_path,
        ).returncode
        == 0
    )
    assert load_model(tmp_path / "model.synface").header.width == 192


def test_a_new_teacher_teaches_a_student_every_way(labelled, tmp_path):
    recipe = yaml.safe_load((FIXTURES / "v1/recipe.yaml").read_text())
    recipe["schedule"] |= {"rounds": 2, "rows": 4, "rate": 0.004}
    (path := tmp_path / "recipe.yaml").write_text(yaml.safe_dump(recipe))
    teacher = tmp_path / "own.teacher"
    assert run_here("teach", labelled, "--recipe", path, "-o", teacher).returncode == 0
    recipe["schedule"] |= {"teacher_weight": 1, "rate": 0.02}
    recipe["data"] |= {"realign": True, "dev": ["train.jsonl.gz"]}
    path.write_text(yaml.safe_dump(recipe))
    result = run_here("train", labelled, "--recipe", path, "--teacher", teacher, "-o", tmp_path)
    assert float(re.search(r"viseme_accuracy ([\d.]+)", result.stdout)[1]) > 45


def test_a_teacher_goes_on_from_another_with_a_share_of_the_clips(best, labelled, speech, tmp_path):
    (recipe := tmp_path / "more.yaml").write_text(
        "extends: own\ndata: {plain_share: 0.5, changed_share: 0.5}\n"
        "schedule: {rounds: 1, groups: 1, rows: 4}"
    )
    options = "teach", labelled, "--recipe", recipe, "-o", (teacher := tmp_path / "own.teacher")
    refused = run_here(*options, "--start-from", BUNDLED_MODEL)
    assert refused.returncode == 1 and "not a teacher" in refused.stderr and not teacher.exists()
    assert run_here(*options, "--start-from", BUNDLED_TEACHER).returncode == 0
    own, old = load_teacher(teacher).model.arrays, load_teacher().model.arrays
    assert not np.array_equal(own["head.bias"], old["head.bias"])
    assert np.array_equal(own["priors"], old["priors"])  # a few clips cannot count them anew
    before, after = (
        recognise(p, speech, 16_000) for p in (best, TeacherPipeline(Config(), teacher))
    )
    assert agreement(changes(before), changes(after)) > 0.9


def test_whisper_from_a_folder_or_else_advice(command, clip, tmp_path):
    options = "export", clip, "--quality", "best"
    offline = os.environ | {
        "HF_HOME": str(tmp_path),
        "HF_HUB_CACHE": str(tmp_path),
        "HF_HUB_OFFLINE": "1",
    }
    refused = run(*options, env=offline)
    assert refused.returncode == 1 and "--whisper" in refused.stderr
    assert run(*options, "--whisper", find_whisper(None).parent, env=offline).returncode == 0
    (tmp_path / "model.safetensors").write_text("<html>")
    code, _, err = command(*options, "--whisper", tmp_path)
    assert code == 1 and "damaged" in err


def test_a_version_1_teacher_opens(command, clip):
    """Its weights are zero, and its head's bias says AA."""
    _, out, _ = command(
        "export", clip, "--quality", "best", "--teacher", FIXTURES / "v1/plain.teacher", "--gate", 0
    )
    assert json.loads(out.splitlines()[0])["phone"] == "AA"
