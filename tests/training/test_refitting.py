"""A model that training has gone on from keeps a calibration and learned penalties."""

import json

import numpy as np

from synface._support.bundled import DEMO
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.training import run


def test_a_large_corpus_refits_them(command, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "MIN_FRAMES_FOR_TABLES", 100)
    lines = map(json.loads, command("export", DEMO)[1].splitlines())
    phones = [[x["phone"], round(100 * x["time"]), round(100 * x["end"])] for x in lines]
    entry = {"id": "a", "audio": str(DEMO), "phones": [p for p in phones if p[1] < p[2]]}
    (manifest := tmp_path / "own.jsonl").write_text(json.dumps(entry))
    recipe = tmp_path / "short.yaml"
    recipe.write_text("extends: own\nschedule: {rounds: 1, groups: 1, rows: 2}")
    options = "--recipe", recipe, "--start-from", BUNDLED_MODEL, "-o", tmp_path / "run"
    assert command("train", manifest, *options)[0] == 0
    old, new = load_model(BUNDLED_MODEL), load_model(tmp_path / "run/model.synface")
    assert new.header.calibration.keys() == old.header.calibration.keys()
    assert new.header.calibration != old.header.calibration
    assert np.isfinite(penalties := new.arrays["penalties"]).all() and penalties.any()
    assert not np.array_equal(penalties, old.arrays["penalties"])
