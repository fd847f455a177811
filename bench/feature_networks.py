"""Leung and Siu's evidence: a small MLP for each articulatory feature, on nine frames of cepstra.

Unlike the heads of synface's network, these share nothing with what chose the phone.
"""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from bench.mixtures import cepstra
from synface._support.arrays import Doubles, Floats
from synface.audio.files import read_speech
from synface.evaluation.manifest import Clip
from synface.evaluation.scoring import Scorer
from synface.recognition.model import ModelHeader

_REACH, _CEPSTRA, _HIDDEN = 4, 26, 50


def _windows(speech: Floats) -> Floats:
    plain = cepstra(speech)[:, :_CEPSTRA]
    around = np.arange(len(plain))[:, None] + np.arange(-_REACH, _REACH + 1)
    return plain.take(around, axis=0, mode="clip").reshape(len(plain), -1).astype(np.float32)


class FeatureNetworks:
    def __init__(self, clips: Sequence[Clip], header: ModelHeader) -> None:
        self._values, scorer = header.feature_layout()[0], Scorer(header.visemes)
        pairs = [(_windows(read_speech(clip.audio)), scorer.truth(clip)) for clip in clips]
        windows = np.vstack([x[: len(y) : 2] for x, y in pairs])
        phones = np.hstack([y[: len(x) : 2] for x, y in pairs])
        self._scale = windows.std(axis=0)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self._networks = [
                MLPClassifier(_HIDDEN, max_iter=8, random_state=0).fit(windows / self._scale, own)
                for own in self._values[phones].T
            ]
        self.multiplications = sum(w.size for network in self._networks for w in network.coefs_)

    def evidence(self, speech: Floats) -> Doubles:
        """(frames, phones): the log of the product of each phone's features' posteriors."""
        windows = _windows(speech) / self._scale
        logs = (
            np.log(net.predict_proba(windows).astype(float) + 1e-9)[
                :, net.classes_.searchsorted(own)
            ]
            for net, own in zip(self._networks, self._values.T, strict=True)
        )
        return np.sum(list(logs), axis=0)

    @staticmethod
    def confidence(evidence: Doubles, phone: int) -> float:
        """The paper's equation 11, for each frame."""
        return float(softmax(evidence.sum(axis=0))[phone] ** (1 / max(len(evidence), 1)))
