import subprocess

import numpy as np
import pytest
import soundfile
from PIL import Image
from scipy.signal import correlate

import synface
from synface._support.bundled import DEMO
from synface.audio.files import read_speech
from tests.helpers import frames_of
from tests.pictures import FOUR, read_face, saved_set


def probe(path, entries):
    command = "ffprobe -v error -select_streams v -of csv=p=0 -show_entries".split()
    return subprocess.check_output([*command, f"stream={entries}", path], text=True).strip()


@pytest.mark.parametrize("name", ["a.mp4", "a.webm", "a.mov"])
def test_the_face_opens_its_mouth_with_the_sound(command, clip, tmp_path, name):
    assert command("export", clip, "-o", tmp_path / name)[0] == 0
    voice = read_speech(clip)
    gaps = [
        f.pose["jaw"] * (1 - f.pose["closure"])
        for f in synface.animate(voice, 16_000, "pose", 30, None)
    ]
    dark = (frames_of(tmp_path / name, 120, 136)[:, 75:105, 45:75, 1] < 70).sum(axis=(1, 2))
    assert len(dark) == len(gaps) and np.corrcoef(dark, gaps)[0, 1] > 0.7
    assert abs(correlate(read_speech(tmp_path / name), voice).argmax() - len(voice)) < 80


def test_own_mouths_show_as_the_cues_say(command, clip, tmp_path):
    (folder := tmp_path / "mouths").mkdir()
    Image.new("RGB", (201, 151), "blue").save(folder / "base.png")
    for number, name in enumerate("ABCDEFGHX"):
        Image.new("RGBA", (60, 60), (28 * number, 0, 0, 255)).save(folder / f"mouth_{name}.png")
    assert (
        command("export", clip, "--mouths", folder, "--fps", 24, "-o", tmp_path / "a.mp4")[0] == 0
    )
    film = frames_of(tmp_path / "a.mp4", 20, 14)
    shown = ["ABCDEFGHX"[round(red / 28)] for red in film[:, 7, 10, 0]]
    for row in command("export", clip, "-f", "dat")[1].splitlines()[1:-1]:
        assert shown[int(row.split()[0]) - 1] == row.split()[1]
    assert (film[:, 1, 1, 2] > 230).all()


@pytest.mark.parametrize("suffix", ["png", "gif", "webp", "jpg"])
def test_a_pngtuber_talks_blinks_and_plays(command, tmp_path, suffix):
    names = [*FOUR[:3], "happy_idle", "happy_talking"]  # talking in a blink takes the eyelids
    folder = saved_set(tmp_path / "me", names, suffix, is_animated=suffix != "jpg")

    def film(*options):
        assert command("export", DEMO, "--mouths", folder, *options, "-o", out)[0] == 0
        return [read_face(frame) for frame in frames_of(out, 128, 128)]

    out = tmp_path / "a.mp4"
    faces = film()
    states = {(face.is_talking, face.is_blinking) for face in faces}
    assert len(states) == 4 and 0.3 < np.mean([face.is_talking for face in faces]) < 0.8
    assert np.mean([face.is_blinking for face in faces]) < 0.15
    marks = [face.mark for face in faces[:12]]
    assert marks == [0] * 12 if suffix == "jpg" else marks == [0, 0, 0, 1, 1, 1] * 2
    happy = film("--expression", "Joy", "--bounce")
    assert (frames_of(out, 128, 128)[:, 70, 20, 1] < 150).all()
    assert {face.top for face in happy} > {face.top for face in faces}


@pytest.mark.parametrize("name", ["a.webm", "a.mov", "a_%06d.png"])
@pytest.mark.parametrize("has_pictures", [False, True])
def test_an_editor_gets_transparency_at_its_size(command, clip, tmp_path, name, has_pictures):
    face = ["--mouths", saved_set(tmp_path / "me", FOUR)] if has_pictures else []
    out = tmp_path / name.replace("_%06d", "")
    assert command("export", clip, *face, "--size", "320x180", "-o", out)[0] == 0
    film = frames_of(tmp_path / name, 320, 180)
    assert probe(tmp_path / name, "width,height") == "320,180" and 55 <= len(film) <= 60
    assert film[:, :, :60, 3].max() < 4 and film[:, 90, 160, 3].min() > 250


@pytest.mark.parametrize(("name", "colour"), [("a.mp4", "#00ff00"), ("a.webm", "lime")])
def test_a_background_keeps_its_colour(command, clip, tmp_path, name, colour):
    options = "--size", "1280x720", "--fps", 2, "--background", colour
    assert command("export", clip, *options, "-o", tmp_path / name)[0] == 0
    assert np.abs(frames_of(tmp_path / name, 64, 36)[:, 2, 2] - [0, 255, 0, 255]).max() < 9


def test_a_shorter_sequence_replaces_a_longer_one(command, clip, tmp_path):
    for fps in 10, 5:
        assert command("export", clip, "-f", "png", "--fps", fps, "-o", tmp_path / "out")[0] == 0
    names = sorted(path.name for path in (tmp_path / "out").iterdir())
    assert names[0] == f"{clip.stem}_000001.png" and 10 <= len(names) <= 11


@pytest.mark.parametrize(("fps", "rate"), [(23.976, "24000/1001"), (29.97, "30000/1001")])
def test_lips_and_sound_stay_in_step(command, tmp_path, fps, rate):
    """A click at 100 s has its own cue. A rate that was rounded to 24 or 30 would be frames out."""
    sound, cues, out = np.zeros(101 * 8000), tmp_path / "a.tsv", tmp_path / "a.mp4"
    sound[100 * 8000] = 0.9
    soundfile.write(tmp_path / "a.wav", sound, 8000)
    cues.write_text("0\tX\n100\tD\n100.5\tX\n101\tX\n")
    options = "--mouths", saved_set(tmp_path / "me", FOUR[:2]), "--cues", cues, "--fps", fps
    assert command("export", tmp_path / "a.wav", *options, "-o", out)[0] == 0
    opens = np.argmax(frames_of(out, 32, 32)[:, 25, 16, 0] < 99)
    assert probe(out, "r_frame_rate") == rate and abs(opens - 100 * fps) <= 0.51
    assert abs(np.abs(read_speech(out)).argmax() / 16_000 - 100) < 0.002
