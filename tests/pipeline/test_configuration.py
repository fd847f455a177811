import numpy as np
import pytest

import synface
from synface.pipeline.recognizer import pipeline_of
from tests.helpers import FIXTURES

V1 = FIXTURES / "v1"


def test_a_version_1_configuration_opens_whole():
    recognizer = synface.Recognizer(config=V1 / "config.yaml")
    config, decoder = pipeline_of(recognizer).config, pipeline_of(recognizer).setup.settings
    assert vars(decoder) == {
        "delay": 2, "look_ahead": 4, "peek": 1, "penalty": 1.5, "dynamic": "similarity",
        "dynamic_weight": -2, "grammar": "bigram", "grammar_factor": 0.5, "acoustic_scale": 1.25,
        "prior_weight": 0.25, "decide": "viseme", "margin": 0.75, "rest_bonus": 0.5,
        "entropy_weight": 0, "closure_margin": 0, "posterior_share": 0,
    }  # fmt: skip
    assert (recognizer.latency_ms, pipeline_of(recognizer).setup.model.header.width) == (70, 32)
    assert (config.osc, config.device, config.fps) == (["127.0.0.1:9000", "9001"], "USB", 30)
    assert (config.lips.intensity, config.lips.smoothing, config.lips.min_hold_ms) == (0.8, 1.5, 60)
    assert pipeline_of(recognizer).setup.visemes["HH"] == "aa"
    assert list(recognizer.lips().push(np.zeros(4000)).frames[0].weights) == [
        "Open",
        "wide",
        "Shut",
    ]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("latency: 50", "unknown key 'latency'; did you mean 'latency_ms'"),
        ("decoder: {lookahead: 2}", "'lookahead'; did you mean 'look_ahead'"),
        ("decoder: {grammar: bigrams}", "decoder.grammar 'bigrams'; did you mean 'bigram'"),
        ("decoder: {look_ahead: unlimted}", "did you mean 'unlimited'"),
        ("decoder: {delay: 7}", "nearest valid is 6"),
        ("latency_ms: 5", "10 to 300, not 5; the nearest valid is 10"),
        ("latency_ms: fast", "latency_ms must be a number"),
        ("latency_ms: 20\ndecoder: {look_ahead: 5}", "do not fit in a latency of 20"),
        ("lips: {intensity: .nan}", "lips.intensity must be a number"),
        ("decoder: {decide: [&a [x, x], &b [*a, *a]]}", "several values"),
        ("lips: 3", "lips must hold"),
        ("fps: 30\nfps: 60", "line 2.*appears twice"),
        ("rig: [a", "line 1: not valid YAML"),
        ("latency_ms:50", "space after the colon"),
        ("intensity: 1.2", "belongs under `lips:`"),
        ("penalty: 2", "belongs under `decoder:`"),
        ("latency_ms: 80ms", "leave out the unit"),
        ('model: "C:\\new\\mine.synface"', "single quotes"),
        ("lips:\n  intensity:\n\tsmoothing: 1", "line 3: indent with spaces, not a tab"),
        ("version: 2", "newer synface"),
        ("visemes: englsh", "did you mean 'english'"),
        ("model: gone.synface", "cannot read the synface model"),
    ],
)
def test_mistakes_in_a_configuration_are_named(tmp_path, text, said):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(synface.SynfaceError, match=said):
        synface.Recognizer(config=tmp_path / "c.yaml")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_a_configuration_works_as_people_save_it(tmp_path, encoding):
    text = "# réglages\r\nlatency_ms: '80'  \r\n\r\ndecoder:\r\n"
    text += "\tgrammar: Bigram\r\n\tpenalty: 1e-1\r\n"
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    settings = pipeline_of(synface.Recognizer(config=tmp_path / "c.yaml")).setup.settings
    assert (settings.latency_ms, settings.grammar, settings.penalty) == (80, "bigram", 0.1)


@pytest.mark.parametrize(
    ("decoder", "latency"),
    [
        ({"look_ahead": 2}, 50),
        ({"delay": 8}, 90),
        ({"delay": 1, "look_ahead": 1}, 30),
        ({"look_ahead": "unlimited"}, None),
    ],
)
def test_each_part_of_the_latency_can_be_set_alone(decoder, latency):
    recognizer = synface.Recognizer(config={"decoder": decoder})
    assert recognizer.latency_ms == latency
    assert decoder.items() <= vars(pipeline_of(recognizer).setup.settings).items()


def test_arguments_win_over_the_configuration():
    assert synface.Recognizer(None, config={"latency_ms": 20}).latency_ms is None
    assert synface.Recognizer(config={"latency_ms": 20}).latency_ms == 20


def test_a_huge_file_is_refused_without_being_read(tmp_path):
    with open(path := tmp_path / "film.yaml", "wb") as sparse:
        sparse.truncate(5 * 10**9)
    with pytest.raises(synface.SynfaceError, match="too large"):
        synface.Recognizer(config=path)


def test_a_no_break_space_is_kept_in_a_name_and_not_in_the_layout(tmp_path):
    (tmp_path / "c.yaml").write_text("device:\xa0Micro\xa0USB\nlips:\n\xa0\xa0intensity: 1.5")
    config = pipeline_of(synface.Recognizer(config=tmp_path / "c.yaml")).config
    assert (config.device, config.lips.intensity) == ("Micro\xa0USB", 1.5)
