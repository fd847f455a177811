import subprocess
import sys
import threading
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import synface
from synface._support.bundled import DEMO
from synface.audio.codecs import ALAW, MULAW
from synface.recognition.network import run_network
from synface.telephony import Call
from tests.harness.senders import cut
from tests.helpers import agreement, changes, ffmpeg, hear

EXAMPLE = Path(__file__).parents[2] / "examples/embed_call.py"


@pytest.mark.parametrize(("law", "table"), [("mulaw", MULAW), ("alaw", ALAW)])
def test_g711_is_as_ffmpeg_decodes_it(tmp_path, law, table):
    (tmp_path / "codes").write_bytes(bytes(range(256)))
    decoded = ffmpeg("-f", law, "-ar", 8000, "-i", tmp_path / "codes", "-f", "s16le", "-")
    assert (np.frombuffer(decoded, "<i2") == table * 32768).all()


@pytest.mark.parametrize(
    ("codec", "form", "rate"),
    [
        ("mulaw", "mulaw", 8000),
        ("alaw", "alaw", 8000),
        ("pcm16le", "s16le", 16000),
        ("pcm16be", "s16be", 48000),
        ("g722", "g722", 16000),
    ],
)
def test_each_codec_cut_anywhere(recognizer, speech, codec, form, rate):
    payload = ffmpeg("-i", DEMO, "-ar", rate, "-f", form, "-")
    whole, pieces = Call(recognizer, codec, rate), Call(recognizer, codec, rate)
    events = whole.feed(payload).events
    assert [
        e for piece in cut(payload, 333) for e in pieces.feed(memoryview(piece)).events
    ] == events
    assert agreement(changes(hear(recognizer, speech)), changes(events)) > 0.8


@given(st.integers(0, 8000), st.sampled_from([0, 0.02, 0.3, 1.0, 2.5, 600]))
def test_time_and_audio_stay_true_across_a_gap(recognizer, mulaw, at, seconds):
    call = Call(recognizer, audio=True, fps=50)
    updates = [call.feed(mulaw[:at]), call.gap(seconds), call.feed(mulaw[at:]), call.close()]
    events, frames = (
        [x for u in updates for x in getattr(u, name)] for name in ("events", "frames")
    )
    assert (events[-1].time, events[-1].viseme) == (pytest.approx(3 + seconds), "sil")
    assert all((np.diff([x.time for x in timed]) >= 0).all() for timed in (events, frames))
    audio = np.concatenate([update.audio for update in updates])
    assert len(audio) == 400 + len(mulaw) + round(seconds * 8000)
    assert not audio[:400].any()
    assert (audio[-len(mulaw) + at :] == 32768 * MULAW[list(mulaw[at:])]).all()


def test_lost_packets_are_concealed(recognizer, mulaw, wanted):
    call, events = Call(recognizer), []
    for number, payload in enumerate(cut(mulaw)):
        events += (call.gap(0.02) if number % 15 == 7 else call.feed(payload)).events
    assert agreement(wanted, changes(events)) > 0.82


def test_it_is_a_quiet_guest(recognizer, mulaw, capfd):
    before = threading.enumerate(), np.geterr(), np.random.get_state()[2]
    call = Call(recognizer)
    call.feed(mulaw), call.gap(0.1), call.close()
    assert (threading.enumerate(), np.geterr(), np.random.get_state()[2]) == before
    assert capfd.readouterr() == ("", "")
    assert run_network.targetoptions["nogil"]


@pytest.mark.parametrize(
    ("act", "said"),
    [
        (lambda r: Call(r, "mulow"), "did you mean 'mulaw'"),
        (lambda r: Call(r, "g722", 8000), "16000"),
        (lambda r: Call(r).feed("text"), "must be bytes"),
        (lambda r: Call(r).gap(-1), "0 to 3600"),
        (lambda r: Call(r).gap(float("nan")), "must be a number"),
        (lambda r: ((call := Call(r)).close(), call.feed(b"a")), "closed"),
        (lambda r: Call(synface.Recognizer(None), audio=True), "fixed latency"),
    ],
)
def test_misuse_is_explained(recognizer, act, said):
    with pytest.raises(synface.SynfaceError, match=said):
        act(recognizer)


def test_the_example(mulaw, wanted):
    out = subprocess.run(
        [sys.executable, EXAMPLE], input=mulaw, capture_output=True, check=True
    ).stdout
    lines = [line.split() for line in out.decode().splitlines()]
    assert [(float(line[0]), line[2]) for line in lines if len(line) == 3] == wanted
    assert lines[-1][2:] == ["jawOpen", "0.00"]


def test_opus_one_packet_at_a_time_with_concealment(recognizer, speech, tmp_path):
    ffmpeg("-i", DEMO, "-c:a", "libopus", "-b:a", "24k", path := tmp_path / "call.opus")
    with av.open(path) as container:
        packets = [bytes(packet) for packet in container.demux() if packet.size]
    wanted = changes(hear(recognizer, speech))
    for every, least in ((10**6, 0.85), (15, 0.78)):
        call, events = Call(recognizer, "opus"), []
        for number, packet in enumerate(packets, 1):
            events += (call.feed(packet) if number % every else call.gap(0.02)).events
        assert agreement(wanted, changes(events), 0.0065) > least
        assert call.close().frames[-1].time == pytest.approx(0.02 * len(packets), abs=0.04)
    with pytest.raises(synface.SynfaceError, match="Opus"):
        Call(recognizer, "opus").feed(b"\x03\xff")


def test_mulaw_that_is_labelled_pcm_is_refused_before_the_mouth_moves(recognizer, mulaw):
    call, events = Call(recognizer, "pcm16le"), []
    with pytest.raises(synface.SynfaceError, match="sounds like mulaw"):
        for start in range(0, len(mulaw), 160):
            events += call.feed(mulaw[start : start + 160]).events
    assert {event.viseme for event in events} <= {"sil"}
