import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synface.audio.resampler import make_resampler, push_samples, resample, samples_needed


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
