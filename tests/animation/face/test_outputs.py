"""The living face in each program that can show it."""

import csv
import io
import json
import socket
from contextlib import closing

import av
import numpy as np
import pytest
import soundfile
from PIL import Image
from pylivelinkface import FaceBlendShape, PyLiveLinkFace
from pythonosc.osc_message import OscMessage
from pythonosc.osc_message_builder import build_msg
from scipy.spatial.transform import Rotation
from websockets.sync.client import connect

import synface
from synface._support.bundled import CONFIGS, DEMO
from synface.animation.avatars.avatar import load_avatar
from synface.animation.avatars.skeleton import Skeleton
from synface.live.sinks.osc import OscSender
from synface.live.sinks.vmc_avatar import VmcAvatar, bone_messages
from synface.live.sinks.vmc_relay import VmcRelay
from synface.live.sinks.vtube_studio.plugin import VTubeStudio
from synface.pipeline.recognizer import pipeline_of
from tests.harness.processes import SYNFACE, Process, Server, free_port, wait_for
from tests.harness.senders import audiosocket_greeting, audiosocket_message
from tests.harness.vtube_studio import FACE, MockVTubeStudio
from tests.heads import VOWELS, saved

BONE, VALUE = "/VMC/Ext/Bone/Pos", "/VMC/Ext/Blend/Val"


@pytest.fixture(scope="module")
def turned(recognizer, speech):
    frames = recognizer.lips(rig="vmc", alive=True).push(speech).frames
    return max(frames, key=lambda frame: abs(frame.weights["headYaw"]))


def test_vmc_and_live_link_get_eyes_and_head(command, receiver, tmp_path, speech):
    soundfile.write(sound := tmp_path / "talk.wav", speech[:64_000], 16_000)
    with socket.socket(type=socket.SOCK_DGRAM) as unreal:
        unreal.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        unreal.bind(("127.0.0.1", 0))
        target = f"127.0.0.1:{unreal.getsockname()[1]}"
        options = "--alive", "--fps", 30, "--vmc", receiver.target, "--live-link", target
        model = "--avatar", saved(tmp_path / "me.vrm", VOWELS, 1), "--preview-port", 0
        assert command("play", sound, *options, *model)[0] == 0
        faces = [PyLiveLinkFace.decode(unreal.recv(999))[1] for _ in range(100)]
    assert max(face.get_blendshape(FaceBlendShape.EyeBlinkLeft) for face in faces) == 1
    assert 0.02 < np.ptp([face.get_blendshape(FaceBlendShape.HeadYaw) for face in faces]) < 0.4
    lids = [m.values[1] for m in receiver.messages(VALUE) if m.values[0] == "Blink"]
    heads = np.array([m.values[1:] for m in receiver.messages(BONE) if m.values[0] == "Head"])
    assert max(lids) == 1 and lids[-1] == 0
    assert np.linalg.norm(heads[:, 3:], axis=1) == pytest.approx(1) and heads[:, 1].min() > 0
    assert np.ptp(heads[:, 4]) > 0.01 and list(heads[-1, 3:]) == [0, 0, 0, 1]
    assert {m.values[0] for m in receiver.messages(BONE)} == {"Head", "LeftEye", "RightEye"}


def test_vmc_moves_no_bone_of_a_model_that_it_does_not_know(command, receiver, clip):
    assert command("play", clip, "--alive", "--vmc", receiver.target)[0] == 0
    names = {m.values[0] for m in receiver.messages(VALUE)}
    assert not receiver.messages(BONE) and "Blink" in names and "headYaw" not in names


