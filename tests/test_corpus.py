"""Accuracy floors. They need the labelled corpus: pytest --corpus FOLDER."""

import json
import subprocess
import sys

import pytest

from bench import accuracy, lips, surroundings
from tests.helpers import run

pytestmark = pytest.mark.corpus


@pytest.fixture
def corpus(request):
    return request.config.getoption("--corpus")


@pytest.mark.parametrize(
    ("name", "options", "floor"),
    [
        ("dev-clean", "", 82),
        ("dev-other", "", 74),
        ("dev-mic", "", 69),
        ("dev-japanese", "", 64),
        ("dev-german", "", 57),
        ("dev-clean", "--telephone", 79),
    ],
)
def test_viseme_accuracy(corpus, name, options, floor):
    scores = json.loads(run("eval", corpus / f"{name}.jsonl.gz", *options.split()).stdout)
    assert scores["viseme_accuracy"] >= floor
    assert abs(scores["onset_lag_ms"]) < (8 if name in ("dev-japanese", "dev-german") else 6)


def test_eval_agrees_with_the_reference_scorer(corpus, tmp_path):
    manifest, written = corpus / "dev-mic.jsonl.gz", tmp_path / "heard.jsonl"
    scores = json.loads(run("eval", manifest, "--latency", 20, "--hypotheses", written).stdout)
    command = [sys.executable, corpus.parent / "score.py", manifest, written]
    assert scores == json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def test_music_and_noise_leave_the_mouth_at_rest(corpus, recognizer):
    for name, sounds in surroundings.voiceless(corpus):
        speaking, stirring = accuracy.moving(sounds, recognizer)
        assert speaking <= 3, name
        assert stirring <= 8, name  # the pose also anticipates, holds and relaxes


def test_the_mouth_follows_real_lips(corpus, recognizer):
    assert (
        lips.correlate(list(lips.sentences(corpus, "dev")), lips.synface_mouth(recognizer))[0]
        > 0.55
    )
