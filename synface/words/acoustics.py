"""The recogniser's network as a source of phone evidence for whole recordings."""

from pathlib import Path

import numpy as np

from synface._support.arrays import Floats
from synface.errors import SynfaceError
from synface.recognition.hmm import states_of
from synface.recognition.offline import network_rows
from synface.recognition.setup import load_packed
from synface.timebase import HOP
from synface.words.alphabet import NAMES, PAUSE
from synface.words.search import Evidence, phone_loop

_PRIOR_WEIGHT = 0.5


class AcousticModel:
    """Reads the head with the longest delay, since a file is in no hurry."""

    def __init__(self, path: str | Path | None = None) -> None:
        self._packed = load_packed(path)
        header, arrays = self._packed.model.header, self._packed.model.arrays
        if missing := [name for name in NAMES[1:] if name not in header.phones]:
            raise SynfaceError(f"words need ARPAbet phones; the model lacks {', '.join(missing)}")
        order = np.array([header.phones.index(name) for name in (NAMES[PAUSE], *NAMES[1:])])
        states = states_of(order)
        self._delay = header.delays[-1]
        self._weights = arrays[f"head{self._delay}.weight"][states.ravel()].T
        bias, priors = arrays[f"head{self._delay}.bias"], arrays["priors"]
        self._bias = bias[states] - np.float32(_PRIOR_WEIGHT) * np.log(priors[states])
        self._stay = arrays["stay"][states]
        self.loop = phone_loop(arrays["bigram"][np.ix_(order, order)])

    def evidence(self, samples: Floats) -> Evidence:
        """For 16 kHz mono."""
        padded = np.concatenate([samples, np.zeros(self._delay * HOP, np.float32)])
        width = len(self._weights)
        batches = network_rows(self._packed, padded)
        pieces = [rows.codes[:count, :width] * rows.scales[:count, None] for rows, count in batches]
        hidden = np.concatenate([np.zeros((0, width), np.float32), *pieces])[self._delay :]
        logits = (hidden @ self._weights).reshape(-1, *self._bias.shape) + self._bias
        costs = logits.max(axis=(1, 2), keepdims=True) - logits
        return Evidence(costs, -np.log(self._stay), -np.log1p(-self._stay), 1.0)
