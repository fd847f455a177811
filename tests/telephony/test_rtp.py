import json
import socket
import time
import urllib.request

import numpy as np
import pytest

from synface._support.bundled import DEMO
from synface.audio.resampler import resample
from tests.harness.processes import Process, Server, free_port, wait_for
from tests.harness.senders import cut, rtcp_bye, rtp_packet
from tests.harness.softphone import softphone_call
from tests.helpers import agreement, changes, hear, run


@pytest.fixture
def sender():
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        yield udp


def serve(receiver, *options):
    return Server("rtp", "--osc", receiver.target, *options)


def send(sender, server, packets):
    for packet in packets:
        sender.sendto(packet, server.address)
        time.sleep(0.001)


def packets(mulaw, ssrc=1):
    return [
        rtp_packet(65_500 + n, 2**32 - 999 + 160 * n, p, ssrc) for n, p in enumerate(cut(mulaw))
    ]


def until_rest(receiver, address="/synface/viseme", at=2.99):
    wait_for(lambda: any(t > at and v == "sil" for t, v in receiver.changes(address)), "rest")
    return receiver.changes(address)


def test_ffmpeg_in_each_codec_at_once(receiver, recognizer, speech):
    codecs = {
        1: "pcm_mulaw -ar 8000",
        2: "pcm_alaw -ar 8000",
        3: "g722 -ar 16000",
        4: "pcm_s16be -ar 44100",
        5: "pcm_s16be -ar 44100 -ac 2",
        6: "pcm_s16be -ar 16000 -payload_type 97",
        7: "libopus -ac 2 -payload_type 111",
    }
    with serve(
        receiver,
        "--tag-calls",
        "--payload",
        "97=L16/16000",
        "--payload",
        "111=opus/48000/2",
        "--fps",
        5,
        "--jitter",
        300,
    ) as server:
        url = f"rtp://127.0.0.1:{server.port}?rtcpport={server.port}"
        source = "ffmpeg", "-v", "error", "-nostdin", "-re", "-i", DEMO, "-t", 5
        senders = [
            Process(*source, "-c", *c.split(), "-ssrc", n, "-f", "rtp", url)
            for n, c in codecs.items()
        ]
        assert [process.wait() for process in senders] == [0] * 7
        for ssrc in codecs:
            got = until_rest(receiver, f"/call/{ssrc:08x}/synface/viseme", 4.6)
            assert agreement(changes(hear(recognizer, speech[:80_000])), got) > 0.75, codecs[ssrc]
        assert server.stop() == 0
    assert not receiver.changes()


def test_a_rough_network_changes_nothing_and_rest_follows(receiver, sender, mulaw, wanted):
    rough = []
    for n, packet in enumerate(packets(mulaw)):
        if n % 3 == 0:  # with a header extension and padding
            packet = b"\xb0" + packet[1:12] + b"\xbe\xde\0\1more" + packet[12:] + b"\0\0\3"
        rough.insert(len(rough) - (n % 7 == 0), packet)
        rough += [packet] * (n % 11 == 0) + [rtp_packet(n, 0, b"\5\x0a\0\xa0", kind=101), b"junk"][
            n % 13 :
        ]
    with serve(receiver, "--jitter", 400) as server:
        send(sender, server, [*rough, rtp_packet(200, 0, b"\x40", kind=13)])
        assert until_rest(receiver) == wanted
        assert server.metrics()['dropped_total{reason="late_or_duplicate"}'] >= 13
    assert not [m for m in receiver.messages() if m.address.startswith("/call/")]


def test_time_stays_true_through_suppressed_silence_and_a_new_codec(
    receiver, sender, mulaw, wanted, speech
):
    wide = cut((speech[4_000:52_000] * 32767).astype(">i2").tobytes(), 640)
    with serve(receiver, "--jitter", 300, "--max-speed", 100) as server:
        send(sender, server, [rtp_packet(n, 160 * n, p) for n, p in enumerate(cut(mulaw))])
        until_rest(receiver)
        send(
            sender,
            server,
            [rtp_packet(150 + n, 40_000 + 160 * n, p) for n, p in enumerate(cut(mulaw))],
        )
        assert until_rest(receiver, at=7.99)[len(wanted) :] == [
            (round(t + 5, 3), v) for t, v in wanted
        ]
        send(
            sender, server, [rtp_packet(300 + n, 320 * n, p, kind=118) for n, p in enumerate(wide)]
        )
        third = until_rest(receiver, at=10.99)[2 * len(wanted) :]
        assert agreement(wanted, third, third[0][0]) > 0.7


