import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synface.recognition import features
from synface.recognition.resampler import make_resampler, push_samples, resample, samples_needed


def tone(hertz, rate, seconds=0.5):
    return np.sin(2 * np.pi * hertz * np.arange(int(rate * seconds)) / rate).astype(np.float32)


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 22050, 44100, 44101, 48000, 96000, 192000])
def test_resampling_keeps_level_and_phase(rate):
    out = resample(tone(1234, rate), rate)
    assert np.abs(out - tone(1234, 16000, 1)[: len(out)])[50:-50].max() < 0.003


@pytest.mark.parametrize("rate", [44100, 48000, 192000])
def test_resampling_does_not_alias(rate):
    assert np.abs(resample(tone(9000, rate), rate)[50:-50]).max() < 0.002


@given(st.integers(8000, 192000), st.integers(1, 2000))
def test_the_resampler_needs_exactly_what_it_says_and_under_2_ms_more(rate, outputs):
    resampler = make_resampler(rate)
    needed = samples_needed(resampler, outputs)
    early = len(push_samples(resampler, np.ones(needed - 1, np.float32)))
    assert early < outputs <= early + len(push_samples(resampler, np.ones(1, np.float32)))
    assert needed / rate - outputs / 16000 < 0.002


def test_features_match_numpys_fft(speech):
    audio, tables = speech[8000:24000].copy(), features.make_front_end().tables
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(audio, (240, 0)), 400)[::160]
    centred = windows - (windows @ tables.window)[:, None]
    power = 4 * np.abs(np.fft.rfft(centred * tables.window, 512)[:, :256]) ** 2
    mel = np.log(power @ tables.filters.T + 2e-8)
    got, _ = features.push_audio(features.make_front_end(), audio)
    shape = (mel - 0.75 * mel.mean(axis=1, keepdims=True) + 1.5) / 2.5
    np.testing.assert_allclose(got[:, :40], shape, atol=2e-3)
    np.testing.assert_allclose(got[1:, 40:80], np.diff(mel, axis=0), atol=5e-3)


def test_level_is_in_dbfs():
    _, levels = features.push_audio(features.make_front_end(), 0.1 * tone(1000, 16000))
    assert levels[-1] == pytest.approx(-23.0, abs=0.1)
