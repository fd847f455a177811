import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import synface
from synface._support.bundled import DEMO
from synface.evaluation.scoring import recognise
from synface.pipeline.configuration import Config
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.training import adaptation
from synface.training.recipe import load_recipe
from synface.training.teacher.pipeline import TeacherPipeline
from tests.helpers import agreement, changes, hear


def test_the_model_nears_the_teacher(command, speech, recognizer, tmp_path, monkeypatch, caplog):
    recipe = load_recipe("person")
    short = replace(recipe, schedule=replace(recipe.schedule, rounds=2, groups=3))
    monkeypatch.setattr(adaptation, "load_recipe", lambda name: short)
    monkeypatch.setattr(adaptation, "MAX_AUDIO_SECONDS", 60)
    (tmp_path / "broken.wav").write_text("no sound")
    (tmp_path / "talk.txt").write_text("Notes, which are not a transcript.")
    soundfile.write(tmp_path / "pause.wav", np.zeros(16_000), 16_000)
    soundfile.write(tmp_path / "talk.wav", np.resize(speech, 90 * 16_000), 16_000)
    assert command("adapt", tmp_path, "-o", tmp_path / "me.synface")[0] == 0
    assert "broken.wav" in caplog.text and "only the first" in caplog.text
    own = synface.Recognizer(model=tmp_path / "me.synface")
    wanted = changes(recognise(TeacherPipeline(Config()), speech, 16_000))
    before, after = (agreement(wanted, changes(hear(r, speech))) for r in (recognizer, own))
    assert after > before + 0.02
    assert load_model(tmp_path / "me.synface").header == load_model(BUNDLED_MODEL).header


@pytest.mark.parametrize(
    ("source", "output", "cause"),
    [
        (".", "me.synface", "s of speech; it needs 15 s"),
        ("take.flac", "me.synface", "s of speech; it needs 15 s"),
        ("absent", "me.synface", "there is no audio in"),
        (".", "take.flac", "would overwrite an input"),
        (".", "absent/me.synface", "cannot write"),
    ],
)
def test_refusals_leave_nothing_behind(command, tmp_path, source, output, cause):
    shutil.copy(DEMO, tmp_path / "take.flac")
    code, _, said = command("adapt", tmp_path / source, "-o", tmp_path / output)
    assert code and cause in said
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [DEMO.read_bytes()]
