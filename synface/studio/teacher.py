"""The teacher's file, and the teacher at work on a recording of any length."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from synface import schema
from synface.archive import Archive
from synface.arrays import Floats
from synface.bundled import MODELS
from synface.errors import SynfaceError
from synface.recognition.model import Header, Model, check_tables
from synface.studio.download import find_whisper
from synface.studio.network import FRAME_WIDTH, TeacherNetwork
from synface.studio.whisper import STRIDE, Encoding, WhisperEncoder
from synface.timebase import HOP

BUNDLED_TEACHER = MODELS / "whisper-base.teacher"
_FILE = Archive("synface-teacher", 1, "a teacher")
# Whisper hears 10 s at a time, of which 1 s at each end is only context. In frames:
_KEPT, _CONTEXT = 800, 100


@dataclass
class Teacher:
    model: Model  # the phones and the HMM's tables, with one head at a delay of 0
    network: TeacherNetwork
    encoder: WhisperEncoder

    def listen(self, blocks: Iterable[Floats]) -> Iterator[tuple[Floats, Floats]]:
        """16 kHz audio -> pieces of it, each with what the head reads: (frames, FRAME_WIDTH)."""
        waiting, before = np.zeros(0, np.float32), 0
        for block in blocks:
            waiting = np.concatenate([waiting, block])
            while len(waiting) >= (before + _KEPT + 2 * _CONTEXT) * HOP:
                end = before + _KEPT
                heard = self._hear(waiting[: (end + _CONTEXT) * HOP])
                yield waiting[before * HOP : end * HOP], heard[before:end]
                waiting, before = waiting[(end - _CONTEXT) * HOP :], _CONTEXT
        if len(waiting):
            heard = self._hear(np.pad(waiting, (0, -len(waiting) % (STRIDE * HOP))))
            yield waiting[before * HOP :], heard[before : -(-len(waiting) // HOP)]

    def log_posteriors(self, audio: Floats) -> Floats:
        """(frames, states) of a whole clip at 16 kHz."""
        pieces = [heard for _, heard in self.listen([audio])]
        return self.read_head(np.concatenate([np.zeros((0, FRAME_WIDTH), np.float32), *pieces]))

    @torch.inference_mode()
    def read_head(self, heard: Floats) -> Floats:
        logits = self.network.head(torch.from_numpy(heard))
        return logits[:, : self.model.header.states].log_softmax(1).numpy()

    @torch.inference_mode()
    def read_encoding(self, encoding: Encoding) -> Floats:
        return self.network(torch.tensor(encoding)).numpy()

    def _hear(self, audio: Floats) -> Floats:
        return self.read_encoding(self.encoder.encode(audio))


def load_teacher(path: Path | None = None, whisper: Path | None = None) -> Teacher:
    """The bundled teacher unless `path` names another. `whisper` is as for `find_whisper`."""
    with _FILE.read(path or BUNDLED_TEACHER) as (fields, stored):
        header = schema.convert(Header, fields)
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
