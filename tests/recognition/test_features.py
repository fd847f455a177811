import numpy as np
import pytest

from synface.recognition import features
from tests.audio.test_resampler import tone


def test_features_match_numpys_fft(speech):
    audio, tables = speech[8000:24000].copy(), features.make_front_end().bank
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(audio, (240, 0)), 400)[::160]
    centred = windows - (windows @ tables.window)[:, None]
    power = 4 * np.abs(np.fft.rfft(centred * tables.window, 512)[:, :256]) ** 2
    mel = np.log(power @ tables.filters.T + 2e-8)
    got, *_ = features.push_audio(features.make_front_end(), audio)
    shape = (mel - 0.75 * mel.mean(axis=1, keepdims=True) + 1.5) / 2.5
    np.testing.assert_allclose(got[:, :40], shape, atol=2e-3)
    np.testing.assert_allclose(got[1:, 40:80], np.diff(mel, axis=0), atol=5e-3)


def test_level_is_in_dbfs():
    _, levels, _ = features.push_audio(features.make_front_end(), 0.1 * tone(1000, 16000))
    assert levels[-1] == pytest.approx(-23.0, abs=0.1)
