import re
import socket
import struct
import time
from contextlib import ExitStack, suppress

import numpy as np
import pytest
from scipy.signal import resample_poly

from synface.telephony.audiosocket import RATES, RateCheck
from tests.harness.processes import Process, Receiver, Server, free_port, wait_for
from tests.harness.senders import audiosocket_greeting, audiosocket_message, cut
from tests.helpers import EXAMPLES, changes, hear


def audio(speech, rate=8_000):
    """Three seconds as int16, and as 20 ms messages."""
    samples = (resample_poly(speech[4_000:52_000], rate, 16_000) * 32767).astype("<i2")
    kind = 0x10 + RATES.index(rate)
    return samples, [
        audiosocket_message(kind, piece) for piece in cut(samples.tobytes(), rate // 25)
    ]


def dial(address, number):
    line = socket.create_connection(address, timeout=60)
    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    name, greeting = audiosocket_greeting(number)
    line.sendall(greeting)
    return line, f"/call/{name}/synface/viseme"


def until_closed(line):
    with line:
        return b"".join(iter(lambda: line.recv(4096), b""))


def arrived(receiver, address, wanted):
    wait_for(lambda: receiver.changes(address)[-1:] == wanted[-1:], "the end of the call")
    return receiver.changes(address)


def test_every_rate_in_split_and_joined_reads(receiver, recognizer, speech):
    rng = np.random.default_rng(0)
    with Server("audiosocket", "--osc", receiver.target, "--tag-calls", "--fps", 5) as server:
        for number, rate in enumerate(RATES):
            samples, messages = audio(speech, rate)
            messages.insert(40, audiosocket_message(0x03, b"5") + audiosocket_message(0x42, b"new"))
            data, (line, address) = b"".join(messages), dial(server.address, number)
            edges = [0, 1, 2, 4, *sorted(rng.integers(5, len(data), 40)), len(data)]
            for start, end in zip(edges, edges[1:], strict=False):  # noqa: RUF007
                line.sendall(data[start:end])
            line.sendall(bytes(3)) if number % 2 else line.shutdown(socket.SHUT_WR)
            until_closed(line)
            wanted = changes(hear(recognizer, samples, rate))
            assert arrived(receiver, address, wanted) == wanted


def test_a_silent_call_is_kept_open_then_timed_out(receiver, speech):
    with Server("audiosocket", "--osc", receiver.target, "--idle-timeout", 2.5) as server:
        line, _ = dial(server.address, 1)
        line.sendall(b"".join(audio(speech)[1][:48]) + b"\x10\x01")
        replies = until_closed(line)
        silence = audiosocket_message(0x10, bytes(320))
        assert replies == silence * max(len(replies) // len(silence), 2) + bytes(3)
        server.expect("ended after 1.0 s: idle")
    assert receiver.changes()[-1] == (0.96, "sil")


def test_bad_slow_and_flooding_callers_disturb_no_other(receiver, recognizer, speech):
    samples, messages = audio(speech)
    options = "--osc", receiver.target, "--tag-calls", "--max-calls", 3, "--fps", 5
    with Server("audiosocket", *options) as server, ExitStack() as stack:
        (good, address), (flood, _), (slow, _) = (dial(server.address, n) for n in range(3))
        wait_for(lambda: server.metrics()["calls_active"] == 3, "three calls")
        started = time.monotonic()
        assert until_closed(dial(server.address, 4)[0]) == bytes(3)
        with socket.create_connection(server.address) as stranger:
            stranger.sendall(audiosocket_message(0x10, b"no id"))
            server.expect("did not start with")
        for _ in range(20):
            stack.enter_context(socket.create_connection(server.address))
        stack.enter_context(slow).sendall(b"\x10\xff\xff\0")
        stack.enter_context(flood).setblocking(False)
        with suppress(BlockingIOError):
            flood.send(audiosocket_message(0x10, bytes(64_000)) * 100)
        good.sendall(b"".join(messages) + bytes(3))
        until_closed(good)
        wanted = changes(hear(recognizer, samples, 8_000))
        assert arrived(receiver, address, wanted) == wanted
        assert server.metrics()["audio_seconds_total"] < 3 + 11 + 4 * (time.monotonic() - started)
        assert server.stop() == 0
        assert until_closed(slow).endswith(bytes(3))
    assert "Traceback" not in server.text and "Task" not in server.text


def test_two_servers_behind_haproxy_and_one_dies(tmp_path, recognizer, speech):
    (samples, messages), port = audio(speech), free_port()
    wanted = changes(hear(recognizer, samples, 8_000))
    with ExitStack() as stack:
        receiver = stack.enter_context(Receiver(b"/synface/viseme"))
        a, b = (
            stack.enter_context(Server("audiosocket", "--osc", receiver.target, "--tag-calls"))
            for _ in "ab"
        )
        health = [s.metrics_url.split(":")[2].split("/")[0] for s in (a, b)]
        ports = map(str, (port, a.port, health[0], b.port, health[1]))
        config = re.sub(r"9\d{3}", lambda _: next(ports), (EXAMPLES / "haproxy.cfg").read_text())
        (tmp_path / "haproxy.cfg").write_text(config)
        stack.enter_context(Process("haproxy", "-db", "-f", tmp_path / "haproxy.cfg"))

        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        wait_for(listening, "HAProxy")
        calls = [dial(("127.0.0.1", port), n) for n in range(6)]
        wait_for(lambda: (a.text + b.text).count("started") == 6, "six calls")
        survivors = [address for _, address in calls if address.split("/")[2] in b.text]
        assert 0 < len(survivors) < 6
        for number, message in enumerate(messages):
            if number == 60:
                a.popen.kill()
            for line, _ in calls:
                with suppress(OSError):
                    line.sendall(message)
            time.sleep(0.005)
        for line, _ in calls:
            with line, suppress(OSError):
                line.sendall(bytes(3))
                until_closed(line)
        for number in range(6, 10):
            line, address = dial(("127.0.0.1", port), number)
            line.sendall(b"".join(messages) + bytes(3))
            until_closed(line)
            survivors.append(address)
        assert [arrived(receiver, address, wanted) for address in survivors] == [wanted] * len(
            survivors
        )


@pytest.mark.parametrize("protocol", ["audiosocket", "twilio"])
def test_the_allow_list(receiver, protocol):
    with Server(protocol, "--osc", receiver.target, "--allow", "127.0.0.2") as server:
        assert until_closed(socket.create_connection(server.address, timeout=60)) == b""
        server.expect("not in --allow")


def test_the_pace_tells_16_khz_from_8_where_asterisk_mislabels_it():
    for interval, kind in ((0.02, 0x12), (0.04, 0x10), (0.0, 0x10)):
        check, rng = RateCheck(), np.random.default_rng(0)
        arrivals = interval * np.arange(100) + rng.uniform(0, 0.002, 100)
        assert [check.true_type(now) for now in arrivals][10:] == [kind] * 90


def test_wide_audio_that_is_labelled_narrow_is_heard_rightly(receiver, speech):
    with Server("audiosocket", "--osc", receiver.target) as server:
        line, _ = dial(server.address, 1)
        server.expect("started")
        start = time.monotonic()
        for n, piece in enumerate(cut(audio(speech, 16_000)[0].tobytes(), 640)):
            time.sleep(max(start + 0.02 * n - time.monotonic(), 0))
            line.sendall(audiosocket_message(0x10, piece))
        line.sendall(bytes(3))
        until_closed(line)
        assert float(server.expect(r"ended after ([\d.]+) s")[1]) < 4.5  # and not 6


@pytest.mark.parametrize("protocol", ["audiosocket", "twilio", "websocket"])
def test_a_reset_connection_does_not_stop_the_listening(protocol):
    with Server(protocol) as server:
        for _ in range(20):
            with socket.create_connection(server.address) as rude:
                rude.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        with socket.create_connection(server.address, timeout=60) as polite:
            polite.sendall(b"\0\0\0" if protocol == "audiosocket" else b"GET / HTTP/1.0\r\n\r\n")
            assert polite.recv(3) in (b"\0\0\0", b"HTT")
        assert server.stop() == 0 and "Traceback" not in server.text


def test_mulaw_that_is_labelled_pcm_leaves_the_mouth_at_rest(receiver, mulaw):
    with Server("audiosocket", "--osc", receiver.target, "--rig", "pose") as server:
        line, _ = dial(server.address, 1)
        line.sendall(b"".join(audiosocket_message(0x10, piece) for piece in cut(mulaw)) + bytes(3))
        until_closed(line)
        server.expect(r"error: .*like mulaw.*c\(slin\)")
        server.expect("ended")
        assert server.metrics()['dropped_total{reason="mislabelled"}'] == 1
    assert {m.values[0] for m in receiver.messages("/synface/weight/jaw")} <= {0}
