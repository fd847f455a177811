"""Runs Whisper's encoder over a whole corpus once, and caches the result at 305 MB an hour.

A position is one step of the encoder. Position p covers STRIDE frames, from frame p * STRIDE.
"""

from itertools import pairwise

import numpy as np
import torch

from synface.audio.samples import to_mono
from synface.timebase import HOP
from synface.training.corpus import Corpus, cache_results
from synface.training.teacher.whisper import ENCODING_SIZE, STRIDE, WhisperEncoder, WhisperEncoding

_MAX_PIECE_POSITIONS = 1000  # 20 s


def piece_spans(corpus: Corpus) -> list[tuple[int, int]]:
    """Return the start and end position of each piece that is encoded on its own.

    A piece is one clip, or an equal part of a long one.
    """
    clip_edges = np.unique(np.append(corpus.starts, len(corpus.states)) // STRIDE)
    spans: list[tuple[int, int]] = []
    for start, end in pairwise(clip_edges):
        pieces = 1 + (end - start - 1) // _MAX_PIECE_POSITIONS
        edges = np.linspace(start, end, pieces + 1).astype(int)
        spans += pairwise(edges.tolist())
    return spans


def encode_corpus(corpus: Corpus, encoder: WhisperEncoder) -> WhisperEncoding:
    """Return the corpus's encoding, memory-mapped from the cache. Compute it first if need be."""

    def encode_piece(start: int, end: int) -> bytes:
        torch.set_num_threads(1)  # a piece for each core is faster than all cores on a piece
        audio = corpus.audio[start * STRIDE * HOP : end * STRIDE * HOP]
        return encoder.encode(to_mono(audio)).tobytes()

    path = corpus.path.with_suffix(".whisper")
    if not path.exists():
        cache_results(path, encode_piece, piece_spans(corpus), "encoding")
    return np.memmap(path, np.int8, "r").reshape(-1, ENCODING_SIZE)
