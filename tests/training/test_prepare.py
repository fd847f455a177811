"""From downloaded corpora to a finished model: `prepare`, and `train` with the recipe `full`."""

import json
import pickle
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile

from synface._support.bundled import DEMO, DEMO_SCRIPT
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline
from synface.recognition.model import load_model
from synface.training.choice import choose_run
from synface.training.prepared.index import read_index
from synface.training.shards import ShardedArray
from synface.training.training_data import RunPaths, load_training_data
from tests.helpers import FIXTURES, run_here

TEXT = DEMO_SCRIPT.read_text().strip()
SMALL = """
extends: full
network: {width: 32, blocks: [lstm], delays: [0, 2, 4]}
schedule: {groups: 2, rows: 8, chunks: 4, rate: 0.03}
"""


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    folder = tmp_path_factory.mktemp("downloads ü")
    speech, rate = soundfile.read(DEMO)
    (libri := folder / "LibriSpeech/19/198").mkdir(parents=True)
    for number in range(2):
        shutil.copy(DEMO, libri / f"19-198-000{number}.flac")
    (libri / "19-198.trans.txt").write_text(f"19-198-0000 {TEXT}\n19-198-0001 {TEXT}\n")
    (clips := folder / "cv-corpus/en/clips").mkdir(parents=True)
    rows = ["client_id\tpath\tsentence\tup_votes\tlocale"]
    for number, text in enumerate([f'"{TEXT}', TEXT, "caterpillar " * 90, TEXT]):
        rows.append(f"person{number}\t{number}.mp3\t{text}\t2\ten")
        if number < 3:
            soundfile.write(clips / f"{number}.mp3", speech, rate)
    clips.with_name("validated.tsv").write_text("\r\n".join(rows), "utf-8-sig")
    rng = np.random.default_rng(0)
    decay = np.exp(-np.arange(4000) / 500)
    for name, sound in (
        ("noise", rng.normal(0, 0.1, 16_000 * 40)),
        ("rooms", decay * rng.normal(0, 0.1, 4000)),
    ):
        (folder / name).mkdir()
        soundfile.write(folder / name / "a.wav", sound, 16_000)
    (folder / "noise/broken.wav").write_text("not audio")
    return folder


def prepare(downloads, *more):
    sounds = "--noise", downloads / "noise", "--rooms", downloads / "rooms"
    corpora = downloads / "LibriSpeech", downloads / "cv-corpus"
    return run_here("prepare", *corpora, *sounds, "-o", downloads / "set", *more)


@pytest.fixture(scope="module")
def prepared(downloads):
    result = prepare(downloads, "--jobs", 1)
    assert result.returncode == 0
    for skipped in ("2.mp3: the transcript does not fit", "3.mp3", "broken.wav", "3 skipped"):
        assert skipped in result.stderr
    return downloads / "set"


def test_both_layouts_are_labelled_and_a_speaker_is_held_out(prepared):
    index = read_index(prepared)
    assert {shard.source for shard in index.speech} == {"LibriSpeech", "commonvoice-en"}
    (held_out,) = map(json.loads, (prepared / index.dev).read_text().splitlines())
    assert held_out["speaker"].startswith("person")
    assert json.loads(run_here("eval", prepared / index.dev).stdout)["viseme_accuracy"] > 70
    assert [len(sound) for sound in index.open_sounds(prepared, "noise")] == [320_000] * 2
    corpus = index.open_speech(prepared)
    audio, states = corpus.read(0, len(corpus.states))
    levels = audio.reshape(-1, 160).std(axis=1)
    is_silence = states // 3 == index.phones.index("SIL")
    assert levels[~is_silence].mean() > 8 * levels[is_silence].mean()


def test_a_second_run_makes_only_what_is_damaged(downloads, prepared, tmp_path):
    before = {path: path.read_bytes() for path in prepared.rglob("*.*")}
    assert "0 of" in prepare(downloads, "--jobs", 1).stderr
    next(prepared.glob("shards/noise*.pcm")).write_bytes(b"")
    assert "run `synface prepare` again" in run_here("train", prepared, "-o", tmp_path).stderr
    assert "; 1 of" in prepare(downloads, "--jobs", 1).stderr
    assert before == {path: path.read_bytes() for path in prepared.rglob("*.*")}


