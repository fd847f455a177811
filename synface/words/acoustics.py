"""Scores a whole recording against the phone HMMs, with the recogniser's network."""

from pathlib import Path

import numpy as np

from synface._support.arrays import Floats
from synface.errors import SynfaceError
from synface.recognition.hmm import states_of
from synface.recognition.offline import network_rows
from synface.recognition.setup import load_packed
from synface.timebase import HOP
from synface.words.alphabet import PAUSE, PHONE_NAMES
from synface.words.search import HmmCosts, phone_loop_graph

_PRIOR_WEIGHT = 0.5  # posteriors are divided by the state priors to this power


class AcousticModel:
    """The recogniser's network, with its phones in the order of this package's phone codes.

    It uses the output head with the longest delay, since latency does not matter for a file.

    Args:
        path: A model file, or None for the bundled model.

    Attributes:
        phone_loop: A graph of any sequence of phones, weighted by the model's phone bigram.

    Raises:
        SynfaceError: The model lacks some of the ARPAbet phones.
    """

    def __init__(self, path: str | Path | None = None) -> None:
        self._packed = load_packed(path)
        header = self._packed.model.header
        arrays = self._packed.model.arrays
        if missing := [name for name in PHONE_NAMES[1:] if name not in header.phones]:
            raise SynfaceError(f"words need ARPAbet phones; the model lacks {', '.join(missing)}")
        # Code 0 is no phone. Silence fills its row, so that the arrays can be indexed by code.
        names = (PHONE_NAMES[PAUSE], *PHONE_NAMES[1:])
        model_phones = np.array([header.phones.index(name) for name in names])
        states = states_of(model_phones)
        self._delay = header.delays[-1]
        self._weights = arrays[f"head{self._delay}.weight"][states.ravel()].T
        bias = arrays[f"head{self._delay}.bias"][states]
        self._bias = bias - np.float32(_PRIOR_WEIGHT) * np.log(arrays["priors"][states])
        self._stay = arrays["stay"][states]
        self.phone_loop = phone_loop_graph(arrays["bigram"][np.ix_(model_phones, model_phones)])

    def hmm_costs(self, samples: Floats) -> HmmCosts:
        """Return the cost of each HMM state in each 10 ms frame of 16 kHz mono audio."""
        padded = np.concatenate([samples, np.zeros(self._delay * HOP, np.float32)])
        width = len(self._weights)
        batches = [np.zeros((0, width), np.float32)]
        for quantised, count in network_rows(self._packed, padded):
            batches.append(quantised.codes[:count, :width] * quantised.scales[:count, None])
        hidden = np.concatenate(batches)[self._delay :]
        logits = (hidden @ self._weights).reshape(-1, *self._bias.shape) + self._bias
        emissions = logits.max(axis=(1, 2), keepdims=True) - logits
        return HmmCosts(emissions, -np.log(self._stay), -np.log1p(-self._stay), frame_step=1.0)
