import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

import synface
from synface.evaluation.posteriors import Posteriors
from synface.evaluation.vowels import CASES, held_share, synthetic_vowel
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.offline import head_logits
from tests.helpers import agreement, changes, hear, track


def at_rate(speech, rate):
    return resample_poly(speech, rate, 16_000).astype(np.float32)


def test_the_demo_sentence_is_recognised(recognizer, speech):
    events = hear(recognizer, speech)
    visemes = [v for v, after in pairwise([e.viseme for e in events] + [None]) if v != after]
    assert 9 <= visemes.count("PP") <= 14  # the text has twelve
    assert 5 <= visemes.count("FF") <= 10  # and eight
    assert len(set(visemes)) == 15
    assert visemes[0] == visemes[-1] == "sil"
    assert all(a.time < b.time and a.phone != b.phone for a, b in pairwise(events))
    assert all(0 <= event.confidence <= 1 for event in events)


@given(
    st.lists(st.integers(0, 60_000), max_size=25),
    st.sampled_from([8_000, 16_000, 44_100]),
    st.sampled_from([10, 50, 130, None]),
)
def test_any_chunking_gives_identical_events(speech, cuts, rate, latency):
    recognizer, audio = synface.Recognizer(latency), at_rate(speech[6_000:40_000], rate)
    stream = recognizer.stream(rate)
    events = [event for chunk in np.split(audio, sorted(cuts)) for event in stream.push(chunk)]
    assert events + stream.flush() == hear(recognizer, audio, rate)


@pytest.mark.parametrize("latency", [10, 20, 50, 100, 300])
@pytest.mark.parametrize("rate", [8_000, 16_000, 44_100, 48_000])
def test_latency_is_true(speech, rate, latency):
    stream, audio = synface.Recognizer(latency).stream(rate), at_rate(speech[:40_000], rate)
    count = 0
    for ms in range(2500):
        start, end = ms * rate // 1000, (ms + 1) * rate // 1000
        for event in stream.push(audio[start:end]):
            assert start / rate < event.decided_at <= end / rate
            assert latency - 1e-6 <= 1000 * (event.decided_at - event.time) <= latency + 2
            count += 1
    assert count > 10


def test_every_latency_is_met_exactly():
    assert [synface.Recognizer(ms).latency_ms for ms in range(10, 301, 10)] == [*range(10, 301, 10)]
    assert synface.Recognizer(59).latency_ms == synface.Recognizer().latency_ms == 50


@pytest.mark.parametrize("latency", [20, 50, 100, None])
def test_sweeps_decode_as_the_stream_does(speech, latency):
    recognizer, audio = synface.Recognizer(latency, config={"gate": 0}), speech[:64_000]
    setup = pipeline_of(recognizer).setup
    model, settings, visemes = setup.model, setup.settings, setup.visemes
    posteriors = Posteriors(model, [np.zeros(400)], [head_logits(setup.packed, audio, 400)])
    swept = np.array([visemes[p] for p in model.header.phones])[next(posteriors.decode(settings))]
    assert (swept == track(changes(hear(recognizer, audio)), 400)).all()


@pytest.mark.parametrize("rate", [8_000, 22_050, 44_100, 48_000, 96_000, 192_000])
def test_timing_is_the_same_at_any_rate(recognizer, speech, rate):
    wanted, got = (
        changes(hear(recognizer, speech)),
        changes(hear(recognizer, at_rate(speech, rate), rate)),
    )
    assert agreement(wanted, got) > (0.8 if rate == 8_000 else 0.96)
    assert agreement(wanted, got) > max(agreement(wanted, got, s) for s in (-0.01, 0.01))


@pytest.mark.parametrize(
    ("change", "least"),
    [
        pytest.param(lambda x: (x * 32767).astype(np.int16), 0.97, id="int16"),
        pytest.param(lambda x: (x * 32767).astype(">i2"), 0.97, id="big-endian"),
        pytest.param(lambda x: (x * 2**31).astype(np.int32), 0.99, id="int32"),
        pytest.param(lambda x: x.astype(float).tolist(), 1, id="list"),
        pytest.param(lambda x: np.column_stack([x, x]), 1, id="stereo"),
        pytest.param(lambda x: np.column_stack([x, x])[:, 1], 1, id="strided"),
        pytest.param(lambda x: np.column_stack([0 * x, x]), 0.93, id="one channel of two"),
        pytest.param(lambda x: x * 10**-1.5, 0.87, id="30 dB down"),
        pytest.param(lambda x: np.clip(6 * x, -1, 1), 0.85, id="clipped"),
        pytest.param(lambda x: x + 0.3, 0.95, id="DC offset"),
    ],
)
def test_forms_and_levels(recognizer, speech, change, least):
    assert (
        agreement(changes(hear(recognizer, speech)), changes(hear(recognizer, change(speech))))
        >= least
    )


