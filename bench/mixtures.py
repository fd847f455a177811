"""Trains Leung and Siu's Gaussian mixtures, a baseline of `bench.confidence`.

Each phone state has up to 16 diagonal Gaussians, on 39 cepstral features.
"""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.fft import dct
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from synface._support.arrays import Doubles, Floats
from synface.audio.files import read_speech
from synface.evaluation.manifest import Clip
from synface.recognition.features import BANDS, make_front_end, push_audio
from synface.recognition.hmm import STATES_PER_PHONE, states_of
from synface.training.corpus import state_labels

_CEPSTRA = 13
_MAX_GAUSSIANS = 16
_MIN_FRAMES_PER_GAUSSIAN = 20
_MAX_TRAINING_FRAMES = 4000  # of one state


def cepstral_features(speech: Floats) -> Doubles:
    """Return each frame's cepstra less their mean over the clip, with deltas and delta-deltas."""
    log_bands = push_audio(make_front_end(), speech)[0][:, :BANDS].astype(float)
    static = dct(log_bands, norm="ortho")[:, :_CEPSTRA]
    deltas = np.gradient(static, axis=0)
    return np.hstack([static - static.mean(axis=0), deltas, np.gradient(deltas, axis=0)])


class Mixtures:
    """A Gaussian mixture for each HMM state of some phones, trained on labelled clips.

    Attributes:
        multiplications: What all the mixtures need for one frame.
    """

    def __init__(self, clips: Sequence[Clip], phones: Sequence[str]) -> None:
        clip_features = []
        clip_states = []
        for clip in clips:
            features = cepstral_features(read_speech(clip.audio))
            states = state_labels(clip, phones)
            frame_count = min(len(features), len(states))
            clip_features.append(features[:frame_count])
            clip_states.append(states[:frame_count])
        all_features = np.vstack(clip_features)
        all_states = np.hstack(clip_states)
        self._mixtures = [
            _fit_mixture(all_features[all_states == state])
            for state in range(STATES_PER_PHONE * len(phones))
        ]
        gaussians = sum(mixture.n_components for mixture in self._mixtures)
        self.multiplications = 2 * all_features.shape[1] * gaussians

    def frame_scores(self, speech: Floats) -> Doubles:
        """Return each state's log-likelihood less the frame's best, shaped (frames, states).

        The best is what a free loop of states would score.
        """
        features = cepstral_features(speech)
        scores = np.column_stack([mixture.score_samples(features) for mixture in self._mixtures])
        return scores - scores.max(axis=1, keepdims=True)

    @staticmethod
    def confidence(frame_scores: Doubles, phone: int) -> float:
        """Return the likelihood ratio per frame, along the best path through a phone's states."""
        path_scores = np.zeros(STATES_PER_PHONE)
        for state_scores in frame_scores[:, states_of(phone)]:
            path_scores = np.maximum.accumulate(path_scores) + state_scores
        return float(np.exp(path_scores.max() / max(len(frame_scores), 1)))


def _fit_mixture(frames: Doubles) -> GaussianMixture:
    frames = frames[:: len(frames) // _MAX_TRAINING_FRAMES + 1]
    count = int(np.clip(len(frames) // _MIN_FRAMES_PER_GAUSSIAN, 1, _MAX_GAUSSIANS))
    mixture = GaussianMixture(
        count, covariance_type="diag", reg_covar=1e-3, max_iter=20, random_state=0
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return mixture.fit(frames)
