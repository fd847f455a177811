"""`synface eval` in a room, with music behind."""

import json

import numpy as np
import pytest
import soundfile

from synface.evaluation.conditions import in_room
from tests.helpers import FIXTURES

MANIFEST = FIXTURES / "v1/run/train.jsonl"


def room(seed=0):
    """Its direct sound comes after 50 ms of silence."""
    tail = np.exp(-np.arange(8000) / 1500) * np.random.default_rng(seed).uniform(-0.2, 0.2, 8000)
    return np.concatenate([np.zeros(800), [0.9], np.zeros(60), tail], dtype=np.float32)


@pytest.mark.parametrize("drr", [-2, 6, 20])
def test_a_room_keeps_time_and_has_the_ratio_that_is_asked(drr):
    click = np.eye(1, 16_000, 1000, np.float32)[0]
    wet = in_room(click, room(), drr)
    assert abs(np.abs(wet).argmax() - 1000) <= 2
    direct, tail = (np.linalg.norm(part) for part in np.split(wet, [1040]))
    assert 20 * np.log10(direct / tail) == pytest.approx(drr, abs=0.01)


def test_rooms_and_music_cost_accuracy_by_their_level(command, tmp_path):
    (rooms := tmp_path / "rooms").mkdir()
    soundfile.write(rooms / "hall.wav", room(), 16_000)
    chord = sum(np.sign(np.sin(np.arange(48_000) * step)) for step in (0.08, 0.1, 0.12, 0.33))
    soundfile.write(music := tmp_path / "music.wav", chord / 8, 16_000)

    def accuracy(*options):
        code, out, _ = command("eval", MANIFEST, *options)
        assert code == 0
        return json.loads(out)["viseme_accuracy"]

    clean = accuracy()
    for options in (("--room", rooms, "--drr"), ("--music", music, "--music-snr")):
        assert accuracy(*options, -15) + 10 < accuracy(*options, 50) == pytest.approx(clean, abs=4)


def test_a_room_with_no_sound_is_refused(command, tmp_path):
    soundfile.write(silent := tmp_path / "silent.wav", np.zeros(900), 16_000)
    code, _, err = command("eval", MANIFEST, "--room", silent)
    assert code == 1 and "silent.wav holds no sound" in err


def test_a_manifests_phones_may_be_in_lower_case(command, tmp_path):
    entry = json.loads(MANIFEST.read_text())
    entry["audio"] = str(MANIFEST.parent / entry["audio"])
    entry["phones"] = [[phone.lower(), *rest] for phone, *rest in entry["phones"]]
    (path := tmp_path / "lower.jsonl").write_text(json.dumps(entry))
    assert command("eval", path)[:2] == command("eval", MANIFEST)[:2]
