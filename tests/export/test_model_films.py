"""Films that need a browser or other programs, and films that fail."""

import signal
import time

import numpy as np
import pytest
import soundfile

import synface
from synface._support.bundled import DEMO
from synface.audio.files import read_speech
from tests.harness.processes import SYNFACE, Process, wait_for
from tests.heads import VOWELS, saved, with_happy
from tests.helpers import frames_of
from tests.pictures import FOUR, read_face, saved_set
from tests.scenes import podcast


def test_a_model_is_filmed_with_its_view_and_its_expression(command, clip, tmp_path, monkeypatch):
    def film(*options):
        arguments = "--avatar", model, "--size", "120x120", "--fps", 10, *options, "-o", out
        code, _, err = command("export", clip, *arguments)
        assert code == 0, err
        frames = frames_of(out, 120, 120)
        is_face = frames[..., 3] > 200
        return is_face.mean(), (is_face & (frames[..., 0] < 120)).sum(axis=(1, 2))

    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    change = with_happy(overrideMouth="block")
    model = saved(tmp_path / "me.vrm", [*VOWELS, "grin"], 1, change=change)
    out = tmp_path / "a.mov"
    area, mouth = film()
    frames = synface.animate(read_speech(clip), 16_000, "vrm1", 10, None)[:18]
    wanted = [sum(f.weights[vowel] for vowel in ("aa", "ee", "oh")) for f in frames]
    assert 0.2 < area < 0.7 and np.corrcoef(mouth[:18], wanted)[0, 1] > 0.9
    (app := tmp_path / "synface").mkdir()
    (app / "copy.vrm").write_bytes(model.read_bytes())
    (app / "config.yaml").write_text("avatar: copy.vrm\nview: {zoom: 0.5}\n")
    far, blocked = film("--expression", "happy")
    assert far < 0.4 * area and np.ptp(blocked) < 0.1 * np.ptp(mouth)


def test_a_film_that_is_stopped_leaves_nothing(tmp_path):
    (folder := tmp_path / "out").mkdir()
    options = "--avatar", saved(tmp_path / "me.glb"), "--fps", 120, "-o", folder / "a.webm"
    with Process(*SYNFACE, "export", DEMO, *options) as export:
        wait_for(lambda: any(folder.iterdir()), "the unfinished file")
        time.sleep(6)  # into the first frames; a stop at any moment must be as clean
        assert export.stop(signal.SIGINT) == 130 and "Traceback" not in export.text
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--size 101x100", "even width and height, such as 102x100"),
        ("--size 9000x100", "from 16 to 4096"),
        ("--background transparent", "cannot be transparent"),
        ("--background grene", "not a colour"),
        ("--expression happy", "unknown expression"),
        ("--avatar {model}", "needs Chrome, Edge or Chromium"),
        ("-f csv --size 64x64", "cannot use --size"),
    ],
)
def test_what_a_film_cannot_be_is_said(command, clip, tmp_path, monkeypatch, options, cause):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr("synface.web.film._CHANNELS", ())
    options = options.format(model=saved(tmp_path / "me.glb")).split()
    code, _, err = command("export", clip, *options, "-o", tmp_path / "a.mp4")
    assert code and cause in err and not (tmp_path / "a.mp4").exists()


def test_a_podcast_gives_a_film_for_each_speaker(command, tmp_path, speech):
    audio, start = podcast(speech)
    soundfile.write(tmp_path / "talk.wav", audio, 16_000)
    options = "--mouths", saved_set(tmp_path / "me", FOUR), "--channel", "each", "--fps", 10
    assert command("export", tmp_path / "talk.wav", *options, "-o", tmp_path / "a.mp4")[0] == 0
    host, guest = (
        np.array([read_face(f).is_talking for f in frames_of(tmp_path / f"a-{n}.mp4", 128, 128)])
        for n in (1, 2)
    )
    turn = round(10 * start)
    assert host[:turn].mean() > 0.2 and guest[turn:].mean() > 0.2
    assert host[turn + 3 :].mean() < 0.03 and guest[: turn - 3].mean() < 0.03
