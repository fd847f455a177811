"""Trains the teacher's small network on Whisper's encodings of clean and augmented speech.

The encoder is frozen and slow, so the augmented audio is made once, and all encodings are cached.
"""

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
from synface.recognition.model import Model, ModelHeader
from synface.timebase import HOP
from synface.training.corpus import Corpus, fingerprint, to_pcm16
from synface.training.devices import mixed_precision
from synface.training.encodings import encode_corpus, piece_spans
from synface.training.examples import ExampleMaker
from synface.training.export import MIN_FRAMES_FOR_TABLES, hmm_tables, similarity_table
from synface.training.loss import Objective
from synface.training.optimiser import Optimiser
from synface.training.recipe import Recipe, Schedule
from synface.training.teacher.download import find_whisper
from synface.training.teacher.network import EMBEDDING_SIZE, TeacherNetwork
from synface.training.teacher.teacher import load_teacher, save_teacher
from synface.training.teacher.whisper import STRIDE, WhisperEncoder, WhisperEncoding
from synface.training.training_data import RunPaths, load_training_data

_AUGMENTED_WEIGHT = 2.15  # an augmented frame is drawn this many times as often as a clean one
_INITIAL_DROPOUT = 0.1  # of the encoding's channels in each example; it falls to 0 over the run

# Encodings shaped (batch, positions, ENCODING_SIZE), and their labels shaped (batch, frames).
_Batch = tuple[Tensor, Tensor]


def teach(recipe: Recipe, paths: RunPaths, output: Path, start_from: Path | None = None) -> None:
    """Train a teacher for `schedule.rounds` x `groups` x `chunks` steps. There are no checkpoints.

    Args:
        recipe: What to train on. Its `network` is not used.
        paths: Where the data, the cache and Whisper's weights are.
        output: Where to write the teacher.
        start_from: A teacher whose weights to start from, in place of random ones.

    Raises:
        SynfaceError: The data or `start_from` does not fit the recipe, or the training diverges.
    """
    initial = load_teacher(start_from, paths.whisper) if start_from else None
    encoder = initial.encoder if initial else WhisperEncoder(find_whisper(paths.whisper))
    data = load_training_data(recipe, paths, initial.model if initial else None)
    header = replace(data.header, width=EMBEDDING_SIZE, blocks=[], delays=[0])
    if initial and initial.model.header.articulation != header.articulation:
        raise SynfaceError("the teacher to start from has other features than data.articulation")
    clean = _clean_corpus(data.rows.corpus, recipe.data.plain_share, paths.cache)
    augmented = _augmented_corpus(data.rows, recipe.data.changed_share, paths.cache)
    batches = _batches(recipe, clean, augmented, encoder)

    torch.manual_seed(recipe.seed)
    torch.set_flush_denormal(True)
    network = initial.network if initial else TeacherNetwork(header.outputs)
    _optimise(network, header, recipe.schedule, batches)

    with torch.no_grad():
        encodings, states = next(batches)
        similarity = similarity_table(network.head(network(encodings)), states.numpy(), header)
    corpus_states = data.rows.corpus.sample_states()
    tables = hmm_tables(corpus_states, header.states)
    if initial and len(corpus_states) < MIN_FRAMES_FOR_TABLES:
        tables = {name: initial.model.arrays[name] for name in tables}
    save_teacher(Model(header, tables | {"similarity": similarity}), network, output)


def _optimise(
    network: TeacherNetwork, header: ModelHeader, schedule: Schedule, batches: Iterator[_Batch]
) -> None:
    objective = Objective(header, schedule)
    optimiser = Optimiser(network, network.blocks, schedule)
    steps = schedule.rounds * schedule.groups * schedule.chunks
    bar = tqdm(range(steps), "training", unit="step", disable=None)
    for step in bar:
        encodings, states = next(batches)
        dropout = _INITIAL_DROPOUT * (1 - step / steps)
        is_kept = torch.rand(len(encodings), 1, encodings.shape[2]) > dropout
        encodings *= is_kept
        with mixed_precision(encodings.device):
            logits = network.head(network(encodings))
        loss = objective(logits, states[..., None], torch.ones(*states.shape, 1))
        if not loss.isfinite():
            raise SynfaceError("training diverged; lower schedule.rate")
        optimiser.optimise_step(loss, step, steps)
        bar.set_postfix(loss=f"{loss.item():.3f}", refresh=False)