def test_full_gives_a_finished_model_and_resumes(prepared, tmp_path):
    (recipe := tmp_path / "small.yaml").write_text(SMALL)
    options = "train", prepared, "--recipe", recipe, "--hours", 0.12, "-o", tmp_path
    assert "round 4 of 11" in run_here(*options, "--stop-after", 4).stdout
    assert not load_model(path := tmp_path / "model.synface").header.presets
    out = run_here(*options, "--device", "cpu", "--workers", 1).stdout
    assert "round 4 " not in out and "round 11 of 11" in out and "dev: viseme_accuracy" in out
    model = load_model(path)
    assert model.header.calibration and model.arrays["penalties"].any()
    assert Pipeline(Config(model=str(path))).setup.settings in model.header.presets

    assert (
        run_here("onnx", "--model", path, "--rig", "arkit", "-o", tmp_path / "a.onnx").returncode
        == 0
    )
    assert model.arrays["mouth.last.bias"].tobytes() in (tmp_path / "a.onnx").read_bytes()


def test_a_worker_is_given_paths_and_no_audio(prepared, tmp_path):
    recipe, folder, _ = choose_run(prepared, None, None)
    examples = load_training_data(recipe, RunPaths(folder, tmp_path)).rows
    assert recipe.finish and len(sent := pickle.dumps(examples)) < 20_000
    assert pickle.loads(sent).draw(3, 4).mixes.voices.equal(examples.draw(3, 4).mixes.voices)


def test_a_stopped_run_resumes(tmp_path):
    entry = json.loads((FIXTURES / "v1/run/train.jsonl").read_text().splitlines()[0])
    entry["audio"] = str(FIXTURES / "v1/run" / entry["audio"])
    lines = [json.dumps(entry | {"phones": entry["phones"][: 9 + n // 128]}) for n in range(1600)]
    (tmp_path / "many.jsonl").write_text("\n".join(lines))
    options = "prepare", tmp_path / "many.jsonl", "-o", tmp_path / "set", "--jobs", "2"
    process = subprocess.Popen([sys.executable, "-m", "synface", *options], stderr=subprocess.PIPE)
    while process.poll() is None and not any(tmp_path.glob("set/shards/[!.]*.json")):
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    assert b"Traceback" not in process.communicate(timeout=30)[1] and process.returncode == 130
    assert "is unfinished" in run_here("train", tmp_path / "set", "-o", tmp_path).stderr
    said = run_here(*options[:-1], 1).stderr
    assert "80 clips held out" in said and "13 of 13" not in said and " of 13 shards" in said


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("prepare {0}/nothing -o {0}/set", "there is no"),
        ("prepare {0} -o {0}/set", "there is no audio in"),
        ("prepare {1}/train.jsonl --noise {0} -o {0}/set", "there is no audio in"),
        ("prepare {1}/train.jsonl -o {0}/set --jobs 1", "no speech to train on"),
        ("train {1}/train.jsonl --device cuda:99 -o {0}", "cannot train on the device cuda:99"),
        ("train {1}/train.jsonl --device gpu -o {0}", "cannot train on the device gpu"),
    ],
)
def test_mistakes_are_named(tmp_path, arguments, said):
    result = run_here(*arguments.format(tmp_path, FIXTURES / "v1/run").split())
    assert result.returncode == 1 and said in result.stderr


def test_a_version_1_set_trains(tmp_path):
    (recipe := tmp_path / "small.yaml").write_text(SMALL + "finish: false")
    result = run_here(
        "train", FIXTURES / "v1/set", "--recipe", recipe, "--hours", 0.01, "-o", tmp_path
    )
    assert "round 1 of 1" in result.stdout and "dev: " in result.stdout


def test_any_slice_of_shards_is_that_of_the_whole(tmp_path):
    rng = np.random.default_rng(0)
    whole = rng.integers(-999, 999, 60).astype("<i2")
    parts = np.split(whole, [1, 20, 21, 45])
    for number, part in enumerate(parts):
        part.tofile(tmp_path / str(number))
    array = ShardedArray(sorted(tmp_path.iterdir()), list(map(len, parts)))
    for start, end in rng.integers(0, 70, (200, 2)):
        assert np.array_equal(array[start:end], whole[start:end])
