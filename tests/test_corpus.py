"""Accuracy floors. They need the labelled corpus: pytest --corpus FOLDER."""

import json
import subprocess
import sys

import pytest

import synface
from bench import lips, surroundings
from synface.evaluation.manifest import read_clip, read_manifest
from synface.evaluation.metrics import summarise
from synface.evaluation.scoring import Scorer
from synface.pipeline.recognizer import pipeline_of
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
        ("dev-clean", "--room {0}/dev-rooms --drr 6 --music {0}/music/dev", 57),
    ],
)
def test_viseme_accuracy(corpus, name, options, floor):
    scores = json.loads(
        run("eval", corpus / f"{name}.jsonl.gz", *options.format(corpus).split()).stdout
    )
    assert scores["viseme_accuracy"] >= floor
    is_hard = name in ("dev-japanese", "dev-german") or "--room" in options
    assert abs(scores["onset_lag_ms"]) < (10 if is_hard else 6)


def test_the_public_decoder_has_good_defaults(corpus, recognizer):
    scorer, counts = Scorer(pipeline_of(recognizer).setup.visemes), 0
    for clip in read_manifest(corpus / "dev-clean.jsonl.gz"):
        decoder = synface.Decoder(recognizer.phones, look_ahead=4)
        events = decoder.push(recognizer.posteriors(read_clip(clip))) + decoder.flush()
        counts += scorer.count_events(clip, events)
    print(scores := summarise(counts))
    assert scores["viseme_accuracy"] >= 82


def test_eval_agrees_with_the_reference_scorer(corpus, tmp_path):
    manifest, written = corpus / "dev-mic.jsonl.gz", tmp_path / "heard.jsonl"
    scores = json.loads(run("eval", manifest, "--latency", 20, "--hypotheses", written).stdout)
    command = [sys.executable, corpus.parent / "score.py", manifest, written]
    assert scores == json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def test_music_and_noise_leave_the_mouth_at_rest(corpus, recognizer):
    for name, sounds in surroundings.voiceless(corpus):
        speaking, stirring = surroundings.moving(sounds, pipeline_of(recognizer))
        assert speaking <= 3, name
        assert stirring <= 8, name  # the pose also anticipates, holds and relaxes


def test_a_voice_without_words_opens_the_mouth(corpus, recognizer):
    for name, _, at_rest, *_ in surroundings.wordless(corpus, pipeline_of(recognizer)):
        assert at_rest < (12 if name == "Screams" else 22), name


def test_the_mouth_follows_real_lips(corpus, recognizer):
    assert (
        lips.correlate(list(lips.sentences(corpus, "dev")), lips.synface_mouth(recognizer))[0]
        > 0.55
    )
