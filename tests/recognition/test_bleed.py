"""Several channels: a voice that is louder on another one is ignored."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import synface
from synface.audio.resampler import resample
from synface.recognition.bleed import BLEED, BleedFinder
from synface.training.augment import instruments
from tests.heads import VOWELS, saved
from tests.helpers import DEMO_TEXT, run
from tests.scenes import RATE, at_level, podcast, room_tone


def spoken(text, start=0.0, end=np.inf):
    """Seconds of JSON Lines that are not at rest."""
    rows = [row for row in map(json.loads, text.splitlines()) if start <= row["time"] < end]
    return sum(row["end"] - row["time"] for row in rows if row["viseme"] != "sil")


@pytest.fixture
def show(tmp_path, speech):
    audio, start = podcast(speech)
    soundfile.write(path := tmp_path / "show.wav", audio, RATE)
    return path, start


@pytest.mark.parametrize(
    "options",
    [[], ["--latency", 50], ["--quality", "best"], ["-d"]],
    ids=["files", "live", "the torch teacher", "a script"],
)
def test_each_channel_follows_its_own_person(command, show, tmp_path, options):
    path, start = show
    if options == ["-d"]:  # it holds both people's words
        (script := tmp_path / "both.txt").write_text(DEMO_TEXT)
        options = ["-d", script]
    arguments = path, "--channel", "each", "-o", tmp_path / "show.jsonl", *options
    assert command("export", *arguments)[0] == 0
    host, guest = ((tmp_path / f"show-{n}.jsonl").read_text() for n in (1, 2))
    assert spoken(host, 0, start) > 3 and spoken(host, start) < 0.1
    assert spoken(guest, start) > 3 and spoken(guest, 0, start) < 0.1
    assert command("export", path, "--channel", 2, *options)[1] == guest


def test_the_configuration_names_a_channel_and_turns_the_gate_off(command, show, tmp_path):
    path, start = show
    (config := tmp_path / "host.yaml").write_text("channel: 1\n")
    assert spoken(command("export", path, "--config", config)[1], start) < 0.1
    assert spoken(command("export", path, "--config", config, "--gate", 0)[1], start) > 3


def test_a_recording_in_real_time_ignores_bleed(tmp_path, speech, recognizer):
    audio, _ = podcast(speech)
    audio = np.stack([resample(channel, RATE, 44_100) for channel in audio[: 4 * RATE].T], 1)
    soundfile.write(path := tmp_path / "host.wav", audio, 44_100)

    class Jaws(list):
        def frame(self, frame):
            self.append(frame.pose["jaw"])

    for channel, is_moving in (1, True), (2, False):
        source = synface.Recording(path, channel=channel)
        synface.run(source, [jaws := Jaws()], recognizer=recognizer, alive=True)
        assert (max(jaws) > 0.1) == is_moving


@pytest.mark.parametrize("other", ["louder music", "a louder caller", "the same voice, 3 dB up"])
def test_what_is_not_bleed_is_followed(command, tmp_path, speech, other):
    own = at_level(speech, -30) + room_tone(len(speech))
    sounds = {
        "louder music": at_level(instruments.play(len(own), np.random.default_rng(3)), -18),
        "a louder caller": at_level(np.roll(speech, 50_000), -20),
        "the same voice, 3 dB up": 1.41 * own,
    }
    soundfile.write(both := tmp_path / "both.wav", np.stack([sounds[other], own], 1), RATE)
    soundfile.write(alone := tmp_path / "alone.wav", own, RATE)
    followed = spoken(command("export", both, "--channel", 2)[1])
    assert followed > 0.95 * spoken(command("export", alone)[1])


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, 200_000), max_size=9), rate=st.sampled_from([16_000, 22_050]))
def test_how_the_audio_is_cut_up_changes_nothing(speech, cuts, rate):
    def found(blocks):
        finder = BleedFinder(rate, 2)
        for block in blocks:
            finder.push(block)
        near_probabilities = np.ones(len(audio) * 100 // rate, np.float32)
        starts = [0, len(near_probabilities)]
        finder.suppress(SimpleNamespace(starts=starts, near_probabilities=near_probabilities), 0)
        return near_probabilities.tolist()

    audio, _ = podcast(speech)
    audio[1000] = np.nan, np.inf
    assert found(np.split(audio, sorted(cuts))) == found([audio]) and BLEED in found([audio])


def test_each_channel_of_a_folder_and_of_a_model(command, show, clip, tmp_path):
    path, _ = show
    (tmp_path / "bad.wav").write_text("no sound")
    for _ in range(2):  # the second time replaces the first's files
        code, _, err = command(
            "export", tmp_path, "--channel", "each", "-f", "tsv", "-o", tmp_path / "out"
        )
        assert code == 1 and "bad.wav" in err
    names = {file.name for file in (tmp_path / "out").iterdir()}
    assert names == {"show-1.tsv", "show-2.tsv", f"{clip.stem}-1.tsv"}
    options = "--avatar", saved(tmp_path / "me.vrm", VOWELS, 1), "-o", tmp_path / "talk.glb"
    assert command("export", path, "--channel", "EACH", *options)[0] == 0
    assert (tmp_path / "talk-1.glb").read_bytes() != (tmp_path / "talk-2.glb").read_bytes()


def test_each_channel_needs_files(command, show, tmp_path):
    path, _ = show
    code, _, err = command("export", path, "--channel", "each")
    assert code == 1 and "name one with -o" in err
    piped = run(
        "export", "-", "--channel", "each", "-o", tmp_path / "a.csv", input=path.read_bytes()
    )
    assert piped.returncode == 1 and "needs a file" in piped.stderr
    code, _, err = command("play", path, "--channel", "each")
    assert code == 2 and "whole number" in err
