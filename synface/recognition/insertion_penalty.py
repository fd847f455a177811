"""The cost of leaving one phone for another: Salvi's g' = gf * g + ip, with ip static or dynamic.

A dynamic insertion penalty adds `dynamic_weight` times one of these:

similarity   how alike the two phones are, from their confusions in training, less the mean
learned      a table fitted to the onset score by `fit_penalties`; zeros until a model has one
divergence   the Bhattacharyya overlap of the current segment's mean posteriors and the new frame's
information  1 less the mutual information, in bits, between the phone that is heard and whether it
             is heard in the current segment or in the new frame
entropy      the entropy of the new frame's phone posteriors, in nats

`entropy_weight` adds the last beside any of the others.
"""

import math

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf
from synface._support.structs import Matrix, Struct, Vector
from synface.recognition.hmm import phone_mass
from synface.recognition.model import Model
from synface.recognition.settings import DecoderSettings
from synface.recognition.softmax import softmax

_NEGLIGIBLE = 1e-4  # of a posterior


class InsertionPenalty(Struct):
    costs: Matrix[np.float32]  # (from phone, to phone): all that is known before decoding, in nats
    entropy_weight: float
    overlap_weight: float
    information_weight: float
    posteriors: Vector[np.float32]  # (states,) of the new frame
    segment: Vector[np.float32]  # (phones,): posteriors summed over the current segment
    last_frame: Vector[np.float32]  # (phones,)
    frames: int = 0  # in the segment
    leader: int = -1  # the phone of the best path
    is_fresh: bool = False  # the last frame began a segment


def entry_costs(model: Model, settings: DecoderSettings) -> Floats:
    """`InsertionPenalty.costs`, which the streams of a recogniser share."""
    bigram = model.arrays["bigram"]
    grammar = bigram if settings.grammar == "bigram" else np.full_like(bigram, 1 / len(bigram))
    costs = settings.penalty - settings.grammar_factor * np.log(grammar)
    if settings.dynamic == "similarity":
        similarity = model.arrays["similarity"]
        costs += settings.dynamic_weight * (similarity - similarity.mean())
    elif settings.dynamic == "learned" and "penalties" in model.arrays:
        costs += settings.dynamic_weight * model.arrays["penalties"]
    return costs.astype(np.float32)


def make_penalty(costs: Floats, states: int, settings: DecoderSettings) -> InsertionPenalty:
    segment, last_frame = np.zeros((2, len(costs)), np.float32)
    weight = settings.dynamic_weight
    return InsertionPenalty(
        costs=costs,
        entropy_weight=settings.entropy_weight + weight * (settings.dynamic == "entropy"),
        overlap_weight=weight * (settings.dynamic == "divergence"),
        information_weight=weight * (settings.dynamic == "information"),
        posteriors=np.zeros(states, np.float32),
        segment=segment,
        last_frame=last_frame,
    )


@leaf
def frame_cost(penalty: InsertionPenalty, logits: Floats) -> float:
    """What a new frame's state logits add to every change of phone. It joins the segment."""
    if not (penalty.entropy_weight or penalty.overlap_weight or penalty.information_weight):
        return 0.0
    segment, last_frame = penalty.segment, penalty.last_frame
    softmax(logits, penalty.posteriors)
    frames = 1 if penalty.is_fresh else penalty.frames
    overlap = entropy = shared = 0.0
    for phone in range(len(segment)):
        now = phone_mass(penalty.posteriors, phone)
        summed = last_frame[phone] if penalty.is_fresh else segment[phone]
        segment[phone], last_frame[phone] = summed + now, now
        if now > _NEGLIGIBLE:
            before = summed / max(frames, 1)
            entropy -= now * math.log(now)
            overlap += math.sqrt(now * before)
            if penalty.information_weight and before > _NEGLIGIBLE:
                shared += now * math.log1p(before / now) + before * math.log1p(now / before)
    penalty.frames = frames + 1
    likeness = penalty.overlap_weight * overlap + penalty.information_weight * shared / math.log(4)
    return penalty.entropy_weight * entropy + likeness


@leaf
def follow_leader(penalty: InsertionPenalty, phone: int) -> None:
    """A segment lasts while the best path stays in one phone."""
    penalty.is_fresh = phone != penalty.leader
    penalty.leader = phone
