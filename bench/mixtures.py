"""Leung and Siu's baseline: 16 diagonal Gaussians for each phone state, on 39 cepstral features."""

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

_COMPONENTS, _MOST_FRAMES = 16, 4000


def cepstra(speech: Floats) -> Doubles:
    """13 cepstra less their mean over the clip, with their slopes and curvatures."""
    static = dct(push_audio(make_front_end(), speech)[0][:, :BANDS].astype(float), norm="ortho")[
        :, :13
    ]
    slopes = np.gradient(static, axis=0)
    return np.hstack([static - static.mean(axis=0), slopes, np.gradient(slopes, axis=0)])


class Mixtures:
    def __init__(self, clips: Sequence[Clip], phones: Sequence[str]) -> None:
        pairs = [(cepstra(read_speech(clip.audio)), state_labels(clip, phones)) for clip in clips]
        features = np.vstack([x[: len(y)] for x, y in pairs])
        states = np.hstack([y[: len(x)] for x, y in pairs])
        self._models = []
        for state in range(STATES_PER_PHONE * len(phones)):
            own = features[states == state]
            own = own[:: len(own) // _MOST_FRAMES + 1]
            count = int(np.clip(len(own) // 20, 1, _COMPONENTS))
            model = GaussianMixture(
                count, covariance_type="diag", reg_covar=1e-3, max_iter=20, random_state=0
            )
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                self._models.append(model.fit(own))
        self.multiplications = 2 * features.shape[1] * sum(m.n_components for m in self._models)

    def evidence(self, speech: Floats) -> Doubles:
        """(frames, states): each state's log likelihood less that of a free loop of states."""
        features = cepstra(speech)
        scores = np.column_stack([model.score_samples(features) for model in self._models])
        return scores - scores.max(axis=1, keepdims=True)

    @staticmethod
    def confidence(ratios: Doubles, phone: int) -> float:
        """The likelihood ratio for each frame, along the best path through a phone's states."""
        path = np.zeros(STATES_PER_PHONE)
        for frame in ratios[:, states_of(phone)]:
            path = np.maximum.accumulate(path) + frame
        return float(np.exp(path.max() / max(len(ratios), 1)))
