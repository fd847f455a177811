"""The cost of leaving one phone for another: Salvi's g' = gf * g + ip, with ip static or dynamic.

A dynamic penalty adds `dynamic_weight` times one of these:

similarity   how alike the two phones are, from their confusions in training, less the mean
learned      a table fitted to the onset score by `bench/penalty.py`; zeros until a model has one
divergence   the Bhattacharyya overlap of the current segment's mean posteriors and the new frame's
entropy      the entropy of the new frame's phone posteriors, in nats
"""

import numpy as np

from synface.arrays import Floats
from synface.jit import leaf
from synface.recognition.model import Model
from synface.recognition.settings import DecoderSettings

FIXED, DIVERGENCE, ENTROPY = range(3)
MEASURES = {"divergence": DIVERGENCE, "entropy": ENTROPY}


def entry_costs(model: Model, settings: DecoderSettings) -> Floats:
    """(from phone, to phone) in nats: all of the cost that is known before decoding."""
    bigram = model.arrays["bigram"]
    grammar = bigram if settings.grammar == "bigram" else np.full_like(bigram, 1 / len(bigram))
    costs = settings.penalty - settings.grammar_factor * np.log(grammar)
    if settings.dynamic == "similarity":
        similarity = model.arrays["similarity"]
        costs += settings.dynamic_weight * (similarity - similarity.mean())
    elif settings.dynamic == "learned" and "penalties" in model.arrays:
        costs += settings.dynamic_weight * model.arrays["penalties"]
    return costs.astype(np.float32)


@leaf
def measure_frame(measure: int, states: Floats, segment: Floats, fresh: bool) -> float:
    """Measure a frame's state posteriors against the current segment, and add them to it.

    `segment` holds each phone's summed posterior, then its posterior in the last frame. It is
    `fresh` when that frame began a new segment.
    """
    overlap = entropy = total = 0.0
    phones = len(segment) // 2
    for phone in range(phones):
        now = states[3 * phone] + states[3 * phone + 1] + states[3 * phone + 2]
        before = segment[phones + phone] if fresh else segment[phone]
        if measure == ENTROPY and now > 1e-4:
            entropy -= now * np.log(now)
        overlap += np.sqrt(now * before)
        total += before
        segment[phone], segment[phones + phone] = before + now, now
    return entropy if measure == ENTROPY else overlap / np.sqrt(total + 1e-12)