@pytest.mark.parametrize("poison", [np.nan, np.inf, -np.inf, 3e38])
@pytest.mark.parametrize("rate", [16_000, 48_000])
def test_bad_samples_do_not_poison_a_stream(recognizer, speech, poison, rate):
    audio = at_rate(speech, rate)
    wanted = changes(hear(recognizer, audio, rate))
    audio[rate // 10 : rate // 10 + 200] = poison
    events = hear(recognizer, audio, rate)
    assert agreement(wanted, changes(events)) > 0.9
    assert all(0 <= event.confidence <= 1 for event in events)


@pytest.mark.parametrize("level", [0, 1e-4, 1e-2, 0.2])
def test_noise_from_a_cold_start_leaves_the_mouth_at_rest(recognizer, level):
    noise = level * np.random.default_rng(0).standard_normal(80_000)
    assert (track(changes(hear(recognizer, noise)), 500) == "sil").mean() > 0.98


@pytest.mark.parametrize("cut", [1.2, 2.1, 3.9, 6.3])
def test_muting_in_mid_word_brings_rest(recognizer, speech, cut):
    events = recognizer.stream().push(np.append(speech[: int(cut * 16_000)], np.zeros(16_000)))
    assert events[-1].viseme == "sil"
    assert events[-1].time < cut + 0.15


@pytest.mark.parametrize(("vowel", "pitch"), CASES)
def test_a_held_vowel_keeps_one_shape(recognizer, vowel, pitch):
    assert held_share(hear(recognizer, synthetic_vowel(vowel, pitch)), 0.3, 3)[1] >= 0.9


def test_fast_speech_does_not_jitter(recognizer, speech):
    usual, fast = hear(recognizer, speech), hear(recognizer, speech, 20_000)
    assert 0.75 < len(fast) / len(usual) < 1.1
    assert sum(event.viseme == "PP" for event in fast) >= 8


def test_flush_ends_at_rest_and_time_goes_on(recognizer, speech):
    stream, part = recognizer.stream(), speech[:19_207]
    assert stream.flush() == []
    first = stream.push(part) + stream.flush()
    assert (first[-1].viseme, first[-1].time, first[-1].decided_at) == (
        "sil",
        *[len(part) / 16_000] * 2,
    )
    assert stream.flush() == []
    second = stream.push(part) + stream.flush()
    assert [e.time - len(part) / 16_000 for e in second] == pytest.approx([e.time for e in first])


def test_threads_share_a_recognizer(recognizer, speech):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: hear(recognizer, speech), range(8)))
    assert results == [hear(recognizer, speech)] * 8


@pytest.mark.parametrize(
    "samples",
    [
        b"\0\0",
        "text",
        None,
        [[1.0], [1.0, 2.0]],
        np.zeros((2, 800)),
        np.zeros((3, 2, 2)),
        np.zeros(9, np.uint8),
    ],
)
def test_wrong_samples_are_refused(recognizer, samples):
    with pytest.raises(synface.SynfaceError, match="samples must"):
        recognizer.stream().push(samples)


@pytest.mark.parametrize("rate", [0, 7_999, 192_001, 16_000.5, float("nan"), "16000", None])
def test_wrong_rates_are_refused(recognizer, rate):
    with pytest.raises(synface.SynfaceError, match="8000 to 192000"):
        recognizer.stream(rate)


def test_the_engine_imports_nothing_heavy():
    code = "import sys, synface; synface.animate([0.0] * 999, 8000); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    layers = ("training", "sinks", "runtime", "studio", "cli", "words", "articulator", "evaluation")
    unwanted = {"torch", "sounddevice", "aiohttp", *(f"synface.{layer}" for layer in layers)}
    assert not unwanted & set(loaded.stdout.split())


@pytest.mark.parametrize("seconds", [3, 25])
def test_sound_with_no_speech_draws_one_warning(recognizer, speech, seconds):
    hiss, stream = (
        np.random.default_rng(0).uniform(-0.5, 0.5, 16_000 * seconds),
        recognizer.stream(),
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        recognizer.stream().push(np.concatenate([speech, hiss]))
        (silent := recognizer.stream()).push(0 * hiss), silent.flush()
        assert not caught
        stream.push(hiss)
        assert len(caught) == (seconds > 10)
        stream.flush(), stream.push(hiss), stream.flush()
    (warning,) = caught
    assert warning.category is synface.SynfaceWarning and "no speech" in str(warning.message)
