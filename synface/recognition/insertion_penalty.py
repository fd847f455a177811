"""The cost of leaving one phone for another, in the Viterbi search.

In Salvi's terms the cost is g' = gf * g + ip: the grammar factor times the grammar's cost, plus the
insertion penalty. The setting `dynamic` makes that penalty vary, by adding `dynamic_weight` times
one of these:

similarity   how much the two phones were confused in training, minus the mean of all pairs
learned      a table that `fit_penalties` has fitted to the onset score, if the model has one
divergence   the Bhattacharyya overlap of the current segment's mean posteriors and the new frame's
information  1 minus the mutual information, in bits, between the phone and whether it is drawn from
             the current segment's posteriors or from the new frame's
entropy      the entropy of the new frame's phone posteriors, in nats

`entropy_weight` adds the last beside any of the others. The current segment is the run of frames
over which the best survivor has stayed in one phone.

The first two depend only on the pair of phones, and are part of `static_entry_costs`. The others
depend only on the audio, and `dynamic_penalty` computes them for each frame.
"""

import math

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf
from synface._support.structs import Struct, Vector
from synface.recognition.hmm import STATES_PER_PHONE, phone_mass
from synface.recognition.model import Model
from synface.recognition.settings import DecoderSettings
from synface.recognition.softmax import softmax

_NEGLIGIBLE_POSTERIOR = 1e-4


class InsertionPenalty(Struct):
    """One stream's state for the part of the penalty that depends on the audio.

    Attributes:
        entropy_weight: The weight of the `entropy` term.
        overlap_weight: The weight of the `divergence` term.
        information_weight: The weight of the `information` term.
        posteriors: (states,). Scratch: the new frame's state posteriors.
        segment_sums: (phones,). The phone posteriors, summed over the current segment.
        last_frame: (phones,). The phone posteriors of the last frame.
        segment_frames: The number of frames in `segment_sums`.
        best_phone: The phone of the best survivor, or -1 before the first frame.
        is_new_segment: Whether the last frame began a segment. The sums then restart from it.
    """

    entropy_weight: float
    overlap_weight: float
    information_weight: float
    posteriors: Vector[np.float32]
    segment_sums: Vector[np.float32]
    last_frame: Vector[np.float32]
    segment_frames: int = 0
    best_phone: int = -1
    is_new_segment: bool = False


def static_entry_costs(model: Model, settings: DecoderSettings) -> Floats:
    """Return the costs that are known before decoding, in nats: (from phone, to phone)."""
    bigram = model.arrays["bigram"]
    grammar = bigram if settings.grammar == "bigram" else np.full_like(bigram, 1 / len(bigram))
    costs = settings.penalty - settings.grammar_factor * np.log(grammar)
    if settings.dynamic == "similarity":
        similarity = model.arrays["similarity"]
        costs += settings.dynamic_weight * (similarity - similarity.mean())
    elif settings.dynamic == "learned" and "penalties" in model.arrays:
        costs += settings.dynamic_weight * model.arrays["penalties"]
    return costs.astype(np.float32)


def make_penalty(phones: int, settings: DecoderSettings) -> InsertionPenalty:
    """Make the state for a new stream, for a model with this number of phones."""

    def weight_of(term: str) -> float:
        return settings.dynamic_weight if settings.dynamic == term else 0.0

    return InsertionPenalty(
        entropy_weight=settings.entropy_weight + weight_of("entropy"),
        overlap_weight=weight_of("divergence"),
        information_weight=weight_of("information"),
        posteriors=np.zeros(STATES_PER_PHONE * phones, np.float32),
        segment_sums=np.zeros(phones, np.float32),
        last_frame=np.zeros(phones, np.float32),
    )


@leaf
def dynamic_penalty(penalty: InsertionPenalty, logits: Floats) -> float:
    """Return the further cost of entering any phone at a new frame, in nats.

    The frame, given by its state logits, is also added to the current segment.
    """
    if not (penalty.entropy_weight or penalty.overlap_weight or penalty.information_weight):
        return 0.0
    segment_sums = penalty.segment_sums
    last_frame = penalty.last_frame
    softmax(logits, penalty.posteriors)
    frames = 1 if penalty.is_new_segment else penalty.segment_frames
    overlap = 0.0
    entropy = 0.0
    shared = 0.0  # divided by log(4), this is 1 minus the mutual information in bits
    for phone in range(len(segment_sums)):
        new = phone_mass(penalty.posteriors, phone)
        summed = last_frame[phone] if penalty.is_new_segment else segment_sums[phone]
        segment_sums[phone] = summed + new
        last_frame[phone] = new
        if new > _NEGLIGIBLE_POSTERIOR:
            mean = summed / max(frames, 1)
            entropy -= new * math.log(new)
            overlap += math.sqrt(new * mean)
            if penalty.information_weight and mean > _NEGLIGIBLE_POSTERIOR:
                shared += new * math.log1p(mean / new) + mean * math.log1p(new / mean)
    penalty.segment_frames = frames + 1
    likeness = penalty.overlap_weight * overlap + penalty.information_weight * shared / math.log(4)
    return penalty.entropy_weight * entropy + likeness


@leaf
def track_segment(penalty: InsertionPenalty, best_phone: int) -> None:
    """Record the best survivor's phone after a frame. A change of phone begins a new segment."""
    penalty.is_new_segment = best_phone != penalty.best_phone
    penalty.best_phone = best_phone
