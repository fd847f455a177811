"""Training the teacher's small network, on the corpus as it is and in changed voices."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from tqdm import tqdm

from synface._support.arrays import Ints, Shorts
from synface.errors import SynfaceError
from synface.recognition.model import Model
from synface.studio.download import find_whisper
from synface.studio.network import FRAME_WIDTH, TeacherNetwork
from synface.studio.precision import has_bfloat16
from synface.studio.teacher import save_teacher
from synface.studio.whisper import STRIDE, WhisperEncoder, WhisperEncoding
from synface.training.corpus import Corpus, cache_results, fingerprint
from synface.training.encodings import encode_corpus, piece_edges
from synface.training.export import hmm_tables, similarity_table
from synface.training.loss import make_objective
from synface.training.material import Places, gather
from synface.training.optimiser import Optimiser
from synface.training.recipe import Recipe
from synface.training.rows import Rows

_CHANGED_SHARE = 0.25  # as much augmented speech is encoded as this share of the corpus
_CHANGED_ROWS = 0.35  # of a batch come from it
_DROPPED = 0.1  # of the encoding's values are hidden from each row


def teach(recipe: Recipe, places: Places, output: Path) -> None:
    """Train a teacher for `schedule.rounds` x `groups` x `chunks` steps, and write it."""
    encoder = WhisperEncoder(find_whisper(places.whisper))
    material, plan = gather(recipe, places), recipe.schedule
    header = replace(material.header, width=FRAME_WIDTH, blocks=[], delays=[0])
    plain, changed = material.rows.corpus, _changed_corpus(material.rows, places)
    parts = [(corpus, encode_corpus(corpus, encoder)) for corpus in (plain, changed)]
    torch.manual_seed(recipe.seed)
    torch.set_flush_denormal(True)
    network, objective = TeacherNetwork(header.outputs), make_objective(header, plan)
    optimiser = Optimiser(network, network.blocks, plan)
    batches = _batches(recipe, parts, np.random.default_rng(recipe.seed))
    steps = plan.rounds * plan.groups * plan.chunks
    for step in (bar := tqdm(range(steps), "training", unit="step", disable=None)):
        encoding, states = next(batches)
        encoding *= torch.rand(len(encoding), 1, encoding.shape[2]) > _DROPPED * (1 - step / steps)
        with torch.autocast("cpu", torch.bfloat16, has_bfloat16()):
            logits = network.head(network(encoding))
        loss = objective(logits, states[..., None], torch.ones(*states.shape, 1))
        if not loss.isfinite():
            raise SynfaceError("training diverged; lower schedule.rate")
        optimiser.descend(loss, step, steps)
        bar.set_postfix(loss=f"{loss.item():.3f}", refresh=False)
    with torch.no_grad():
        encoding, states = next(batches)
        similarity = similarity_table(network.head(network(encoding)), states.numpy(), header)
    tables = hmm_tables(plain.states, header.states) | {"similarity": similarity}
    save_teacher(Model(header, tables), network, output)


def _changed_corpus(rows: Rows, places: Places) -> Corpus:
    """Augmented rows, stored as a corpus of their own so that Whisper encodes them only once."""
    count = max(round(_CHANGED_SHARE * len(rows.corpus.states) / rows.frames), 1)
    takes = [
        (np.clip(take.audio * 32768, -32768, 32767).round().astype(np.int16), take.states)
        for take, _ in tqdm(rows.takes(0, count), "augmenting", count, unit="row", disable=None)
    ]
    audio, states = (np.concatenate(part) for part in zip(*takes, strict=True))
    path = places.cache / f"changed-{fingerprint(audio.data)}.pcm"
    if not path.exists():
        cache_results(path, audio.tobytes, [()], "storing")
    return Corpus(audio, states, np.arange(count) * rows.frames, [""] * count, path)


def _batches(
    recipe: Recipe, parts: list[tuple[Corpus, WhisperEncoding]], rng: Generator
) -> Iterator[tuple[Tensor, Tensor]]:
    """Encodings (rows, positions, values) with their states (rows, frames), without end."""
    plan = recipe.schedule
    changed = round(_CHANGED_ROWS * plan.rows)
    sources = [
        _stretches(recipe, corpus, encoding, count, rng)
        for (corpus, encoding), count in zip(parts, (plan.rows - changed, changed), strict=True)
    ]
    for drawn in zip(*sources, strict=True):
        encodings, states = (np.concatenate(part) for part in zip(*drawn, strict=True))
        yield torch.from_numpy(encodings), torch.from_numpy(states)


def _stretches(
    recipe: Recipe, corpus: Corpus, encoding: WhisperEncoding, count: int, rng: Generator
) -> Iterator[tuple[WhisperEncoding, Shorts]]:
    starts, ends = np.array(piece_edges(corpus)).T
    clips = np.searchsorted(corpus.starts, STRIDE * (starts + 1), "right") - 1
    weights = (ends - starts) * [recipe.data.repeats.get(corpus.sources[c], 1.0) for c in clips]
    offsets: Ints = np.arange(recipe.schedule.frames // STRIDE)
    states = corpus.states[: STRIDE * len(encoding)].reshape(-1, STRIDE)
    while True:
        pieces = rng.choice(len(starts), count, p=weights / weights.sum())
        positions = (rng.integers(starts[pieces], ends[pieces])[:, None] + offsets) % len(encoding)
        yield (
            np.asarray(encoding)[positions],
            states[positions].reshape(count, STRIDE * len(offsets)),
        )
