"""`play` and `demo`, received by liblo's oscdump."""

import signal
import socket
import subprocess
import time

import pytest
import soundfile
from pythonosc.osc_bundle import OscBundle

import synface
from synface._support.addresses import parse_address
from synface._support.bundled import DEMO
from synface.animation.lips.rigs import load_rig
from tests.harness.processes import SYNFACE, Process, Receiver, free_port, wait_for
from tests.helpers import FIXTURES, OscDump, changes, hear, run


@pytest.fixture
def dump():
    with OscDump() as listening:
        yield listening


def test_the_demo_reaches_every_target(dump, receiver, recognizer):
    absent = f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}"
    result = run("demo", "--osc", absent, "--osc", dump.target, "--osc", receiver.target)
    assert result.returncode == 0 and "preview at http://127.0.0.1:" in result.stderr
    events = hear(recognizer, *soundfile.read(DEMO, dtype="float32"))
    assert [(round(t, 3), v) for t, v in dump.changes()] == receiver.changes() == changes(events)
    assert [row[1:3] for row in dump.rows("/synface/phone")] == [["sff", e.phone] for e in events]
    assert {data[:16] for _, data in receiver.packets} == {b"#bundle\0" + (1).to_bytes(8, "big")}
    assert [float(row[2]) for row in dump.rows("/synface/weight/")[-15:]] == [1] + [0] * 14


@pytest.mark.parametrize(
    ("rig", "last"),
    [
        (
            "vmc",
            [
                "/VMC/Ext/OK i 1",
                "/VMC/Ext/T f",
                *(f"/VMC/Ext/Blend/Val sf {v} 0.000000" for v in "AIUEO"),
                "/VMC/Ext/Blend/Apply",
            ],
        ),
        (
            "vmc-perfect-sync",
            ["/VMC/Ext/Blend/Val sf MouthUpperUpRight 0.000000", "/VMC/Ext/Blend/Apply"],
        ),
        (
            "vrchat",
            ["/avatar/parameters/Synface_ou f 0.000000", "/avatar/parameters/SynfaceViseme i 0"],
        ),
        (
            "vrchat-face",
            [
                "/avatar/parameters/v2/TongueOut f 0.000000",
                "/avatar/parameters/LipTrackingActive F",
            ],
        ),
        ("rhubarb", ["/synface/frame f", "/synface/shape s X"]),
        ("azure", ["/synface/shape i 0"]),
        (
            FIXTURES / "v1/rig.yaml",
            [
                "/face/on T",
                "/face/ready i 1",
                "/face/time f",
                *(f"/face/{n} f 0.000000" for n in ("Open", "Wide", "Shut")),
                "/face/strongest i 0",
                "/face/apply",
            ],
        ),
    ],
)
def test_presets_send_their_addresses_and_rest_last(command, dump, clip, rig, last):
    assert command("play", clip, "--rig", rig, "--fps", 20, "--osc", dump.target)[0] == 0
    lines = [" ".join(row) for row in dump.rows()]
    assert [
        line[: len(start)] for line, start in zip(lines[-len(last) :], last, strict=True)
    ] == last
    assert len(set(lines)) > 30
    assert bool(dump.changes()) == (rig in ("rhubarb", "azure"))


def test_default_ports():
    assert [load_rig(name).osc.port for name in ("oculus", "vmc", "vmc-arkit", "vrchat")] == [
        9000,
        39539,
        39539,
        9000,
    ]


def test_frames_are_animates_with_time_tags_and_articulation(command, receiver, clip):
    start = time.time()
    command(
        "play", clip, "--rig", "arkit", "--osc", receiver.target, "--time-tags", "--articulation"
    )
    frames = {
        round(f.time, 3): f for f in synface.animate(soundfile.read(clip)[0], 16_000, "arkit")
    }
    bundles = [OscBundle(data) for _, data in receiver.packets]
    assert all(start < bundle.timestamp < time.time() + 1 for bundle in bundles)
    sent = [[m.params[0] for m in b] for b in bundles if b.content(0).address == "/synface/frame"]
    assert len(sent) > 50
    for moment, *weights in sent[:-1]:
        assert weights == pytest.approx(list(frames[round(moment, 3)].weights.values()), abs=1e-6)
    features = receiver.messages("/synface/articulation")
    assert len(features) == 27 * len(receiver.changes())
    assert features[0].values[:2] == ["voicing", "voiced"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_mid_word_leaves_rest(stop):
    with (
        Receiver() as receiver,
        Process(*SYNFACE, "play", DEMO, "--osc", receiver.target) as player,
    ):
        wait_for(lambda: len(receiver.changes()) > 6, "speech")
        assert player.stop(stop) == 128 + stop
    assert "Traceback" not in player.text
    assert receiver.changes()[-1][1] == "sil" and receiver.changes()[-1][0] < 10
    assert [m.values[0] for m in receiver.messages()[-15:]] == [1] + [0] * 14


def test_a_pipe_that_stalls_brings_rest(receiver, speech):
    command = *SYNFACE, "play", "-", "--raw-rate", 16_000, "--osc", receiver.target
    with Process(*command, stdin=subprocess.PIPE) as player:
        player.popen.stdin.write((speech[:19_200] * 32767).astype("<i2").tobytes())
        player.popen.stdin.flush()
        wait_for(lambda: len(receiver.changes()) > 3 and receiver.changes()[-1][1] == "sil", "rest")
        assert player.stop() == 143
    assert "Fatal" not in player.text


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("9001", ("127.0.0.1", 9001)),
        (":9001", ("127.0.0.1", 9001)),
        ("pc", ("pc", 7)),
        (" [::1]:5 ", ("::1", 5)),
        ("osc.udp://pc:5/", ("pc", 5)),
    ],
)
def test_addresses_as_people_type_them(text, address):
    assert parse_address(text, 7) == address


@pytest.mark.parametrize("text", ["", "pc:port", "pc:0", "pc:65536", "a b:1", "::1:9000"])
def test_wrong_addresses_are_refused(text):
    with pytest.raises(synface.SynfaceError, match=r"address|port"):
        parse_address(text, 7)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--live-link-subject me", "without --live-link"),
        ("--rig vrchat --time-tags", "--time-tags"),
    ],
)
def test_an_option_with_no_effect_draws_a_warning(command, clip, receiver, options, said):
    code, _, err = command("play", clip, "--osc", receiver.target, *options.split())
    assert code == 0 and said in err


@pytest.mark.parametrize(("rig", "prefix"), [("vrchat-face", "v2"), ("vrchat-ft", "FT/v2")])
def test_vrchat_is_released_at_the_end(command, clip, receiver, rig, prefix):
    assert command("play", clip, "--osc", receiver.target, "--rig", rig)[0] == 0
    wait_for(lambda: receiver.messages()[-1].values == [False], "the release")
    flags = [m.values[0] for m in receiver.messages("/avatar/parameters/LipTrackingActive")]
    assert all(flags[:-1]) and len(flags) > 20
    assert max(m.values[0] for m in receiver.messages(f"/avatar/parameters/{prefix}/JawOpen")) > 0.2