@pytest.mark.parametrize("vrm", [0, 1])
def test_vmc_keeps_a_bones_rest_rotation(recognizer, turned, tmp_path, vrm):
    rest = Rotation.from_euler("xyz", [20, -70, 40], degrees=True)

    def head_in_unity(frame, rotation):
        def turn(document):
            document["nodes"][2]["rotation"] = rotation.as_quat().tolist()

        skeleton = Skeleton(load_avatar(saved(tmp_path / "me.vrm", VOWELS, vrm, change=turn)))
        return Rotation.from_quat(OscMessage(bone_messages(frame, skeleton)["Head"]).params[4:])

    still = head_in_unity(pipeline_of(recognizer).animator("vmc").rest(0), rest)
    mirror = np.diag([-1, 1, 1] if vrm else [1, 1, -1])
    assert still.as_matrix() == pytest.approx(mirror @ rest.as_matrix() @ mirror, abs=1e-6)
    turn = head_in_unity(turned, Rotation.identity())
    assert turn.magnitude() > 0.02
    assert head_in_unity(turned, rest).approx_equal(turn * still, 1e-5)


def test_beside_a_tracker_the_camera_keeps_what_it_tracks(recognizer, receiver, turned, tmp_path):
    avatar = VmcAvatar(load_avatar(saved(tmp_path / "me.vrm", VOWELS, 1)))
    port, animator = free_port(socket.SOCK_DGRAM), pipeline_of(recognizer).animator("vmc", 60, True)
    own = ["Head", 0.0, 0.5, 0.0, 0.0, 0.0, 0.0, 1.0]
    with (
        closing(OscSender([receiver.target], 9000)) as sender,
        closing(VmcRelay(str(port), sender, animator, avatar)) as relay,
        socket.socket(type=socket.SOCK_DGRAM) as tracker,
    ):
        for part in (BONE, own), (VALUE, ["Blink_L", 0.25]), ("/VMC/Ext/Blend/Apply", []):
            tracker.sendto(build_msg(*part).dgram, ("127.0.0.1", port))
        wait_for(lambda: receiver.messages("/VMC/Ext/Blend/Apply"), "a frame")
        relay.frame(turned)
    assert [m.values for m in receiver.messages(BONE) if m.values[0] == "Head"][:1] == [own]
    first = receiver.messages()[
        : [m.address for m in receiver.messages()].index("/VMC/Ext/Blend/Apply")
    ]
    names = [m.values[0] for m in first]
    assert names.count("Head") == 1 and "Blink" not in names and "LeftEye" in names


@pytest.mark.parametrize("has_camera", [False, True])
def test_vtube_studio(recognizer, turned, tmp_path, monkeypatch, has_camera):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    with MockVTubeStudio() as studio:
        studio.sees_a_face = has_camera
        animator = pipeline_of(recognizer).animator(alive=True)
        with closing(VTubeStudio(studio.target, animator)) as plugin:
            plugin.frame(turned)
            wait_for(lambda: len(studio.injections) > 2, "values")
            values = studio.injections[-1].values
    assert not studio.errors and "MouthOpen" in values
    assert values.keys() & {*FACE} == (set() if has_camera else {*FACE})
    assert has_camera or values["FaceAngleX"] == pytest.approx(30 * turned.weights["headYaw"], 0.01)


def test_vtube_studios_eyes_rest_half_open_and_hold_their_target(recognizer, speech):
    lips = recognizer.lips(rig=CONFIGS / "vtube-studio.yaml", alive=True)
    frames = [frame.weights for frame in lips.push(speech).frames]
    assert 0.5 < np.median([weights["EyeOpenLeft"] for weights in frames]) < 0.55
    # Its models invert the eyes' input and not the head's, so the two must move the same way.
    head, eyes = np.diff([[w["FaceAngleX"], w["EyeRightX"]] for w in frames], axis=0).T
    is_fixating = (np.abs(eyes) < 0.02) & (np.abs(head) > 1e-3)
    assert (np.sign(head) == np.sign(eyes))[is_fixating].mean() > 0.8


