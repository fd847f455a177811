"""`synface train-detector`, and the scenes that it trains on."""

import json
import shutil
import signal

import numpy as np
import pytest
import yaml

import synface
from synface._support.bundled import DEMO
from synface.recognition.detector import NEAR, load_detector
from synface.training.detector.run import make_example
from synface.training.detector.scenes import Simulator
from synface.training.detector.talkers import QUIET, Talkers
from synface.training.recipe import load_recipe
from synface.training.training_data import RunPaths, load_training_data
from tests.harness.processes import SYNFACE, Process
from tests.helpers import hear

RECIPE = {
    "extends": "detector",
    "data": {"train": "train.jsonl", "more": [], "wordless": {}}
    | dict.fromkeys(("noise", "rooms", "music"), "none"),
    "network": {"width": 32, "blocks": ["lstm"]},
    "augment": {"held_vowels": ["AA"], "formants": {}, "hummed": 0},
    "schedule": {"rounds": 8, "groups": 2, "rows": 4, "chunks": 10, "frames": 50, "rate": 0.02},
}


@pytest.fixture(scope="module")
def corpus(tmp_path_factory, recognizer, speech):
    """The bundled clip, labelled by the bundled model."""
    folder = tmp_path_factory.mktemp("corpus")
    shutil.copy(DEMO, folder)
    events = hear(recognizer, speech)
    edges = [*(round(100 * event.time) for event in events), len(speech) // 160]
    phones = [[e.phone, *edges[n : n + 2]] for n, e in enumerate(events) if edges[n] < edges[n + 1]]
    (folder / "train.jsonl").write_text(
        json.dumps({"id": "a", "audio": DEMO.name, "phones": phones})
    )
    (folder / "recipe.yaml").write_text(yaml.safe_dump(RECIPE))
    return folder


def test_it_learns_and_the_engine_takes_the_result(command, corpus, speech):
    arguments = "train-detector", corpus, "--recipe", corpus / "recipe.yaml", "-o"
    code, out, _ = command(*arguments, path := corpus / "mine.detector")
    losses = [float(line.split()[-1]) for line in out.splitlines() if "loss" in line]
    assert code == 0 and min(losses[-3:]) < 0.8 * losses[0]
    assert load_detector(path).header.width == 32
    assert len(hear(synface.Recognizer(config={"detector": path}), speech)) > 30
    assert command(*arguments, again := corpus / "again.detector")[0] == 0
    assert again.read_bytes() == path.read_bytes()
    out = command(*arguments, again, "--start-from", path)[1]
    assert float(out.splitlines()[0].split()[-1]) < 0.9 * losses[0]


def test_a_cancelled_run_leaves_the_old_file(corpus, tmp_path):
    endless = RECIPE | {"schedule": RECIPE["schedule"] | {"rounds": 10_000}}
    (recipe := tmp_path / "endless.yaml").write_text(yaml.safe_dump(endless))
    (path := tmp_path / "old.detector").write_text("the old one")
    options = "--recipe", recipe, "-o", path
    with Process(
        *SYNFACE, "train-detector", corpus, *options, env={"PYTHONUNBUFFERED": "1"}
    ) as run:
        run.expect("round 1 of")
        assert run.stop(signal.SIGINT) == 130 and "Traceback" not in run.text
    assert path.read_text() == "the old one"


def test_mistakes_are_named_before_any_training(command, corpus, tmp_path):
    code, _, err = command("train-detector", tmp_path, "-o", tmp_path / "a.detector")
    assert code == 1 and "train.jsonl.gz" in err
    options = "--recipe", corpus / "recipe.yaml", "-o", tmp_path / "missing/a.detector"
    code, out, err = command("train-detector", corpus, *options, "--cache", tmp_path)
    assert code == 1 and "cannot write" in err and "round" not in out


def test_scenes_are_sound_and_their_targets_follow_the_user(corpus):
    rows = load_training_data(
        load_recipe(str(corpus / "recipe.yaml")), RunPaths(corpus, corpus)
    ).rows
    simulator = Simulator(Talkers(rows.speaker), rows.surroundings, 1200)
    rng, unwanted = np.random.default_rng(0), 0
    for _ in range(25):
        scene = simulator.simulate(rng)
        example = make_example(scene)
        assert len(scene.audio) == 1200 * 160 and np.isfinite(example.features.values).all()
        is_open, weights = example.targets[:, NEAR] > 0, example.weights[:, NEAR]
        assert is_open[scene.user != QUIET].all() and weights[is_open].all()
        assert not weights[scene.is_undecidable & ~is_open].any()
        unwanted += (scene.is_other_voice & ~is_open & (weights > 0.5)).sum()
    assert unwanted > 1000
