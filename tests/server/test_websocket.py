"""`serve websocket`, with the `websockets` library as an independent client."""

import json
import socket
from contextlib import ExitStack, suppress
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

import synface
from tests.harness.processes import Server, wait_for
from tests.helpers import run

MEMORY = "process_resident_memory_bytes"
FLUSH, RESET = '{"type": "flush"}', '{"type": "reset"}'


@pytest.fixture(scope="module")
def server():
    with Server(
        "websocket", "--allow-origin", "https://Friend.example:443/", "--max-speed", 1000
    ) as running:
        yield running
        assert "Traceback" not in running.text and "internal" not in running.text


@pytest.fixture(scope="module")
def pcm(speech):
    return (speech[4_000:36_000] * 32767).astype("<i2")


def dial(server, query="", **options):
    return connect(f"ws://127.0.0.1:{server.port}/lips?{query}", proxy=None, **options)


def until(client, kind):
    """The frames and events before a reply of that type, and the reply."""
    frames, events = [], []
    while (reply := json.loads(client.recv(60)))["type"] != kind:
        frames += reply.get("frames", [])
        events += reply.get("events", [])
    return frames, events, reply


def wanted(lips, samples):
    updates = lips.push(samples), lips.flush()
    return [{"time": f.time, "weights": f.weights} for update in updates for f in update.frames]


@settings(max_examples=12)
@given(st.lists(st.integers(0, 64_000), max_size=40), st.sampled_from([8_000, 24_000, 44_100]))
def test_frames_equal_the_librarys_however_the_audio_is_cut(server, recognizer, pcm, cuts, rate):
    lips, data = recognizer.lips(rate, rig="arkit", fps=30), pcm.tobytes()
    with dial(server, f"rate={rate}&rig=arkit&fps=30") as client:
        for utterance in (1, 2):
            for start, end in pairwise([0, *sorted(cuts), len(data)]):
                client.send(data[start:end])
            client.send(b"\x7f")  # half a sample must not shift the next utterance
            client.send(FLUSH)
            frames, events, flushed = until(client, "flushed")
            assert frames == wanted(lips, pcm) and events[-1]["viseme"] == "sil"
            assert flushed["time"] == pytest.approx(utterance * len(pcm) / rate)


@pytest.mark.parametrize(("latency", "form"), [(100, "f32le"), (None, "float32"), (15, "s16be")])
def test_latency_and_format(server, pcm, latency, form):
    data = pcm.astype(">i2") if form == "s16be" else (pcm / 32768).astype("<f4")
    with dial(server, f"latency={latency}&format={form}") as client:
        client.send(data.tobytes())
        client.send(FLUSH)
        assert until(client, "flushed")[0] == wanted(synface.Recognizer(latency).lips(), pcm)


def test_reset_drops_what_is_pending_and_time_counts_all_that_was_sent(server, recognizer, pcm):
    with dial(server, "fps=50") as client:
        for message in (pcm.tobytes() * 100, FLUSH, pcm.tobytes(), RESET, pcm.tobytes(), FLUSH):
            client.send(message)
        frames, _, reset = until(client, "reset")
        assert len(frames) < 5_000 and reset["time"] == pytest.approx(202)
        frames = until(client, "flushed")[0]
    for frame, fresh in zip(frames, wanted(recognizer.lips(fps=50), pcm), strict=True):
        assert frame["time"] == pytest.approx(202 + fresh["time"])
        assert frame["weights"] == pytest.approx(fresh["weights"], abs=1e-4)


@pytest.mark.parametrize(
    ("query", "message", "said"),
    [
        ("rate=100", FLUSH, "rate must be 8000"),
        ("rate=", FLUSH, "give rate one"),
        ("rate=8000&rate=9000", FLUSH, "give rate one"),
        ("sample_rate=8000", FLUSH, "did you mean 'rate'"),
        ("rig=../configs/rigs/arkit.yaml", FLUSH, "unknown bundled rig"),
        ("fps=nan", FLUSH, "fps must be"),
        ("latency=5", FLUSH, "latency must be 10"),
        ("format=mp3", FLUSH, "unknown format"),
        ("", "hello", "send audio as binary"),
        ("", '{"type": "flsh"}', "did you mean 'flush'"),
        ("", b"RIFF....WAVE", "file's header"),
        ("format=f32le", np.full(99, 9000, "<f4").tobytes(), "check `format`"),
        ("", bytes(17 << 20), "16 MiB"),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, str) else "audio",
)
def test_a_mistake_is_named(server, query, message, said):
    with dial(server, query) as client:
        with suppress(ConnectionClosed):
            client.send(message)
        assert said in until(client, "error")[2]["message"]
        with pytest.raises(ConnectionClosed, match="1008"):
            client.recv(60)