def test_live_links_csv(command):
    code, out, _ = command("export", DEMO, "-f", "livelink", "--alive")
    rows = list(csv.DictReader(io.StringIO(out)))
    assert code == 0 and max(float(row["EyeBlinkLeft"]) for row in rows) == 1
    assert all(np.ptp([float(r[name]) for r in rows]) > 0.02 for name in ("HeadYaw", "LeftEyeYaw"))

    def column(name):
        return np.array([float(row[name]) for row in rows])

    across = column("EyeLookOutLeft") - column("EyeLookInLeft")
    up = column("EyeLookUpLeft") - column("EyeLookDownLeft")
    assert column("LeftEyeYaw") == pytest.approx(-0.6 * across, abs=0.002)  # as an iPhone's are
    assert column("LeftEyePitch") == pytest.approx(-0.5 * up, abs=0.002)


def test_films_blink_and_a_drawn_blink_leaves_the_mouth(command, mouths, tmp_path):
    def film(*options):
        assert command("export", DEMO, "-o", tmp_path / "film.mp4", *options)[0] == 0
        with av.open(tmp_path / "film.mp4") as opened:
            return np.array([frame.to_ndarray(format="rgb24") for frame in opened.decode(video=0)])

    whites = [
        (film(*alive)[:, 190:250].min(axis=3) > 225).sum(axis=(1, 2)) for alive in ([], ["--alive"])
    ]
    assert whites[0].min() > 0.8 * whites[0].max() and whites[1].min() < 0.1 * whites[1].max()
    (blink := Image.open(mouths / "base.png")).paste("white", (60, 40, 140, 60))
    blink.save(mouths / "blink.png")
    frames = film("--alive", "--mouths", mouths).astype(int)
    is_shut = frames[:, 50, 100].min(axis=1) > 235
    assert 0 < is_shut.mean() < 0.2
    assert np.abs(frames[is_shut, 100, 100] - (210, 180, 140)).max(axis=1).min() > 40


def test_the_face_lives_on_when_a_calls_audio_stops(receiver, speech):
    options = "--alive", "--rig", "pose", "--osc", receiver.target, "--idle-timeout", 600
    with Server("audiosocket", *options) as server:
        with socket.create_connection(server.address) as call:
            audio = (speech[8_000:12_000] * 32767).astype("<i2").tobytes()
            call.sendall(audiosocket_greeting(1)[1] + audiosocket_message(0x12, audio))
            lids = "/synface/weight/blink"
            wait_for(lambda: [1] in [m.values for m in receiver.messages(lids)], "a blink")
            assert receiver.messages("/synface/weight/jaw")[-1].values == [0]
        server.expect("ended")
    last = [f"/synface/weight/{name}" for name in ("blink", "headYaw", "headPitch")]
    assert [receiver.messages(address)[-1].values for address in last] == [[0]] * 3


def test_the_websocket(speech, recognizer):
    pcm = (speech[:32_000] * 32767).astype("<i2")
    wanted = recognizer.lips(rig="pose", alive=True).push(pcm).frames
    query = "/lips?rig=pose&alive=1"
    with (
        Server("websocket") as server,
        connect(f"ws://127.0.0.1:{server.port}{query}", proxy=None) as client,
    ):
        assert "headYaw" in json.loads(client.recv())["controls"]
        client.send(pcm.tobytes())
        frames = []
        while len(frames) < len(wanted):
            frames += json.loads(client.recv()).get("frames", [])
        assert [frame["weights"] for frame in frames] == [frame.weights for frame in wanted]
        idle = next(m for m in map(json.loads, client) if m["type"] == "idle")
        assert any("headPitch" in face["weights"] for face in idle["faces"])


def test_run_and_the_configuration(clip, tmp_path, receiver):
    class Keep(list):
        frame = list.append

    synface.run(synface.Recording(clip), [frames := Keep()], alive=True)
    turns = [frame.weights["headYaw"] for frame in frames]
    assert any(turns) and turns[-1] == 0
    (config := tmp_path / "alive.yaml").write_text("alive: true")
    with Process(*SYNFACE, "play", clip, "--config", config, "--osc", receiver.target) as player:
        assert player.wait() == 0
    assert receiver.messages("/synface/weight/eyeBlinkLeft")
