"""Trains Leung and Siu's articulatory feature networks, a baseline of `bench.confidence`.

Each feature group has a small multilayer perceptron on nine frames of cepstra. Unlike the heads of
synface's network, these share nothing with what chose the phone.
"""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from bench.mixtures import cepstral_features
from synface._support.arrays import Doubles, Floats
from synface.audio.files import read_speech
from synface.evaluation.manifest import Clip
from synface.evaluation.scoring import Scorer
from synface.recognition.model import ModelHeader

_CONTEXT_FRAMES = 4  # on each side
_FEATURES_PER_FRAME = 26  # the cepstra and their deltas
_HIDDEN_UNITS = 50
_EPOCHS = 8


class FeatureNetworks:
    """A network for each feature group of a model's header, trained on every other frame of clips.

    Attributes:
        multiplications: What all the networks need for one frame.
    """

    def __init__(self, clips: Sequence[Clip], header: ModelHeader) -> None:
        self._feature_values = header.feature_layout()[0]  # (phones, groups)
        scorer = Scorer(header.visemes)
        clip_inputs = []
        clip_phones = []
        for clip in clips:
            windows = _context_windows(read_speech(clip.audio))
            phones = scorer.reference_phones(clip)
            frame_count = min(len(windows), len(phones))
            clip_inputs.append(windows[:frame_count:2])
            clip_phones.append(phones[:frame_count:2])
        inputs = np.vstack(clip_inputs)
        self._scale = inputs.std(axis=0)
        self._networks = []
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            for targets in self._feature_values[np.hstack(clip_phones)].T:
                network = MLPClassifier(_HIDDEN_UNITS, max_iter=_EPOCHS, random_state=0)
                self._networks.append(network.fit(inputs / self._scale, targets))
        layers = [weights for network in self._networks for weights in network.coefs_]
        self.multiplications = sum(weights.size for weights in layers)

    def frame_scores(self, speech: Floats) -> Doubles:
        """Return the sum of the log posteriors of each phone's features, as (frames, phones)."""
        inputs = _context_windows(speech) / self._scale
        by_group = []
        for network, phone_values in zip(self._networks, self._feature_values.T, strict=True):
            log_posteriors = np.log(network.predict_proba(inputs).astype(float) + 1e-9)
            by_group.append(log_posteriors[:, network.classes_.searchsorted(phone_values)])
        return np.sum(by_group, axis=0)

    @staticmethod
    def confidence(frame_scores: Doubles, phone: int) -> float:
        """Return a phone's posterior over some frames, per frame: the paper's equation 11."""
        posterior = softmax(frame_scores.sum(axis=0))[phone]
        return float(posterior ** (1 / max(len(frame_scores), 1)))


def _context_windows(speech: Floats) -> Floats:
    """Return a row for each frame, with its own features and those of its neighbours."""
    features = cepstral_features(speech)[:, :_FEATURES_PER_FRAME]
    frames = np.arange(len(features))[:, None] + np.arange(-_CONTEXT_FRAMES, _CONTEXT_FRAMES + 1)
    return features.take(frames, axis=0, mode="clip").reshape(len(features), -1).astype(np.float32)