def test_calls_are_told_apart_and_a_flood_disturbs_none(receiver, sender, mulaw, wanted):
    flood = [rtp_packet(n, 8000 * n, bytes(8000), 3) for n in range(150)]
    strays = [rtp_packet(0, 0, bytes(160), 100 + n) for n in range(150)]
    with serve(
        receiver, "--jitter", 400, "--max-calls", 3, "--follow", "0002", "--fps", 5
    ) as server:
        together = zip(
            packets(mulaw, 1), packets(mulaw, 2), flood, packets(mulaw, 4), strays, strict=True
        )
        send(sender, server, [packet for group in together for packet in group])
        for address in ("/call/00000001", "/call/00000002", ""):
            assert until_rest(receiver, f"{address}/synface/viseme") == wanted
        metrics = server.metrics()
        assert metrics["calls_total"] == 3
        assert (
            metrics['dropped_total{reason="too_fast"}']
            > 100
            > metrics['dropped_total{reason="full"}']
            > 0
        )
        assert server.text.count("faster than") == 1
    assert ["00000002", "lead"] in [m.values for m in receiver.messages("/synface/call")]


def test_the_lead_passes_on_when_a_call_idles_out(receiver, sender, mulaw):
    with serve(receiver, "--idle-timeout", 1) as server:
        send(sender, server, packets(mulaw, 1)[:20])
        for packet in packets(mulaw, 2):
            sender.sendto(packet, server.address)
            time.sleep(0.02)
        with urllib.request.urlopen(server.metrics_url.replace("metrics", "health")) as reply:
            assert json.load(reply) == {"status": "ok", "calls": 1}
        assert server.stop() == 0
    told = [" ".join(m.values)[7:] for m in receiver.messages("/synface/call")]
    assert told[:3] == ["1 start", "1 lead", "2 start"]
    assert sorted(told[3:]) == ["1 end", "2 end", "2 lead"]
    assert receiver.changes()[-8:] == receiver.changes("/call/00000002/synface/viseme")[-8:]
    assert [m.values[0] for m in receiver.messages()[-15:]] == [1] + [0] * 14


def test_the_allow_list(receiver, sender, mulaw):
    with (
        serve(receiver, "--allow", "127.0.0.2/32") as server,
        socket.socket(type=socket.SOCK_DGRAM) as friend,
    ):
        friend.bind(("127.0.0.2", 0))
        send(sender, server, packets(mulaw, 1)[:5])
        send(friend, server, [*packets(mulaw, 2)[:5], rtp_packet(6, 0, bytes(99), 2, kind=96)])
        server.expect("--payload 96=")
        assert server.metrics()['dropped_total{reason="not_allowed"}'] == 5
        assert "00000002 started" in server.text and "00000001" not in server.text


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--listen 127.0.0.1:{port}", "cannot listen"),
        ("--latency none", "for files"),
        ("--payload 96=speex", "unknown codec"),
        ("--allow pbx", "192.0.2.0/24"),
    ],
)
def test_mistakes_are_named(sender, options, said):
    sender.bind(("127.0.0.1", 0))
    result = run("serve", "rtp", *options.format(port=sender.getsockname()[1]).split())
    assert result.returncode != 0 and said in result.stderr


@pytest.mark.parametrize("next_port", [0, 1])
def test_a_goodbye_ends_a_call(receiver, sender, mulaw, wanted, next_port):
    with serve(receiver, "--jitter", 400) as server:
        send(sender, server, [rtcp_bye(7), *packets(mulaw)])
        sender.sendto(rtcp_bye(1), ("127.0.0.1", server.port + next_port))
        server.expect("00000001 ended after 3.0 s: hung up")
        assert until_rest(receiver) == wanted
        assert 'dropped_total{reason="malformed"}' not in server.metrics()
    source = f"127.0.0.1:{sender.getsockname()[1]}"
    assert receiver.messages("/synface/call-detail")[0].values == ["00000001", "source", source]