def _clean_corpus(corpus: Corpus, share: float, cache: Path) -> Corpus:
    """Return this share of the corpus's clips, evenly spread."""
    if share == 1:
        return corpus
    chosen = np.arange(0, len(corpus.starts), 1 / share).astype(int)
    spans = zip(corpus.starts[chosen], corpus.ends[chosen], strict=True)
    clips = [(corpus.audio[a * HOP : b * HOP], corpus.states[a:b]) for a, b in spans]
    return _join(clips, [corpus.sources[clip] for clip in chosen], cache)


def _augmented_corpus(examples: ExampleMaker, share: float, cache: Path) -> Corpus:
    """Return augmented examples that together last this share of the corpus."""
    count = max(round(share * len(examples.corpus.states) / examples.frames), 1)
    takes = tqdm(examples.takes(count), "augmenting", count, unit="example", disable=None)
    clips = [(to_pcm16(take.audio), take.states) for take in takes]
    return _join(clips, [""] * count, cache)


def _join(clips: list[tuple[Shorts, Shorts]], sources: list[str], cache: Path) -> Corpus:
    """Join pairs of audio and states into a corpus. Only its encoding will be cached on disk."""
    audio = np.concatenate([clip_audio for clip_audio, _ in clips])
    labels = [clip_states for _, clip_states in clips]
    return Corpus(
        audio=audio,
        states=np.concatenate(labels),
        starts=np.cumsum([0, *map(len, labels[:-1])]),
        sources=sources,
        speakers=[""] * len(clips),
        path=cache / f"part-{fingerprint(audio.data)}",
    )


def _batches(
    recipe: Recipe, clean: Corpus, augmented: Corpus, encoder: WhisperEncoder
) -> Iterator[_Batch]:
    """Encode both corpora now, and return endless batches that mix them in a fixed ratio."""
    batch_size = recipe.schedule.rows
    weight = _AUGMENTED_WEIGHT * recipe.data.changed_share
    augmented_count = round(batch_size * weight / (weight + recipe.data.plain_share))
    clean_count = batch_size - augmented_count
    rng = np.random.default_rng(recipe.seed)
    clean_crops = _random_crops(recipe, clean, encode_corpus(clean, encoder), clean_count, rng)
    augmented_crops = _random_crops(
        recipe, augmented, encode_corpus(augmented, encoder), augmented_count, rng
    )
    return map(_join_crops, clean_crops, augmented_crops)


def _join_crops(*crops: tuple[WhisperEncoding, Shorts]) -> _Batch:
    encodings = np.concatenate([encoding for encoding, _ in crops])
    states = np.concatenate([labels for _, labels in crops])
    return torch.from_numpy(encodings), torch.from_numpy(states)


def _random_crops(
    recipe: Recipe, corpus: Corpus, encoding: WhisperEncoding, count: int, rng: Generator
) -> Iterator[tuple[WhisperEncoding, Shorts]]:
    """Yield without end the encodings and labels of `count` stretches of `schedule.frames`.

    A stretch may start at any position, with a probability that `data.repeats` weights.
    """
    starts, ends = np.array(piece_spans(corpus)).T
    clip_of_piece = np.searchsorted(corpus.starts, STRIDE * (starts + 1), "right") - 1
    repeats = [recipe.data.repeats.get(corpus.sources[clip], 1.0) for clip in clip_of_piece]
    weights = (ends - starts) * repeats
    offsets: Ints = np.arange(recipe.schedule.frames // STRIDE)
    states_by_position = corpus.states[: STRIDE * len(encoding)].reshape(-1, STRIDE)
    while True:
        pieces = rng.choice(len(starts), count, p=weights / weights.sum())
        first_positions = rng.integers(starts[pieces], ends[pieces])
        positions = (first_positions[:, None] + offsets) % len(encoding)
        states = states_by_position[positions].reshape(count, STRIDE * len(offsets))
        yield np.asarray(encoding)[positions], states
