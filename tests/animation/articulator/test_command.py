"""From CSV tracks, through the command, to the frames of a stream."""

import argparse
import shutil
import subprocess
import sys

import numpy as np
import pytest

import synface
from synface._support.bundled import DEMO
from synface.audio.files import read_speech
from synface.cli import articulator
from synface.errors import SynfaceError


def train(*arguments):
    articulator.configure(parser := argparse.ArgumentParser())
    articulator.run(parser.parse_args(list(map(str, arguments))))


def frames(audio, chunk=10**9, **lips):
    recognizer = synface.Recognizer(config={"lips": {"motion": "articulator", **lips}})
    stream = recognizer.lips(fps=100)
    updates = [stream.push(audio[at : at + chunk]) for at in range(0, len(audio), chunk)]
    return [frame for update in [*updates, stream.flush()] for frame in update.frames]


def jaw(frames):
    return np.array([frame.pose["jaw"] for frame in frames])


def record(folder, times, opening):
    shutil.copy(DEMO, folder / "take.flac")
    rows = (f"{t:.2f};{x:.3f}".replace(".", ",") for t, x in zip(times, opening, strict=True))
    (folder / "take.csv").write_text("\n".join(["Time;Opening", *rows]), "utf-16")


@pytest.fixture(scope="module")
def speech():
    return read_speech(DEMO)[: 5 * 16_000]


def test_a_model_learns_the_tracks_it_is_given(tmp_path, speech):
    usual = jaw(frames(speech, motion="phones"))
    moving = usual > 0.1
    record(tmp_path, np.arange(len(usual))[::4] / 100, 30 * (1 - usual[::4]))  # a contrary mouth
    train(tmp_path, "-o", tmp_path / "mine", "--values", 4)
    learnt = jaw(frames(speech, articulator_model=str(tmp_path / "mine")))
    assert np.corrcoef(usual[moving], learnt[: len(usual)][moving])[0, 1] < -0.3


def test_the_bundled_model_suits_another_voice_in_any_chunks(speech):
    whole, usual = frames(speech), jaw(frames(speech, motion="phones"))
    assert frames(speech, chunk=137) == whole
    moving = usual > 0.1
    assert 0.4 < np.corrcoef(usual[moving], jaw(whole)[: len(usual)][moving])[0, 1] < 0.99
    assert jaw(whole).max() > 0.6
    assert jaw(whole)[-1] == 0


@pytest.mark.parametrize(
    ("times", "output", "cause"),
    [
        ([0, 400, 800, 1200], "mine", "name the column time_ms"),
        ([0, 0.04, 0.08, 0.12], "mine", "s of speech has tracked lips"),
        ([0, 1, 2, 3], "nowhere/mine", "a folder that exists"),
    ],
)
def test_unusable_input_writes_nothing(tmp_path, times, output, cause):
    record(tmp_path, times, [1, 2, 3, 4])
    with pytest.raises(SynfaceError, match=cause):
        train(tmp_path, "-o", tmp_path / output)
    assert not (tmp_path / output).exists()


def test_the_default_path_does_not_import_it_and_it_needs_no_extra():
    program = """
import sys, synface
synface.Recognizer().lips().push([0.0] * 1600)
assert "synface.animation.articulator" not in sys.modules
before = set(sys.modules)
synface.Recognizer(config={"lips": {"motion": "articulator"}}).lips().push([0.0] * 1600)
added = set(sys.modules) - before
assert "synface.animation.articulator.motion" in added
assert not {name.split(".")[0] for name in added} & {"scipy", "sklearn", "torch"}, added
"""
    subprocess.run([sys.executable, "-c", program], check=True)
