"""The levels that the app remembers, one for each microphone."""

import json
import shutil
from contextlib import closing

import pytest

from synface.pipeline.recognizer import pipeline_of
from synface.recognition.speaker_level import SavedLevel
from synface.web.app.levels import LevelKeeper, Levels
from tests.harness.processes import wait_for
from tests.helpers import FIXTURES
from tests.scenes import RATE, at_level, room_tone


def listen(recognizer, levels, microphone, audio):
    lips = pipeline_of(recognizer).lips(RATE)
    with closing(LevelKeeper(levels, lips.engine.speaker)) as keeper:
        for start in range(0, len(audio), 1600):
            keeper.update(microphone)
            lips.push(audio[start : start + 1600])


def test_each_microphone_keeps_its_own_level_and_silence_changes_none(recognizer, speech, tmp_path):
    levels = Levels(path := tmp_path / "new/levels.json")
    listen(recognizer, levels, "Yeti\xa0X", at_level(speech, -20))
    listen(recognizer, levels, "ヘッドセット", at_level(speech, -40))
    loud, quiet = levels.get("Yeti\xa0X"), levels.get("ヘッドセット")
    assert loud.speech_db - quiet.speech_db == pytest.approx(20, abs=2)
    wait_for(lambda: Levels(path).get("ヘッドセット") == quiet, "the file")
    listen(recognizer, again := Levels(path), "Yeti\xa0X", room_tone(30 * RATE))
    assert again.get("Yeti\xa0X") == loud
    listen(recognizer, again, "Yeti\xa0X", at_level(speech, -35))  # the gain has been turned down
    assert again.get("Yeti\xa0X").speech_db < loud.speech_db - 10


def test_version_1_opens(tmp_path):
    shutil.copy(FIXTURES / "v1/app-levels.json", path := tmp_path / "levels.json")
    assert Levels(path).get("Yeti, channel mix") == SavedLevel(-21.5, -68.0, 14.2)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        "\0\xff",
        '{"version": 2}',
        json.dumps({"microphones": {"a": {"speech_db": "NaN"}}}),
    ],
)
def test_a_damaged_file_is_named_and_stops_nothing(tmp_path, caplog, text):
    (path := tmp_path / "levels.json").write_text(text)
    assert Levels(path).get("a") is None and "levels.json" in caplog.text
