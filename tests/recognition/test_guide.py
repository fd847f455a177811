"""`export --transcript`: the script is a guide, not a cage."""

import json
from difflib import SequenceMatcher

import numpy as np
import pytest
import soundfile
from praatio import textgrid

from tests.helpers import DEMO_TEXT, DEMO_WORDS, agreement

FIRST, SECOND = DEMO_TEXT.split(". ")


@pytest.fixture
def export(command, tmp_path, speech):
    def with_script(text, audio=speech, *options):
        soundfile.write(take := tmp_path / "take.wav", audio, 16_000)
        (script := tmp_path / "lines.txt").write_text(text or "")
        code, out, _ = command("export", take, *["--transcript", script] * bool(text), *options)
        assert code == 0
        return [json.loads(line) for line in out.splitlines()]

    return with_script


def words(lines):
    return [
        word
        for word, _ in dict.fromkeys((x["word"], x["word_start"]) for x in lines if x.get("word"))
    ]


def visemes(lines):
    return [(line["time"], line["viseme"]) for line in lines]


def test_the_true_script_gives_its_words_and_their_phones(export, tmp_path, speech):
    lines = export(DEMO_TEXT)
    assert words(lines) == DEMO_WORDS
    assert [line["phone"] for line in lines if line["word"] == "purple"] == "P ER P AH L".split()
    export(DEMO_TEXT, speech, "-o", path := tmp_path / "take.TextGrid")
    tier = textgrid.openTextgrid(str(path), False).getTier("words")
    assert [entry.label for entry in tier.entries] == DEMO_WORDS


@pytest.mark.parametrize(
    ("script", "takes", "wanted"),
    [
        (f"{FIRST}. This line was cut from the scene on the day. {SECOND}", 1, DEMO_WORDS),
        (SECOND, 1, DEMO_WORDS[11:]),
        (DEMO_TEXT, 2, 2 * DEMO_WORDS),
    ],
    ids=["skips", "improvises", "repeats"],
)
def test_an_actor_may_stray(export, speech, script, takes, wanted):
    lines = export(script, audio := np.tile(speech, takes))
    assert SequenceMatcher(None, words(lines), wanted, autojunk=False).ratio() > 0.93
    assert agreement(visemes(export(None, audio)), visemes(lines)) > 0.85


def test_a_wrong_script_is_like_none(export):
    wrong = "Nobody expected such a cold October, least of all our neighbour Jim. " * 2
    assert agreement(visemes(export(None)), visemes(export(wrong))) > 0.97
