import pytest
from pylivelinkface import FaceBlendShape, PyLiveLinkFace

import synface
from synface.audio.files import read_speech
from tests.harness.processes import Receiver


def test_packets_are_the_arkit_rig_whatever_osc_has(command, clip, receiver):
    with Receiver() as unreal:
        options = "--live-link", unreal.target, "--live-link-subject", "Zoë", "--fps", 30
        assert command("play", clip, "--osc", receiver.target, *options)[0] == 0
    faces = [PyLiveLinkFace.decode(data) for _, data in unreal.packets]
    assert all(is_whole and (face.name, face.fps) == ("Zoë", 30) for is_whole, face in faces)
    frames = synface.animate(read_speech(clip), 16_000, "arkit", 30)
    names = ("jawOpen", "mouthPucker", "mouthUpperUpRight", "mouthPressLeft", "tongueOut")
    shapes = [FaceBlendShape[name[0].upper() + name[1:]] for name in names]
    wanted = [pytest.approx([frame.weights[name] for name in names], abs=1e-6) for frame in frames]
    got = [[face.get_blendshape(shape) for shape in shapes] for _, face in faces]
    assert all(values in wanted for values in got) and len(set(map(tuple, got))) > 20
    assert got[-1] == [0] * 5 and receiver.messages("/synface/weight/aa")


def test_a_file_after_the_bare_option_is_not_its_address(command, tmp_path):
    (path := tmp_path / "notes.txt").write_text("not sound")
    code, _, err = command("play", "--live-link", path)
    assert code == 1 and "notes.txt" in err
