"""`synface.Decoder` and `Recognizer.posteriors`, as a researcher uses them."""

import socket
import threading
import time

import numpy as np
import pytest
from pythonosc.osc_packet import OscPacket

import synface

ABC = ["quiet", "x1", "x2"]
ABC_VISEMES = {"quiet": "sil", "x1": "PP", "x2": "aa"}


@pytest.fixture(scope="module")
def recognizer():
    return synface.Recognizer(config={"gate": 0})


@pytest.fixture(scope="module")
def posteriors(recognizer, speech):
    return recognizer.posteriors(speech, 16_000)


def decode(decoder, posteriors):
    return decoder.push(posteriors) + decoder.flush()


def certain(phones, frames, count=3):
    return np.eye(count)[np.repeat(phones, frames)]


def test_posteriors_describe_their_own_frames_at_any_latency(recognizer, posteriors, speech):
    assert posteriors.shape == (-(-len(speech) // 160), len(recognizer.phones))
    assert np.allclose(posteriors.sum(axis=1), 1, atol=1e-5)
    states = recognizer.posteriors(speech, 16_000, states=True)
    assert np.allclose(states.reshape(len(states), -1, 3).sum(axis=2), posteriors)
    soonest = synface.Recognizer(10).posteriors(speech[::2], 8000).argmax(axis=1)
    agreements = [np.mean(np.roll(soonest, k) == posteriors.argmax(axis=1)) for k in range(-4, 5)]
    assert abs(np.argmax(agreements) - 4) <= 1
    assert recognizer.posteriors([], 16_000).shape == (0, 40)


def test_it_is_the_engines_decoder(speech):
    settings = {"look_ahead": 3, "penalty": 2, "dynamic": "information", "grammar": "bigram"}
    settings |= {"decide": "path", "grammar_factor": 0.4, "acoustic_scale": 1, "prior_weight": 0.2}
    settings |= {"dynamic_weight": 1, "rest_bonus": 1}
    recognizer = synface.Recognizer(config={"gate": 0, "decoder": settings | {"delay": 4}})
    expected = decode(recognizer.stream(16_000), speech)
    states = recognizer.posteriors(speech, 16_000, states=True)
    events = decode(synface.Decoder(recognizer.phones, **settings), states)
    assert [(e.time, e.phone, e.viseme) for e in events] == [
        (e.time, e.phone, e.viseme) for e in expected
    ]


@pytest.mark.parametrize("frame_rate", [100, 50, 86.13, 250])
@pytest.mark.parametrize("look_ahead", [0, 4, "unlimited"])
def test_pieces_of_any_size_give_the_same(recognizer, posteriors, frame_rate, look_ahead):
    decoder = synface.Decoder(recognizer.phones, look_ahead=look_ahead, frame_rate=frame_rate)
    whole = decoder.lips(rig="arkit")
    expected = [whole.push(posteriors), whole.flush()]
    pieces = np.split(posteriors, np.sort(np.random.default_rng(0).integers(0, 400, 150)))
    parts = decoder.lips(rig="arkit")
    updates = [*map(parts.push, pieces), parts.flush()]
    for kind in ("events", "frames", "segments"):
        assert [x for u in updates for x in getattr(u, kind)] == [
            x for u in expected for x in getattr(u, kind)
        ]
    events = [event for piece in pieces for event in decoder.push(piece)] + decoder.flush()
    assert events == expected[0].events + expected[1].events and len(events) > 20


@pytest.mark.parametrize("frame_rate", [25, 50, 100, 200])
def test_own_phones_at_their_own_rate_and_a_second_use(frame_rate):
    decoder = synface.Decoder(ABC, visemes=ABC_VISEMES, frame_rate=frame_rate, look_ahead=2)
    posteriors = certain([0, 1, 2], frame_rate // 5)
    for origin in (0, 0.6):
        events = decode(decoder, posteriors)
        assert [(e.phone, e.viseme) for e in events] == [*ABC_VISEMES.items(), ("quiet", "sil")]
        assert [e.time - origin for e in events] == pytest.approx([0, 0.2, 0.4, 0.6])
        assert events[1].decided_at - events[1].time == pytest.approx(3 / frame_rate, abs=0.006)
        assert events[1].confidence == pytest.approx(1) and events[1].articulation == {}


def test_familiar_names_need_no_map_and_no_silence(tmp_path):
    posteriors = certain([0, 1, 2], 10)
    for phones in (["m", "ɑ̃", "ʃ"], ["M", "AA1", "sh"], ["bcl", "ax", "zh"]):
        events = decode(synface.Decoder(phones), posteriors)
        assert [e.phone for e in events] == [*phones, "SIL"]
        assert [e.viseme for e in events] == ["PP", "aa", "CH", "sil"]
    (path := tmp_path / "map.yaml").write_text("visemes: {sil: [quiet], FF: [x1], ou: [x2]}")
    events = decode(synface.Decoder(ABC, visemes=path), posteriors)
    assert [e.viseme for e in events] == ["sil", "FF", "ou", "sil"]


def test_a_penalty_removes_events(recognizer, posteriors):
    counts = [
        len(decode(synface.Decoder(recognizer.phones, penalty=penalty), posteriors))
        for penalty in (-8, 0, 30)
    ]
    assert counts[0] > counts[1] > counts[2]


@pytest.mark.parametrize(
    ("bad", "said"),
    [
        (np.full((9, 4), 0.25), r"shaped \(frames, 3\) or \(frames, 9\), not \(9, 4\)"),
        (certain([0], 20).T, "transpose"),
        (np.full(3, 1 / 3), "must be shaped"),
        (np.log(np.full((5, 3), 1 / 3)), "softmax"),
        (np.full((5, 3), 4.0), "logits"),
        (np.full((5, 3), 0.5), "row 0 sums to 1.5"),
        (np.full((5, 3), np.nan), "sums to nan"),
        ([[1, 0, 0], [1]], "not an array"),
        ("abc", "real numbers"),
    ],
)
def test_bad_posteriors_are_named_and_change_nothing(bad, said):
    decoder = synface.Decoder(ABC, visemes=ABC_VISEMES)
    with pytest.raises(synface.SynfaceError, match=said):
        decoder.push(bad)
    assert [e.time for e in decode(decoder, certain([1, 0], 10))] == [0, 0.1]


@pytest.mark.parametrize(
    ("phones", "settings", "said"),
    [
        (ABC, {}, "no viseme is known for the phones quiet, x1, x2"),
        ("AA B", {}, "list of 2"),
        (["B", "B"], {}, "listed twice"),
        (["B", "AA"], {"visemes": {"B": "pp"}}, "did you mean 'PP'"),
        (["B", "AA"], {"lookahead": 2}, "did you mean 'look_ahead'"),
        (["B", "AA"], {"look_ahead": -1}, "look_ahead"),
        (["B", "AA"], {"delay": 2}, "use look_ahead"),
        (["B", "AA"], {"frame_rate": 16_000}, "frame_rate"),
    ],
)
def test_bad_arguments_are_named(phones, settings, said):
    with pytest.raises(synface.SynfaceError, match=said):
        synface.Decoder(phones, **settings)


def test_its_lips_follow_those_of_the_audio(recognizer, posteriors, speech):
    lips = synface.Decoder(recognizer.phones).lips(rig="arkit")
    frames = lips.push(posteriors).frames + lips.flush().frames
    expected = synface.animate(speech, 16_000, "arkit")
    jaws = [[frame.weights["jawOpen"] for frame in each[:250]] for each in (frames, expected)]
    assert np.corrcoef(*jaws)[0, 1] > 0.85 and frames[-1].weights["jawOpen"] == 0
    assert lips.push(posteriors).frames[0].time > frames[-1].time


def test_it_drives_osc_in_real_time():
    decoder = synface.Decoder(ABC, visemes=ABC_VISEMES)
    pieces = iter(np.split(certain([0, 1, 2], 20), 12))
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        start = time.perf_counter()
        synface.run(decoder.source(pieces), [synface.OscSink(receiver.getsockname()[1])], fps=30)
        assert time.perf_counter() - start > 0.6
        receiver.setblocking(False)
        values = {}
        with pytest.raises(BlockingIOError):
            while True:
                for timed in OscPacket(receiver.recv(9999)).messages:
                    values.setdefault(timed.message.address, []).append(timed.message.params[0])
    assert values["/synface/phone"] == [*ABC, "quiet"]
    assert max(values["/synface/weight/PP"]) == 1 and max(values["/synface/weight/aa"]) > 0.8
    assert values["/synface/weight/sil"][-1] == 1


@pytest.mark.parametrize("fails", [False, True])
def test_a_run_that_ends_halfway_ends_at_rest(fails):
    stop = threading.Event()
    frames = []

    def pieces():
        yield certain([2], 30)
        if fails:
            yield np.zeros((1, 7))
        stop.set()
        yield certain([2], 100_000)

    sink = type("Sink", (), {"frame": staticmethod(frames.append)})()
    source = synface.Decoder(ABC, visemes=ABC_VISEMES).source(pieces())
    if fails:
        with pytest.raises(synface.SynfaceError, match="must be shaped"):
            synface.run(source, [sink], stop=stop)
    else:
        synface.run(source, [sink], stop=stop)
    assert frames[-2].weights["aa"] > 0.8 and frames[-1].weights["sil"] == 1 and len(frames) < 20
