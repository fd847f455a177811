import numpy as np
import pytest
from PIL import Image
from scipy.signal import correlate

import synface
from synface._support.bundled import DEMO
from synface.audio.files import read_speech
from tests.helpers import ffmpeg
from tests.pictures import FOUR, read_face, saved_set


def frames_of(path, width, height):
    pixels = ffmpeg(
        "-i", path, "-s", f"{width}x{height}", "-pix_fmt", "rgb24", "-f", "rawvideo", "-"
    )
    return np.frombuffer(pixels, np.uint8).reshape(-1, height, width, 3).astype(int)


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
