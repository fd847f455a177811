import csv
import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import yaml

import synface
from synface.evaluation.boundaries import score_boundaries
from synface.evaluation.manifest import read_manifest
from synface.evaluation.metrics import summarise
from synface.evaluation.scoring import Scorer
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


def test_no_decoder_is_one_figure_and_a_poor_best_point_says_so(command, tmp_path):
    (grid := tmp_path / "grid.yaml").write_text("grid: {look_ahead: [4], penalty: [30, 40]}")
    out = command("sweep", MANIFEST, "-o", tmp_path, "--grid", grid, "--jobs", 1)[1]
    assert "best-50ms.yaml is worse than the preset" in out
    assert (tmp_path / "best-50ms.yaml").read_text().startswith("# This is worse than the preset")
    same_head = [row for row in rows(tmp_path / "baseline.csv") if row["delay"] == "0"]
    baseline = max(same_head, key=lambda row: float(row["merit"]))
    assert f"  {float(baseline['viseme_accuracy']):.1f} (" in out


@pytest.fixture
def own(tmp_path, speech):
    """Three labelled clips, and posteriors for them at 50 a second with the columns reversed."""
    recognizer = synface.Recognizer()
    labels = read_manifest(MANIFEST)[0].phones
    (folder := tmp_path / "own").mkdir()
    (folder / "phones.txt").write_text("\n".join(recognizer.phones[::-1]).lower())
    for number, noise in enumerate([0, 0.01, 0.05]):
        audio = speech + np.random.default_rng(0).normal(0, noise, len(speech))
        soundfile.write(folder / f"{number}.wav", audio, 16_000)
        (folder / f"{number}.lab").write_text(
            "".join(f"{a}00000 {b}00000 {p}\n" for p, a, b, _ in labels)
        )
        np.save(folder / f"{number}.npy", recognizer.posteriors(audio, 16_000)[::2, ::-1])
    return folder


def test_own_posteriors_are_swept_and_the_best_point_suits_a_decoder(command, own, tmp_path):
    (grid := tmp_path / "grid.yaml").write_text("grid: {look_ahead: [0, 2], penalty: [0, 4]}")
    options = own, "--posteriors", own, "--frame-rate", 50, "-o", tmp_path, "--jobs", 1
    assert command("sweep", *options, "--grid", grid)[0] == 0
    best = max(
        (row for row in rows(tmp_path / "sweep.csv") if row["latency_ms"] == "60"),
        key=lambda row: float(row["merit"]),
    )
    low, score, high = (float(best[f"viseme_accuracy{end}"]) for end in ("_low", "", "_high"))
    assert 50 < low < score < high

    settings = yaml.safe_load((tmp_path / "best-60ms.yaml").read_text())["decoder"]
    phones = (own / "phones.txt").read_text().split()
    scorer, counts = Scorer(load_model(BUNDLED_MODEL).header.visemes), 0
    for path in own.glob("*.npy"):
        decoder = synface.Decoder(phones, frame_rate=50, **settings)
        events = decoder.push(np.load(path)) + decoder.flush()
        changes = [(event.time, event.phone.upper()) for event in events]
        counts += scorer.count(read_manifest(MANIFEST)[0], changes)
    assert summarise(counts)["viseme_accuracy"] == pytest.approx(score, abs=0.2)

    np.save(own / "0.npy", np.load(own / "2.npy"))
    assert "0 of 4 points" in command("sweep", *options, "--grid", grid)[1]


def test_a_mistake_in_own_posteriors_is_named(command, own, tmp_path):
    def error(*options):
        code, _, err = command("sweep", own, "--posteriors", own, "-o", tmp_path, *options)
        assert code == 1
        return err

    assert "see --frame-rate" in error()
    np.save(own / "0.npy", np.log(np.load(own / "0.npy")))
    assert "0.npy: the posteriors must be probabilities" in error()
    (own / "0.npy").write_text("0.5 0.5")
    assert "0.npy: " in error()
    (own / "0.npy").unlink()
    assert "there is no" in error()