def test_a_call_with_audio_takes_the_lead_from_one_without(receiver, sender, mulaw):
    with serve(receiver) as server:
        send(sender, server, packets(mulaw, 1)[:10])
        for packet in packets(mulaw, 2):  # as when Asterisk changes the SSRC
            sender.sendto(packet, server.address)
            time.sleep(0.02)
        assert ["00000002", "lead"] in [m.values for m in receiver.messages("/synface/call")]
        assert "ended" not in server.text
    assert len([time for time, _ in receiver.changes() if 1.2 < time < 2.8]) > 8


def test_comfort_noise_brings_rest_without_waiting_for_more(receiver, sender, mulaw, wanted):
    """The second call's later rest shows that the first one's did not come from waiting."""
    with serve(receiver, "--tag-calls", "--jitter", 400) as server:
        together = zip(packets(mulaw, 1), packets(mulaw, 2), strict=True)
        send(sender, server, [packet for pair in together for packet in pair])
        send(sender, server, [rtp_packet(65_650, 0, b"\x40", 2, kind=13)])
        for call in "12":
            assert until_rest(receiver, f"/call/0000000{call}/synface/viseme") == wanted
    ends = [
        m.address[:14]
        for m in receiver.messages()
        if m.address.endswith("viseme") and m.values[1] > 2.99
    ]
    assert ends == ["/call/00000002", "/call/00000001"]


def test_overload_sheds_audio_and_says_so(receiver, mulaw):
    options = "--max-calls", 5000, "--fps", 240, "--rig", "vrchat-face", "--tag-calls"
    with (
        Server("rtp", "--osc", f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}", *options) as server,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        start, said = time.monotonic(), ("calls get lips", "refused a call: the core is overloaded")
        for n, payload in enumerate(cut(mulaw) * 20):
            for ssrc in range(min(10 * n, 400) + n):
                sender.sendto(rtp_packet(n, 160 * n, payload, ssrc), server.address)
            time.sleep(max(start + 0.02 * n - time.monotonic(), 0))
            if n > 150 and all(words in server.text for words in said):
                break
        assert all(words in server.text for words in said)
        assert server.metrics()['dropped_total{reason="overload"}'] > 0
        assert "idle" not in server.text


def test_a_softphone_calls_in_opus_and_hangs_up(receiver, recognizer, speech, tmp_path):
    with serve(receiver, "--payload", "96=opus/48000/2", "--jitter", 300) as server:
        with softphone_call(tmp_path, speech[:80_000], server.port):
            server.expect("ended after .* s: hung up")
        got, wanted = receiver.changes(), changes(hear(recognizer, speech[:80_000]))
    assert max(agreement(wanted, got, shift / 100) for shift in range(-20, 20)) > 0.75


@pytest.mark.parametrize("kind", [10, 11])
def test_asterisks_8_khz_under_the_types_of_44(receiver, sender, recognizer, speech, kind):
    samples = (resample(speech[4_000:52_000].copy(), 16_000, 8_000) * 32767).astype(np.int16)
    pieces = enumerate(cut(samples.astype(">i2").tobytes(), 320))
    with serve(receiver) as server:
        send(sender, server, [rtp_packet(n, 160 * n, piece, kind=kind) for n, piece in pieces])
        assert agreement(changes(hear(recognizer, samples, 8_000)), until_rest(receiver)) > 0.98


def test_vrchat_is_released_when_a_call_ends(receiver, sender, mulaw):
    with Server("rtp", "--vrchat", receiver.target, "--rig", "vrchat-ft") as server:
        send(sender, server, [*packets(mulaw)[:25], rtcp_bye(1)])
        server.expect("ended")

        def flags():
            return [m.values[0] for m in receiver.messages("/avatar/parameters/LipTrackingActive")]

        wait_for(lambda: flags()[-1:] == [False], "the release", 20)
        assert flags()[0] is True
