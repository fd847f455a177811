import socket
import time
from contextlib import closing, contextmanager

import pytest
from pythonosc.osc_bundle_builder import IMMEDIATELY, OscBundleBuilder
from pythonosc.osc_message_builder import build_msg

from synface._support.bundled import DEMO
from synface.live.sinks.osc import OscSender
from synface.live.sinks.vmc_relay import VmcRelay
from synface.pipeline.recognizer import pipeline_of
from tests.harness.processes import SYNFACE, Process, free_port, wait_for
from tests.harness.senders import tracker_frame
from tests.helpers import OscDump

APPLY, VALUE = "/VMC/Ext/Blend/Apply", "/VMC/Ext/Blend/Val"
CAMERA = {"Blink": 0.25, "A": 0.125, "JawOpen": 0.125, "mouthSmileLeft": 0.75}


def shown(receiver):
    """The shapes of each `Apply`."""
    frames = [{}]
    for message in receiver.messages():
        if message.address == APPLY:
            frames.append({})
        elif message.address == VALUE:
            assert message.values[0] not in frames[-1]
            frames[-1][message.values[0]] = message.values[1]
    return frames[:-1]


@contextmanager
def relayed(recognizer, receiver, rig):
    port, animator = free_port(socket.SOCK_DGRAM), pipeline_of(recognizer).animator(rig)
    with (
        closing(OscSender([receiver.target], 9000)) as sender,
        closing(VmcRelay(str(port), sender, animator)) as relay,
        socket.socket(type=socket.SOCK_DGRAM) as tracker,
    ):

        def track(datagrams=None):
            count = len(receiver.messages(APPLY))
            for datagram in datagrams or tracker_frame(0, CAMERA):
                tracker.sendto(datagram, ("127.0.0.1", port))
            wait_for(lambda: len(receiver.messages(APPLY)) > count, "a frame")
            return shown(receiver)[-1]

        yield relay, track


@pytest.mark.parametrize(
    ("rig", "jaw", "spelt", "other"),
    [("vmc", "A", "A", "JawOpen"), ("vmc-arkit", "jawOpen", "JawOpen", "A")],
)
def test_speech_takes_the_mouth_and_silence_gives_it_back(
    recognizer, receiver, speech, rig, jaw, spelt, other, monkeypatch
):
    now = [0.0]
    monkeypatch.setattr("synface.live.sinks.vmc_relay.clock", lambda: now[0])
    wide = max(recognizer.lips(rig=rig).push(speech).frames, key=lambda frame: frame.weights[jaw])
    with relayed(recognizer, receiver, rig) as (relay, track):
        assert track().items() >= CAMERA.items()
        relay.frame(wide)
        speaking = track()
        assert speaking[spelt] == pytest.approx(wide.weights[jaw]) and speaking[other] == 0
        assert speaking["Blink"] == 0.25
        relay.frame(pipeline_of(recognizer).animator(rig).rest(99))
        now[0] = 0.35
        assert track()[spelt] == pytest.approx(0.0625)
        now[0] = 0.6
        assert track().items() >= CAMERA.items()
        assert len(receiver.messages(APPLY)) == 4
        now[0] = 1.0  # the tracker has stopped
        relay.frame(wide)
        wait_for(lambda: len(shown(receiver)) == 5, "the lips alone")
        assert shown(receiver)[-1][jaw] == pytest.approx(wide.weights[jaw])
    wait_for(lambda: shown(receiver)[-1][jaw] == 0, "rest")


def test_all_else_passes_byte_for_byte(recognizer, receiver):
    odd = [tracker_frame(7, {})[0], b"/new\0\0\0\0,Zq\0abcd", build_msg(VALUE, ["Joy", 1]).dgram]
    junk = [b"hello", b"#bundle\0" + bytes(8) + b"\0\0\1\0/", VALUE.encode() + b"\0\0,sf\0A"]
    mixed, inner = OscBundleBuilder(IMMEDIATELY), OscBundleBuilder(IMMEDIATELY)
    for address, values in ((VALUE, ["A", 1]), ("/VMC/Ext/T", 2.0), (APPLY, [])):
        inner.add_content(build_msg(address, values))
    mixed.add_content(inner.build())
    with (
        relayed(recognizer, receiver, "vmc") as (relay, _),
        socket.socket(type=socket.SOCK_DGRAM) as tracker,
    ):
        for datagram in (*junk, *odd, mixed.build().dgram):
            tracker.sendto(datagram, ("127.0.0.1", int(str(relay).rpartition(":")[2])))
        wait_for(lambda: any(b"Apply" in data for _, data in receiver.packets), "the frame")
        assert [data for _, data in receiver.packets[:4]] == [junk[-1], *odd]
        del receiver.packets[:4]
        assert receiver.messages()[0].values == [2.0] and shown(receiver)[0]["A"] == 1


def test_the_command_with_a_tracker_and_liblo():
    with OscDump() as dump, socket.socket(type=socket.SOCK_DGRAM) as tracker:
        options = "--vmc-relay", "127.0.0.1:0", "--osc", dump.target
        with Process(*SYNFACE, "play", DEMO, "--loop", *options) as player:
            port = int(player.expect(r"relaying VMC from [\d.]+:(\d+)")[1])
            for number in range(150):
                for datagram in tracker_frame(number, CAMERA):
                    tracker.sendto(datagram, ("127.0.0.1", port))
                time.sleep(1 / 30)
        heads = [float(row[3]) for row in dump.rows("/VMC/Ext/Bone/Pos") if row[2] == "Head"]
        assert heads == list(range(150))
        assert len({row[3] for row in dump.rows(VALUE) if row[2] == "O"}) > 20
        assert not dump.rows("/synface")


@pytest.mark.parametrize(
    ("listen", "target"),
    [("127.0.0.1:{}", "localhost:{}"), ("0.0.0.0:{}", "127.0.0.2:{}"), ("{}", "0.0.0.0:{}")],
)
def test_a_loop_is_refused(command, clip, listen, target):
    port = free_port(socket.SOCK_DGRAM)
    code, _, err = command(
        "play", clip, "--vmc-relay", listen.format(port), "--osc", target.format(port)
    )
    assert code == 1 and "loop" in err


@pytest.mark.parametrize(("rig", "ours", "theirs"), [("vmc", "A", "aa"), ("vmc-vrm1", "aa", "a")])
def test_both_vrms_names_are_one_shape(recognizer, receiver, speech, rig, ours, theirs):
    wide = max(recognizer.lips(rig=rig).push(speech).frames, key=lambda frame: frame.weights[ours])
    with relayed(recognizer, receiver, rig) as (relay, track):
        assert track(tracker_frame(0, {theirs: 0.25}))[ours] == 0.25
        relay.frame(wide)
        shown = track(tracker_frame(1, {theirs: 0.0}))
        assert shown[ours] == shown[theirs] > 0.2
