"""From recordings to a model: `align`, `train` and `eval`."""

import gzip
import json
import re
import shutil
import subprocess
import sys

import pytest
import soundfile
import torch
import yaml

import synface
from synface._support.bundled import DEMO, DEMO_SCRIPT
from synface.evaluation.manifest import read_manifest
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.model import BUNDLED_MODEL, load_model
from tests.helpers import FIXTURES, hear, run_here

TEXT = DEMO_SCRIPT.read_text()
RECIPE = yaml.safe_load((FIXTURES / "v1/recipe.yaml").read_text())
RECIPE["schedule"] |= {"rounds": 2, "groups": 12, "rows": 4, "rate": 0.02}
RECIPE["augment"]["babble"] = 0.3
RECIPE["data"]["dev"] = ["train.jsonl.gz"]


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus ü")
    for name in (
        "19/198/19-198-0001",
        "own/my take",
        "own/unknown",
        "own/untranscribed",
        "own/wrong",
    ):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(DEMO, folder / f"{name}.flac")
    (folder / "19/198/19-198.trans.txt").write_text(f"19-198-0001 {TEXT.upper()}")
    (folder / "own/my take.txt").write_bytes(f"“{TEXT}”\r\n".encode("utf-16"))
    (folder / "own/unknown.txt").write_text("hello zxqv")
    (folder / "own/wrong.txt").write_text("caterpillar " * 90)
    (folder / "recipe.yaml").write_text(yaml.safe_dump(RECIPE))
    result = run_here("align", folder, "-o", folder / "train.jsonl.gz")
    assert result.returncode == 0
    for cause in ("own/unknown", "no transcript", "does not fit", "2 of 5"):
        assert cause in result.stderr
    return folder


def train(corpus, name, *options, recipe="recipe.yaml"):
    return run_here("train", corpus, "--recipe", corpus / recipe, "-o", corpus / name, *options)


def test_align_labels_both_layouts_as_the_model_hears_them(corpus):
    libri, own = read_manifest(corpus / "train.jsonl.gz")
    assert (libri.id, libri.speaker, own.id, own.speaker) == (
        "19-198-0001",
        "19",
        "own/my take",
        "own",
    )
    assert [word for word, *_ in own.words] == re.findall(r"\w+", TEXT.lower())
    assert [s.phone for s in own.phones[:3]] == ["SIL", "B", "IH"]
    assert abs(own.frames - 100 * soundfile.info(DEMO).duration) < 3
    scores = json.loads(run_here("eval", corpus / "train.jsonl.gz").stdout)
    assert scores["viseme_accuracy"] > 70 and abs(scores["onset_lag_ms"]) < 10


def test_training_learns_and_resumes_exactly(corpus, speech):
    whole = train(corpus, "whole")
    assert float(re.search(r"viseme_accuracy ([\d.]+)", whole.stdout)[1]) > 50
    assert train(corpus, "parts", "--stop-after", 1).returncode == 0
    assert "round 1 " not in train(corpus, "parts", "--workers", 1).stdout
    model = corpus / "whole/model.synface"
    assert model.read_bytes() == (corpus / "parts/model.synface").read_bytes()
    assert "ZH" not in load_model(model).header.phones  # the phones are the data's
    assert (
        len(
            {
                frame.weights["A"]
                for frame in synface.animate(speech, 16_000, "rhubarb", model=model)
            }
        )
        == 2
    )
    (corpus / "other.yaml").write_text(yaml.safe_dump(RECIPE | {"seed": 4}))
    assert "differs in its recipe" in train(corpus, "whole", recipe="other.yaml").stderr
    further = train(
        corpus, "further", "--start-from", model, "--stop-after", 1, recipe="other.yaml"
    )
    first_losses = [
        float(re.search(r"loss ([\d.]+)", result.stdout)[1]) for result in (whole, further)
    ]
    assert first_losses[1] < 0.7 * first_losses[0]