def test_other_sites_are_refused_unless_named(server):
    for origin in ("https://friend.example", f"http://127.0.0.1:{server.port}"):
        with dial(server, origin=origin) as client:
            assert until(client, "ready")[2]["controls"][0] == "sil"
    for origin in ("https://other.example", "null", "http://friend.example", "http://127.0.0.1:1"):
        with pytest.raises(InvalidStatus, match="403"):
            dial(server, origin=origin)
    with pytest.raises(InvalidStatus, match="403"):  # a name that was pointed at this machine
        connect(
            "ws://a.example/lips",
            sock=socket.create_connection(server.address),
            origin="http://a.example",
        )


def test_a_client_that_does_not_read_is_closed_and_holds_up_no_other(server, recognizer, pcm):
    with (
        dial(server, "rig=arkit&fps=240", max_queue=1, close_timeout=0) as deaf,
        dial(server) as client,
    ):
        deaf.send(pcm.tobytes() * 100)
        client.send(pcm.tobytes())
        client.send(FLUSH)
        assert until(client, "flushed")[0] == wanted(recognizer.lips(), pcm)
        server.expect("does not read")
        wait_for(lambda: server.metrics()["calls_active"] == 1, "the deaf client to go")


def test_the_token_the_limit_and_shutdown():
    with Server("websocket", "--max-calls", 1, env={"SYNFACE_TOKEN": "s3cret"}) as server:
        for query in ("", "token=s3cre", "token=%ff"):
            with pytest.raises(InvalidStatus, match="401"):
                dial(server, query)
        with dial(server, additional_headers={"Authorization": "Bearer s3cret"}) as client:
            with pytest.raises(InvalidStatus, match="503"):
                dial(server, "token=s3cret")
            assert server.stop() == 0
            assert until(client, "error")[2]["message"] == "the server stopped"
    assert "s3cre" not in server.text and "Traceback" not in server.text


def test_off_loopback_it_needs_a_token(monkeypatch):
    monkeypatch.delenv("SYNFACE_TOKEN", raising=False)
    result = run("serve", "websocket", "--listen", "0.0.0.0:0")
    assert result.returncode == 1 and "--allow-anonymous" in result.stderr


def test_no_lips_of_earlier_audio_follow_a_reset_or_hold_it_up(server, pcm):
    with dial(server, "fps=10") as client:
        for _ in range(3):
            client.send(pcm.tobytes() * 240)  # 8 minutes, and 15 MB
        client.send(RESET)
        client.send(FLUSH)
        frames, _, reset = until(client, "reset")
        assert reset["time"] == 1440 and all(frame["time"] < 700 for frame in frames)
        assert until(client, "flushed")[:2] == ([], [])


def test_a_ping_is_answered_behind_half_an_hour_of_audio():
    with Server("websocket") as server, dial(server, "fps=1", max_queue=None) as client:
        for _ in range(180):
            client.send(bytes(320_000))
        assert client.ping().wait(60)
        assert server.metrics()["audio_seconds_total"] < 1000


def test_the_audio_of_clients_that_vanish_is_freed():
    with Server("websocket") as server:
        before = server.metrics()[MEMORY]
        for _ in range(3):
            with ExitStack() as stack:
                for _ in range(10):
                    client = stack.enter_context(dial(server, close_timeout=0))
                    client.send(bytes(16_000_000))
                    stack.callback(client.socket.shutdown, socket.SHUT_RDWR)
            wait_for(lambda: not server.metrics()["calls_active"], "the clients to go")
        wait_for(lambda: server.metrics()[MEMORY] < before + 40e6, "the memory", 20)


def test_floats_in_the_default_format_are_refused(server, pcm):
    with dial(server) as client:
        client.send((pcm / 32768).astype("<f4").tobytes())
        frames, _, error = until(client, "error")
    assert not frames and "like f32le" in error["message"] and "`format`" in error["message"]
