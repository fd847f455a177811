"""The teacher's file, and the teacher at work on a recording of any length."""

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
from synface.training.teacher.network import FRAME_WIDTH, TeacherNetwork
from synface.training.teacher.whisper import STRIDE, WhisperEncoder, WhisperEncoding

BUNDLED_TEACHER = MODELS / "whisper-base.teacher"
_FILE = Archive("synface-teacher", 1, "a teacher")
# Whisper hears 10 s at a time, of which 1 s at each end is only context. In frames:
_KEPT, _CONTEXT = 800, 100


@dataclass
class Teacher:
    model: Model  # the phones and the HMM's tables, with one head at a delay of 0
    network: TeacherNetwork
    encoder: WhisperEncoder

    def log_posteriors(self, audio: Floats) -> Floats:
        """(frames, states) of a whole clip at 16 kHz, with a frame for its last few samples too."""
        listening = Listening(self)
        pieces = [*listening.push(audio), *listening.finish(-(-len(audio) // HOP))]
        nothing = np.zeros((0, FRAME_WIDTH), np.float32)
        return self.read_head(np.concatenate([nothing, *(piece.vectors for piece in pieces)]))

    @torch.inference_mode()
    def read_head(self, heard: Floats) -> Floats:
        logits = self.network.head(torch.from_numpy(heard))
        return logits[:, : self.model.header.states].log_softmax(1).numpy()

    @torch.inference_mode()
    def read_encoding(self, encoding: WhisperEncoding) -> Floats:
        return self.network(torch.tensor(encoding)).numpy()


class HeardPiece(NamedTuple):
    """A piece of a recording."""

    audio: Floats  # (frames * HOP,)
    vectors: Floats  # (frames, FRAME_WIDTH): what the teacher's head reads
    context_end: int  # the frames of the recording that had to be heard for it


class Listening:
    """Gives a recording to the teacher in overlapping windows, however it arrives."""

    def __init__(self, teacher: Teacher) -> None:
        self._teacher, self._waiting = teacher, np.zeros(0, np.float32)
        self._start = self._done = 0  # the frame at which `_waiting` starts; frames given out

    def push(self, audio: Floats) -> Iterator[HeardPiece]:
        """Take 16 kHz mono. Enough is held back that the last window is never a mere scrap."""
        self._waiting = np.concatenate([self._waiting, audio])
        while self._start + len(self._waiting) // HOP >= self._done + _KEPT + 2 * _CONTEXT:
            yield self._hear(self._done + _KEPT, self._done + _KEPT + _CONTEXT)

    def finish(self, frames: int) -> Iterator[HeardPiece]:
        """The rest of a recording of `frames` in all."""
        if frames > self._done:
            self._waiting = np.pad(self._waiting, (0, STRIDE * HOP))
            yield self._hear(frames, frames + frames % STRIDE)

    def _hear(self, end: int, context_end: int) -> HeardPiece:
        window, kept = self._waiting[: (context_end - self._start) * HOP], self._start
        first, last = self._done - kept, end - kept
        vectors = self._teacher.read_encoding(self._teacher.encoder.encode(window))
        self._done, self._start = end, max(end - _CONTEXT, 0)
        self._waiting = self._waiting[(self._start - kept) * HOP :]
        return HeardPiece(window[first * HOP : last * HOP], vectors[first:last], context_end)


def load_teacher(path: Path | None = None, whisper: Path | None = None) -> Teacher:
    """The bundled teacher unless `path` names another. `whisper` is as for `find_whisper`."""
    with _FILE.read(path or BUNDLED_TEACHER) as (fields, stored):
        header = schema.convert(ModelHeader, fields)
        arrays = {name: np.array(array, np.float32) for name, array in stored.items()}
        network = TeacherNetwork(header.outputs)
        shapes = {name: tuple(tensor.shape) for name, tensor in network.state_dict().items()}
        check_tables(Model(header, arrays), shapes)
        if (header.width, header.blocks, header.delays) != (FRAME_WIDTH, [], [0]):
            raise SynfaceError("its header is not a teacher's")
    network.load_state_dict({name: torch.from_numpy(arrays[name]) for name in shapes})
    arrays |= {f"head0.{part}": arrays[f"head.{part}"] for part in ("weight", "bias")}
    return Teacher(Model(header, arrays), network, WhisperEncoder(find_whisper(whisper)))


def save_teacher(model: Model, network: TeacherNetwork, path: Path) -> None:
    weights = {name: tensor.numpy().astype("<f2") for name, tensor in network.state_dict().items()}
    _FILE.write(path, model.header, model.arrays | weights)
