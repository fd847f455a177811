import csv
import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from synface.evaluation.boundaries import score_boundaries
from synface.evaluation.manifest import read_manifest
from synface.recognition.model import BUNDLED_MODEL, load_model
from tests.helpers import FIXTURES, run

MANIFEST = FIXTURES / "v1/run/train.jsonl"


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_default_grid_gives_configurations_that_score_as_it_says(command, tmp_path):
    assert run("sweep", MANIFEST, "-o", tmp_path, "--jobs", 1).returncode == 0
    for name, latency in (("10ms", "10"), ("50ms", "50"), ("files", "")):
        own = [row for row in rows(tmp_path / "sweep.csv") if row["latency_ms"] == latency]
        best = max(own, key=lambda row: float(row["merit"]))
        config = tmp_path / f"best-{name}.yaml"
        scores = json.loads(command("eval", MANIFEST, "--config", config, "--gate", 0)[1])
        assert scores["viseme_accuracy"] == pytest.approx(float(best["viseme_accuracy"]), abs=0.2)
    ratios = [float(row["change_ratio"]) for row in rows(tmp_path / "baseline.csv")[:5]]
    assert ratios == sorted(ratios, reverse=True) and ratios[0] > ratios[-1] + 0.2
    assert {"sweep.png", "utterance.png"} < {path.name for path in tmp_path.glob("*.png")}


def test_the_papers_effect_resuming_dask_and_changed_audio(tmp_path, speech):
    (takes := tmp_path / "takes").mkdir()
    labels = read_manifest(MANIFEST)[0].phones
    (takes / "$a^$.lab").write_text("".join(f"{a}00000 {b}00000 {p}\n" for p, a, b, _ in labels))
    soundfile.write(takes / "$a^$.wav", speech, 16_000)

    def sweep(penalties, *more):
        (grid := tmp_path / "grid.yaml").write_text(
            f"grid: {{look_ahead: [0, 6], penalty: {penalties}}}"
        )
        command = [
            sys.executable,
            "-m",
            "bench.sweep",
            takes,
            "--grid",
            grid,
            "-o",
            tmp_path,
            *more,
        ]
        return subprocess.check_output(command, text=True, cwd=FIXTURES.parents[1])

    assert "0 of 2 points" in sweep([0], "--jobs", "2")
    assert "2 of 4 points" in sweep([0, 8], "--dask")
    lag = {
        (r["look_ahead"], r["penalty"]): float(r["onset_lag_ms"])
        for r in rows(tmp_path / "sweep.csv")
    }
    assert lag["0", "8.0"] - lag["0", "0.0"] > 8 > lag["6", "8.0"] - lag["6", "0.0"]
    soundfile.write(takes / "$a^$.wav", speech[::-1], 16_000)
    assert "0 of 2 points" in sweep([0], "--jobs", "1")


@pytest.mark.parametrize(
    ("grid", "said"),
    [
        ("grid: {lookahead: [1]}", "did you mean 'look_ahead'"),
        ("grid: {penalty: []}", "penalty has no values"),
        ("grid: {delay: [5]}", "needs heads"),
        ("grid: {delay: [0]}\npresets: {decide: [1]}", "key in presets"),
    ],
)
def test_a_mistake_in_a_grid_is_named(command, tmp_path, grid, said):
    (tmp_path / "grid.yaml").write_text(grid)
    code, _, err = command("sweep", MANIFEST, "-o", tmp_path, "--grid", tmp_path / "grid.yaml")
    assert code == 1 and said in err


def test_boundaries_are_scored_by_class():
    model = load_model(BUNDLED_MODEL)
    phones = [model.header.phones.index(phone) for phone in ("SIL", "P", "AA", "IY")]
    truth, heard = np.repeat(phones, [20, 20, 20, 20]), np.repeat(phones, [19, 24, 37, 0])
    scores = score_boundaries(model, [truth], [heard])
    assert (scores["delay_ms_pause"], scores["delay_ms_consonant_to_vowel"]) == (-10, 30)
    assert (scores["missed_vowel_to_vowel"], scores["missed_pause"]) == (100, 0)