def test_several_passes_use_rows_again_and_resume_exactly(corpus):
    schedule = RECIPE["schedule"] | {"rounds": 9, "groups": 1}
    for passes in (1, 2):
        recipe = RECIPE | {"schedule": schedule | {"passes": passes}}
        (corpus / f"{passes}.yaml").write_text(yaml.safe_dump(recipe))
    once, twice = (
        re.findall(r"loss ([\d.]+)", train(corpus, f"passes {n}", recipe=f"{n}.yaml").stdout)
        for n in (1, 2)
    )
    assert len(twice) == 9 and once[:6] == twice[:6] and once[6:] != twice[6:]
    for options in (["--stop-after", 4], []):
        assert train(corpus, "stopped", *options, recipe="2.yaml").returncode == 0
    whole, parts = (corpus / name / "model.synface" for name in ("passes 2", "stopped"))
    assert whole.read_bytes() == parts.read_bytes()


def test_two_processes_train_another_language(corpus, speech):
    """Every phone is renamed, so nothing can lean on the English ones."""
    clip = read_manifest(corpus / "train.jsonl.gz")[0]
    visemes, renamed = (
        pipeline_of(synface.Recognizer()).setup.visemes,
        lambda p: p if p == "SIL" else f"ʃ{p.lower()}",
    )
    entry = {
        "id": "x",
        "audio": str(clip.audio),
        "phones": [[renamed(p), *rest] for p, *rest in clip.phones],
    }
    (corpus / "other.jsonl").write_text(json.dumps(entry))
    table = {v: [renamed(p) for p in visemes if visemes[p] == v] for v in visemes.values()}
    (corpus / "map.yaml").write_text(yaml.safe_dump({"visemes": table}))
    data = {"train": "other.jsonl", "visemes": "map.yaml", "articulation": None}
    (corpus / "two.yaml").write_text(yaml.safe_dump(RECIPE | {"data": data, "augment": {}}))
    torchrun = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--standalone",
        "--local-addr=127.0.0.1",
        "--nproc-per-node=2",
    ]
    command = [
        "-m",
        "synface",
        "train",
        corpus,
        "--recipe",
        corpus / "two.yaml",
        "-o",
        corpus / "two",
    ]
    subprocess.run([*torchrun, *command], check=True, timeout=600)
    carried = torch.load(corpus / "two/checkpoint.pt")["carried"]
    assert len(carried) == 2 and not torch.equal(*carried)
    events = hear(synface.Recognizer(model=corpus / "two/model.synface"), speech)
    phones = {event.phone for event in events} - {"SIL"}
    assert len(phones) > 8 and all(phone.startswith("ʃ") for phone in phones)
    assert events[0].articulation == {}


def test_another_corpus_is_noticed_and_may_lack_phones(corpus, tmp_path):
    own = tmp_path / "own.jsonl"
    for number in (0, 1):
        entry = json.loads(
            gzip.decompress((corpus / "train.jsonl.gz").read_bytes()).splitlines()[0]
        )
        own.write_text(
            json.dumps(entry | {"audio": str(DEMO), "phones": entry["phones"][: 60 + number]})
        )
        (recipe := tmp_path / "short.yaml").write_text(
            "extends: own\nschedule: {rounds: 1, groups: 1, rows: 2}"
        )
        options = "--recipe", recipe, "--start-from", BUNDLED_MODEL, "-o", tmp_path / "run"
        result = run_here("train", own, *options)
        assert result.returncode == number
    assert "differs in its corpus" in result.stderr
    assert "ZH" in load_model(tmp_path / "run/model.synface").header.phones


def test_a_version_1_checkpoint_resumes(tmp_path):
    old = FIXTURES / "v1/run"
    shutil.copy(old / "checkpoint.pt", tmp_path)
    result = run_here("train", old, "--recipe", old / "recipe.yaml", "-o", tmp_path)
    assert "round 2 of 2" in result.stdout and "round 1 " not in result.stdout
    assert torch.load(tmp_path / "checkpoint.pt")["done"] == 2
