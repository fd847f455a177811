"""Whisper's encoding of a whole corpus, computed once and cached at 305 MB an hour."""

from itertools import pairwise

import numpy as np
import torch

from synface.audio.samples import to_mono
from synface.timebase import HOP
from synface.training.corpus import Corpus, cache_results
from synface.training.teacher.whisper import ENCODING_SIZE, STRIDE, WhisperEncoder, WhisperEncoding

_LONGEST_PIECE = 1000  # positions: 20 s


def piece_edges(corpus: Corpus) -> list[tuple[int, int]]:
    """The first and the end position of each piece that is encoded alone: a clip, or a part."""
    clips = np.unique(np.append(corpus.starts, len(corpus.states)) // STRIDE)
    parts = (
        np.linspace(start, end, 2 + (end - start - 1) // _LONGEST_PIECE).astype(int).tolist()
        for start, end in pairwise(clips)
    )
    return [piece for edges in parts for piece in pairwise(edges)]


def encode_corpus(corpus: Corpus, encoder: WhisperEncoder) -> WhisperEncoding:
    """Memory-mapped. Position p holds the corpus's frames from p * STRIDE."""

    def encode(start: int, end: int) -> bytes:
        torch.set_num_threads(1)  # a piece for each core is faster than all cores on a piece
        audio = corpus.audio[start * STRIDE * HOP : end * STRIDE * HOP]
        return encoder.encode(to_mono(audio)).tobytes()

    path = corpus.path.with_suffix(".whisper")
    if not path.exists():
        cache_results(path, encode, piece_edges(corpus), "encoding")
    return np.memmap(path, np.int8, "r").reshape(-1, ENCODING_SIZE)
