"""What the teacher hears in a corpus, stored once. It serves every changed copy of a clip too."""

from dataclasses import replace

import numpy as np
import torch

from synface._support.arrays import Floats
from synface.recognition.alignment import force_align
from synface.recognition.hmm import phone_of, phone_starts, states_of
from synface.training.corpus import Corpus, cache_results, fingerprint
from synface.training.encodings import encode_corpus, piece_edges
from synface.training.targets import LIKELIEST, Targets
from synface.training.teacher.teacher import Teacher
from synface.training.teacher.whisper import STRIDE

_ENTRY = np.dtype([("state", "<i2"), ("weight", "<f2")])
_UNHEARD = 1e-4  # the posterior of a state that is not among the teacher's likeliest


def teacher_targets(corpus: Corpus, teacher: Teacher) -> Targets:
    """The likeliest states of each of the corpus's frames, cached at 9 MB an hour."""
    name = fingerprint(teacher.model.arrays["head0.weight"].data)
    path = corpus.path.with_suffix(f".{name}.targets")
    if not path.exists():
        encoding = encode_corpus(corpus, teacher.encoder)

        def hear(start: int, end: int) -> bytes:
            torch.set_num_threads(1)
            heard = teacher.read_head(teacher.read_encoding(encoding[start:end]))
            best = torch.from_numpy(heard).topk(LIKELIEST)
            entries = np.empty(best.indices.shape, _ENTRY)
            entries["state"], entries["weight"] = best.indices, best.values.softmax(1)
            odd = len(corpus.states) % STRIDE if end == len(encoding) else 0
            return np.pad(entries.view("<i4"), ((0, odd), (0, 0)), "edge").tobytes()

        cache_results(path, hear, piece_edges(corpus), "asking the teacher")
    entries = np.asarray(np.memmap(path, _ENTRY, "r")).reshape(-1, LIKELIEST)
    return Targets(entries["state"], entries["weight"])


def realign(corpus: Corpus, taught: Targets, states: int) -> Corpus:
    """The same phones in each clip, with their boundaries where the teacher hears them."""
    labels = corpus.states.copy()
    for start, end in zip(corpus.starts, [*corpus.starts[1:], len(labels)], strict=True):
        own = labels[start:end]
        phones = phone_of(own[phone_starts(own)])
        scores: Floats = np.full((len(own), states), np.log(_UNHEARD), np.float32)
        heard = np.log(taught.weights[start:end].astype(np.float32) + np.float32(_UNHEARD))
        np.put_along_axis(scores, taught.states[start:end], heard, 1)
        lengths = force_align(scores, phones.tolist(), [False] * len(phones))
        if lengths is not None:
            path = states_of(phones)
            own[:] = np.repeat(path.ravel(), lengths.ravel())
    return replace(corpus, states=labels)
