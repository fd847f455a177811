"""Computes the teacher's soft targets for a corpus, and realigns its labels to them.

The teacher runs once, on the clean audio. Each augmented frame knows the corpus frame that it came
from, so the same targets serve every augmented copy of a clip.
"""

from dataclasses import replace

import numpy as np
import torch

from synface._support.arrays import Floats
from synface.recognition.alignment import force_align
from synface.recognition.hmm import phone_of, phone_starts, states_of
from synface.training.corpus import Corpus, cache_results, fingerprint, identity_of
from synface.training.encodings import encode_corpus, piece_spans
from synface.training.targets import Targets
from synface.training.teacher.teacher import Teacher
from synface.training.teacher.whisper import STRIDE

_TOP_STATES = 6  # the teacher's likeliest states that are kept for each frame
_ENTRY = np.dtype([("state", "<i2"), ("weight", "<f2")])  # one of those, in the cached file
_POSTERIOR_FLOOR = 1e-4  # stands in for the posteriors of all other states


def teacher_targets(corpus: Corpus, teacher: Teacher) -> Targets:
    """Return the teacher's likeliest states in each frame, with their renormalised posteriors.

    They are cached beside the corpus's audio, at 9 MB an hour.
    """
    teacher_id = fingerprint(teacher.model.arrays["head0.weight"].data)
    path = corpus.path.with_suffix(f".{teacher_id}.targets")
    if not path.exists():
        encoding = encode_corpus(corpus, teacher.encoder)

        def compute_piece(start: int, end: int) -> bytes:
            torch.set_num_threads(1)
            log_posteriors = teacher.classify(teacher.embed(encoding[start:end]))
            top = torch.from_numpy(log_posteriors).topk(_TOP_STATES)
            entries = np.empty(top.indices.shape, _ENTRY)
            entries["state"] = top.indices
            entries["weight"] = top.values.softmax(1)
            # An odd frame at the corpus's end has no encoding, so it repeats the one before.
            missing_frames = len(corpus.states) % STRIDE if end == len(encoding) else 0
            return np.pad(entries.view("<i4"), ((0, missing_frames), (0, 0)), "edge").tobytes()

        cache_results(path, compute_piece, piece_spans(corpus), "asking the teacher")
    entries = np.asarray(np.memmap(path, _ENTRY, "r")).reshape(-1, _TOP_STATES)
    return Targets(entries["state"], entries["weight"])


def realign(corpus: Corpus, soft_targets: Targets, state_count: int) -> Corpus:
    """Return the corpus with each clip's phones force-aligned to the teacher's posteriors.

    Only the boundaries move. A clip that is too short for its phones keeps its labels.
    """
    labels = corpus.states[:].copy()
    for start, end in zip(corpus.starts, corpus.ends, strict=True):
        clip_labels = labels[start:end]
        phones = phone_of(clip_labels[phone_starts(clip_labels)])
        scores: Floats = np.full((end - start, state_count), np.log(_POSTERIOR_FLOOR), np.float32)
        posteriors = soft_targets.weights[start:end].astype(np.float32)
        top_scores = np.log(posteriors + np.float32(_POSTERIOR_FLOOR))
        np.put_along_axis(scores, soft_targets.states[start:end], top_scores, 1)
        durations = force_align(scores, phones.tolist(), [False] * len(phones))
        if durations is not None:
            labels[start:end] = np.repeat(states_of(phones).ravel(), durations.ravel())
    return replace(corpus, states=labels, identity=identity_of(corpus.path, labels))
