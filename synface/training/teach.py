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
from synface.timebase import HOP
from synface.training.corpus import Corpus, fingerprint
from synface.training.encodings import encode_corpus, piece_edges
from synface.training.export import ENOUGH_FRAMES, hmm_tables, similarity_table
from synface.training.loss import make_objective
from synface.training.material import Places, gather
from synface.training.optimiser import Optimiser
from synface.training.recipe import Recipe
from synface.training.rows import Rows
from synface.training.teacher.download import find_whisper
from synface.training.teacher.network import FRAME_WIDTH, TeacherNetwork
from synface.training.teacher.precision import has_bfloat16
from synface.training.teacher.teacher import load_teacher, save_teacher
from synface.training.teacher.whisper import STRIDE, WhisperEncoder, WhisperEncoding

_CHANGED_WEIGHT = 2.15  # an augmented frame is drawn this much more often than a plain one
_DROPPED = 0.1  # of the encoding's values are hidden from each row


def teach(recipe: Recipe, places: Places, output: Path, start_from: Path | None = None) -> None:
    """Train a teacher for `schedule.rounds` x `groups` x `chunks` steps, and write it."""
    start = load_teacher(start_from, places.whisper) if start_from else None
    encoder = start.encoder if start else WhisperEncoder(find_whisper(places.whisper))
    material, plan = gather(recipe, places, start.model if start else None), recipe.schedule
    header = replace(material.header, width=FRAME_WIDTH, blocks=[], delays=[0])
    if start and start.model.header.articulation != header.articulation:
        raise SynfaceError("the teacher to start from has other features than data.articulation")
    plain = _plain_corpus(material.rows.corpus, recipe.data.plain_share, places)
    changed = _changed_corpus(material.rows, recipe.data.changed_share, places)
    parts = [(corpus, encode_corpus(corpus, encoder)) for corpus in (plain, changed)]
    torch.manual_seed(recipe.seed)
    torch.set_flush_denormal(True)
    network = start.network if start else TeacherNetwork(header.outputs)
    objective, optimiser = make_objective(header, plan), Optimiser(network, network.blocks, plan)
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
    labels = material.rows.corpus.states
    tables = hmm_tables(labels, header.states)
    if start and len(labels) < ENOUGH_FRAMES:
        tables = {name: start.model.arrays[name] for name in tables}
    save_teacher(Model(header, tables | {"similarity": similarity}), network, output)


def _plain_corpus(corpus: Corpus, share: float, places: Places) -> Corpus:
    """That share of the clips, evenly chosen."""
    if share == 1:
        return corpus
    chosen = np.arange(0, len(corpus.starts), 1 / share).astype(int)
    ends = np.append(corpus.starts[1:], len(corpus.states))
    spans = zip(corpus.starts[chosen], ends[chosen], strict=True)
    clips = [(corpus.audio[a * HOP : b * HOP], corpus.states[a:b]) for a, b in spans]
    return _stored(clips, [corpus.sources[clip] for clip in chosen], places)


def _changed_corpus(rows: Rows, share: float, places: Places) -> Corpus:
    """Augmented rows, as long as that share of the corpus."""
    count = max(round(share * len(rows.corpus.states) / rows.frames), 1)
    clips = [
        (np.clip(take.audio * 32768, -32768, 32767).round().astype(np.int16), take.states)
        for take, _ in tqdm(rows.takes(0, count), "augmenting", count, unit="row", disable=None)
    ]
    return _stored(clips, [""] * count, places)


def _stored(clips: list[tuple[Shorts, Shorts]], sources: list[str], places: Places) -> Corpus:
    """Audio and states as a corpus of their own, so that Whisper encodes them only once."""
    audio, states = (np.concatenate(part) for part in zip(*clips, strict=True))
    starts = np.cumsum([0, *(len(labels) for _, labels in clips[:-1])])
    path = places.cache / f"part-{fingerprint(audio.data)}"
    return Corpus(audio, states, starts, sources, [""] * len(clips), path)


def _batches(
    recipe: Recipe, parts: list[tuple[Corpus, WhisperEncoding]], rng: Generator
) -> Iterator[tuple[Tensor, Tensor]]:
    """Encodings (rows, positions, values) with their states (rows, frames), without end."""
    plan, weight = recipe.schedule, _CHANGED_WEIGHT * recipe.data.changed_share
    changed = round(plan.rows * weight / (weight + recipe.data.plain_share))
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
