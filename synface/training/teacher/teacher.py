"""Loads and saves a teacher, and runs it on a recording of any length."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from synface._support import schema
from synface._support.archive import Archive
from synface._support.arrays import Floats
from synface._support.bundled import MODELS
from synface.errors import SynfaceError
from synface.recognition.model import Model, ModelHeader, check_tables
from synface.timebase import HOP
from synface.training.teacher.download import find_whisper
from synface.training.teacher.network import EMBEDDING_SIZE, TeacherNetwork
from synface.training.teacher.whisper import STRIDE, WhisperEncoder, WhisperEncoding

BUNDLED_TEACHER = MODELS / "whisper-base.teacher"
_FILE = Archive("synface-teacher", 1, "a teacher")
# Whisper is given windows of 10 s. The middle is kept, and each end is only context.
_KEPT_FRAMES = 800
_CONTEXT_FRAMES = 100


@dataclass
class Teacher:
    """A loaded teacher.

    Attributes:
        model: Its phones and the HMM's tables, and its head as that of a model with a delay of 0.
        network: Its trained part.
        encoder: Whisper's frozen encoder.
    """

    model: Model
    network: TeacherNetwork
    encoder: WhisperEncoder

    def log_posteriors(self, audio: Floats) -> Floats:
        """Return (frames, states) for a whole 16 kHz clip. A last, partial frame counts too."""
        stream = TeacherStream(self)
        frames = -(-len(audio) // HOP)
        pieces = [*stream.push(audio), *stream.finish(frames)]
        empty = np.zeros((0, EMBEDDING_SIZE), np.float32)  # an empty clip has no pieces
        return self.classify(np.concatenate([empty, *(piece.embeddings for piece in pieces)]))

    @torch.inference_mode()
    def embed(self, encoding: WhisperEncoding) -> Floats:
        """Run the network up to its head, and return embeddings (frames, EMBEDDING_SIZE)."""
        return self.network(torch.tensor(encoding)).numpy()

    @torch.inference_mode()
    def classify(self, embeddings: Floats) -> Floats:
        """Apply the head to embeddings, and return log posteriors (frames, states)."""
        logits = self.network.head(torch.from_numpy(embeddings))
        return logits[:, : self.model.header.states].log_softmax(1).numpy()


class EmbeddedPiece(NamedTuple):
    """Consecutive frames of a recording, as the teacher has processed them.

    Attributes:
        audio: Their samples, shaped (frames * HOP,).
        embeddings: The head's input, shaped (frames, EMBEDDING_SIZE).
        context_end: The embeddings depend on the recording up to this frame.
    """

    audio: Floats
    embeddings: Floats
    context_end: int


class TeacherStream:
    """Runs a teacher on one recording in overlapping windows, however the audio is divided."""

    def __init__(self, teacher: Teacher) -> None:
        self._teacher = teacher
        self._buffer = np.zeros(0, np.float32)
        self._buffer_start = 0  # the frame of the recording at which the buffer starts
        self._next_frame = 0  # the first that has not been yielded

    def push(self, audio: Floats) -> Iterator[EmbeddedPiece]:
        """Take the next 16 kHz mono audio, and yield the pieces that it completes.

        A second more than the context is held back, so that the last window is never very short.
        """
        self._buffer = np.concatenate([self._buffer, audio])
        received_frames = self._buffer_start + len(self._buffer) // HOP
        while received_frames >= self._next_frame + _KEPT_FRAMES + 2 * _CONTEXT_FRAMES:
            end = self._next_frame + _KEPT_FRAMES
            yield self._next_piece(end, end + _CONTEXT_FRAMES)

    def finish(self, total_frames: int) -> Iterator[EmbeddedPiece]:
        """Yield what remains of a recording that is `total_frames` long."""
        if total_frames > self._next_frame:
            # The encoder takes only whole positions.
            self._buffer = np.pad(self._buffer, (0, STRIDE * HOP))
            yield self._next_piece(total_frames, total_frames + total_frames % STRIDE)

    def _next_piece(self, end: int, context_end: int) -> EmbeddedPiece:
        """Encode the buffer up to frame `context_end`, and return its new frames up to `end`."""
        window_start = self._buffer_start
        window = self._buffer[: (context_end - window_start) * HOP]
        embeddings = self._teacher.embed(self._teacher.encoder.encode(window))
        kept = slice(self._next_frame - window_start, end - window_start)
        self._next_frame = end
        self._buffer_start = max(end - _CONTEXT_FRAMES, 0)
        self._buffer = self._buffer[(self._buffer_start - window_start) * HOP :]
        audio = window[kept.start * HOP : kept.stop * HOP]
        return EmbeddedPiece(audio, embeddings[kept], context_end)


def load_teacher(path: Path | None = None, whisper: Path | None = None) -> Teacher:
    """Load a teacher together with Whisper's encoder, which may have to be downloaded.

    Args:
        path: A teacher's file, or None for the bundled one.
        whisper: Where Whisper's weights are, as for `find_whisper`.

    Raises:
        SynfaceError: Either file is missing, damaged or of another kind.
    """
    with _FILE.read(path or BUNDLED_TEACHER) as (header_fields, stored_arrays):
        header = schema.convert(ModelHeader, header_fields)
        arrays = {name: np.array(array, np.float32) for name, array in stored_arrays.items()}
        network = TeacherNetwork(header.outputs)
        shapes = {name: tuple(tensor.shape) for name, tensor in network.state_dict().items()}
        check_tables(Model(header, arrays), shapes)
        if (header.width, header.blocks, header.delays) != (EMBEDDING_SIZE, [], [0]):
            raise SynfaceError("its header is not a teacher's")
    network.load_state_dict({name: torch.from_numpy(arrays[name]) for name in shapes})
    # The engine looks for the head under the name that it has in a live model.
    arrays["head0.weight"] = arrays["head.weight"]
    arrays["head0.bias"] = arrays["head.bias"]
    return Teacher(Model(header, arrays), network, WhisperEncoder(find_whisper(whisper)))


def save_teacher(model: Model, network: TeacherNetwork, path: Path) -> None:
    """Write a teacher's file: the model's header and tables, and the network in float16."""
    weights = {name: tensor.numpy().astype("<f2") for name, tensor in network.state_dict().items()}
    _FILE.write(path, model.header, model.arrays | weights)
