"""Each parser, fuzzed; and the jitter buffer against a simulated clock."""

import contextlib
import json
import re
import struct
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from synface.server.limits import safe_id
from synface.telephony.audiosocket import take_message
from synface.telephony.jitter import JitterBuffer
from synface.telephony.rtcp import parse_rtcp
from synface.telephony.rtp import PAYLOAD_TYPES, parse_packet
from synface.telephony.twilio import Media, Start, is_signed, parse_message
from tests.harness.senders import audiosocket_message, rtcp_bye
from tools.fuzz import fuzz_servers

fuzz = settings(max_examples=300)


@fuzz
@given(
    st.integers(0, 15),
    st.none() | st.integers(0, 5),
    st.integers(0, 255),
    st.binary(max_size=40),
    st.integers(0, 255),
)
def test_rtp_headers_are_skipped(sources, extension, padding, payload, kind):
    flags = 0x80 | 0x20 * bool(padding) | 0x10 * (extension is not None) | sources
    data = struct.pack(">BBHII", flags, kind, 7, 8, 9) + b"csrc" * sources
    data += (
        b"" if extension is None else struct.pack(">HH", 0xBEDE, extension) + b"more" * extension
    )
    assert parse_packet(data + payload + bytes([padding] * padding)) == (
        kind % 128,
        7,
        8,
        9,
        payload,
        kind > 127,
    )


@fuzz
@given(st.integers(0, 255), st.binary(max_size=90))
def test_any_datagram_is_parsed_or_refused(first, rest):
    packet = parse_packet(bytes([first]) + rest)
    assert packet is None or (first >> 6 == 2 and packet.payload in rest[11:])


@fuzz
@given(st.integers(0, 2**32 - 1), st.binary(max_size=40), st.integers(0, 16))
def test_rtcp_is_read_as_far_as_it_is_whole(ssrc, rest, length):
    assert parse_rtcp(rtcp_bye(ssrc) + rest).leaving[0] == ssrc
    assert parse_rtcp(rtcp_bye(ssrc)[:length]) in (None, (ssrc, (ssrc,) * (length == 16)))


def test_mutated_traffic_breaks_nothing():
    assert fuzz_servers(seed=0, rounds=3000) > 300


@fuzz
@given(
    st.lists(st.tuples(st.integers(1, 255), st.binary(max_size=30)), max_size=5),
    st.lists(st.integers(0, 170)),
    st.integers(0, 5),
)
def test_audiosocket_reads_split_joined_and_cut_off(messages, cuts, missing):
    data = (
        b"".join(audiosocket_message(*m) for m in messages)
        + audiosocket_message(16, b"12")[:missing][:4]
    )
    buffer, got = bytearray(), []
    for start, end in pairwise([0, *sorted(cuts), len(data) + 170]):
        buffer += data[start:end]
        got += iter(partial(take_message, buffer), None)
    assert got == messages


keys = st.sampled_from(
    [
        "track",
        "tracks",
        "payload",
        "timestamp",
        "callSid",
        "streamSid",
        "mediaFormat",
        "encoding",
        "sampleRate",
    ]
)
leaves = (
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.text(max_size=6)
    | st.sampled_from(["AAAA", "inbound", "20"])
)
values = st.recursive(
    leaves,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=5),
    max_leaves=8,
)


@fuzz
@given(st.sampled_from(["start", "media", "stop"]), values)
def test_any_twilio_message_is_parsed_or_refused(event, body):
    for text in (json.dumps({"event": event, event: body}), json.dumps(body), str(body)):
        with contextlib.suppress(ValueError):
            assert isinstance(parse_message(text), Start | Media | str)


@pytest.mark.parametrize(
    "text",
    ["[" * 60_000, '{"event":"media","media":{"payload":"AA==","timestamp":1e999}}'],
    ids=["deep", "huge"],
)
def test_extreme_json_is_refused(text):
    with pytest.raises(ValueError, match="not a Media Streams"):
        parse_message(text)


@fuzz
@given(st.text(), st.text())
def test_no_text_passes_for_a_signature_or_injects_as_an_id(url, text):
    assert not is_signed("token", f"wss://{url}", text)
    assert re.fullmatch(r"[A-Za-z0-9_-]{1,64}", safe_id(text))


def played(arrivals, delay=0.04):
    """(start, number) of what a buffer gives out, for (arrival, sequence, timestamp, number)."""
    buffer, time, out = JitterBuffer(delay), 0.0, []
    for now, *packet in [*sorted(arrivals), (1e6,)]:
        for gap, payload, *_ in buffer.take_due(now):
            out.append((round(time + gap, 3), payload[0]))
            time += gap + 0.02
        if packet:
            buffer.put(
                packet[0] % 2**16,
                packet[1] % 2**32,
                bytes([packet[2]] * 160),
                PAYLOAD_TYPES[0],
                0.02,
                now,
            )
    return out


@given(st.integers(0, 999), st.sampled_from([0, 2**16 - 50]), st.sampled_from([0, 2**32 - 8000]))
def test_loss_reordering_duplicates_and_wrap_around(seed, sequence, timestamp):
    rng = np.random.default_rng(seed)
    kept = [n for n in range(200) if n == 0 or rng.random() > 0.1]
    sent = kept + list(rng.choice(kept, 30))
    arrivals = [
        (n * 0.02 + rng.uniform(0, 0.035), sequence + n, timestamp + 160 * n, n) for n in sent
    ]
    assert played(arrivals) == [(round(n * 0.02, 3), n) for n in kept]


def test_a_packet_later_than_the_delay_is_a_gap():
    arrivals = [(n * 0.02 + 0.15 * (n == 5), n, 160 * n, n) for n in range(30)]
    assert [n for _, n in played(arrivals)] == [n for n in range(30) if n != 5]
    assert [n for _, n in played(arrivals, 0.2)] == list(range(30))


@pytest.mark.parametrize("jump", [10**9, -(10**9), -1600, 8000 * 3600])
@pytest.mark.parametrize("pause", [0, 2])
def test_a_timestamp_jump_keeps_to_the_clock(jump, pause):
    arrivals = [(n * 0.02 + pause * (n >= 20), n, 160 * n + jump * (n >= 20), n) for n in range(40)]
    assert played(arrivals) == [(round(arrival[0], 3), arrival[3]) for arrival in arrivals]


def test_silence_suppression_keeps_time():
    arrivals = [(n * 0.02 + 30 * (n >= 20), n, 160 * n + 240_000 * (n >= 20), n) for n in range(40)]
    assert played(arrivals)[20] == (30.4, 20)


def test_a_sender_that_starts_again_is_followed():
    arrivals = [(n * 0.02, n + 9000 * (n < 20), 160 * n + 10**8 * (n < 20), n) for n in range(40)]
    assert [n for _, n in played(arrivals)][-17:] == list(range(23, 40))


@fuzz
@given(
    st.lists(
        st.tuples(st.floats(0, 5), st.integers(0, 2**16), st.integers(0, 2**32), st.just(0)),
        max_size=30,
    )
)
def test_any_packets_play_forwards_and_within_bounds(arrivals):
    times = [time for time, _ in played(arrivals)]
    assert times == sorted(times) and all(time < 5 + 11 * len(arrivals) for time in times)
