"""The recogniser's network as a source of phone evidence for whole recordings."""

from pathlib import Path

import numpy as np

from synface.arrays import Floats
from synface.errors import SynfaceError
from synface.recognition.features import make_front_end, push_audio
from synface.recognition.model import load_model
from synface.recognition.network import encode, quantise_network, rest_state
from synface.recognizer import BUNDLED_MODEL
from synface.timebase import HOP
from synface.words.alphabet import NAMES, PAUSE
from synface.words.search import Evidence, phone_loop

_PRIOR_WEIGHT = 0.5


class Listener:
    """Reads the head with the longest delay, since a file is in no hurry."""

    def __init__(self, path: str | Path | None = None) -> None:
        model = load_model(path or BUNDLED_MODEL)
        header, arrays = model.header, model.arrays
        if missing := [name for name in NAMES[1:] if name not in header.phones]:
            raise SynfaceError(f"words need ARPAbet phones; the model lacks {', '.join(missing)}")
        order = np.array([header.phones.index(name) for name in (NAMES[PAUSE], *NAMES[1:])])
        states = 3 * order[:, None] + np.arange(3)
        self._network, self._delay = quantise_network(model), header.delays[-1]
        self._weights = arrays[f"head{self._delay}.weight"][states.ravel()].T
        bias, priors = arrays[f"head{self._delay}.bias"], arrays["priors"]
        self._bias = bias[states] - np.float32(_PRIOR_WEIGHT) * np.log(priors[states])
        self._stay = arrays["stay"][states]
        self.loop = phone_loop(arrays["bigram"][np.ix_(order, order)])

    def evidence(self, samples: Floats) -> Evidence:
        """For 16 kHz mono."""
        padded = np.concatenate([samples, np.zeros(self._delay * HOP, np.float32)])
        features, _ = push_audio(make_front_end(), padded)
        codes, scales = encode(self._network, rest_state(self._network), features)
        hidden = (codes[:, : len(self._weights)] * scales[:, None])[self._delay :]
        logits = (hidden @ self._weights).reshape(-1, *self._bias.shape) + self._bias
        costs = logits.max(axis=(1, 2), keepdims=True) - logits
        return Evidence(costs, -np.log(self._stay), -np.log1p(-self._stay), 1.0)
