"""The teacher in the live network's place, so that every format and rig can have its phones."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from synface._support.arrays import Floats
from synface.api.configuration import Config
from synface.api.pipeline import Pipeline, make_setup
from synface.audio.resampler import push_samples, samples_needed
from synface.errors import SynfaceError
from synface.recognition.decoding import THE_END
from synface.recognition.engine import Engine, Step
from synface.recognition.features import push_audio
from synface.recognition.layers import normalise_rows, pack_layers
from synface.recognition.network import MOST_FRAMES, Network
from synface.recognition.setup import PackedModel, Setup
from synface.studio.teacher import HeardPiece, Listening, Teacher, load_teacher
from synface.timebase import FRAME_RATE, HOP

# The teacher is surer than the live network, and needs less of the presets' help.
DECODER = {
    "dynamic": "static", "penalty": -2.0, "grammar_factor": 0.0, "acoustic_scale": 1.0,
    "prior_weight": 0.3, "rest_bonus": 0.5,
}  # fmt: skip


class TeacherPipeline(Pipeline):
    """`teacher` and `whisper` are as for `load_teacher`."""

    def __init__(
        self, config: Config, teacher: Path | None = None, whisper: Path | None = None
    ) -> None:
        if config.latency_ms not in (None, "default") or config.model:
            raise SynfaceError(
                "--quality best hears whole recordings with the teacher, so it takes no latency "
                "and no model; leave them out of the options and the configuration"
            )
        self._teacher = load_teacher(teacher, whisper)
        model = self._teacher.model
        heads = pack_layers(model, ["head0"])
        no_blocks = Network(layers=heads, is_lstm=np.zeros(0, bool), width=model.header.width)
        config = replace(config, latency_ms=None, decoder=DECODER | config.decoder)
        super().__init__(config, make_setup(PackedModel(model, no_blocks, heads), config))

    def engine(self, sample_rate: int, is_detailed: bool = False) -> Engine:
        return _TeacherEngine(self._teacher, self.setup, sample_rate, is_detailed)


class _TeacherEngine(Engine):
    def __init__(self, teacher: Teacher, setup: Setup, sample_rate: int, is_detailed: bool) -> None:
        self._teacher = teacher
        super().__init__(setup, sample_rate, is_detailed)

    def restart(self, sample_rate: int, origin: float) -> None:
        super().restart(sample_rate, origin)
        self._listening, self._context_end = Listening(self._teacher), 0

    def push(self, samples: Floats) -> Iterator[Step]:
        self.pushed += len(samples)
        for piece in self._listening.push(push_samples(self.intake.resampler, samples)):
            yield from self._decide(piece)

    def finish(self) -> Iterator[Step]:
        if self.pushed:
            frames = -(-self.pushed * FRAME_RATE // self.rate)
            spare = samples_needed(self.intake.resampler, frames * HOP) - self.pushed
            audio = push_samples(self.intake.resampler, np.zeros(spare, np.float32))
            for piece in [*self._listening.push(audio), *self._listening.finish(frames)]:
                yield from self._decide(piece)
        yield from self.decode(self.setup.workspace(), THE_END)
        self.restart(self.rate, self.time)

    def samples_behind(self, heard: int) -> int:
        return super().samples_behind(self._context_end)

    def _decide(self, piece: HeardPiece) -> Iterator[Step]:
        space, self._context_end = self.setup.workspace(), piece.context_end
        levels = push_audio(self.intake.front, piece.audio)[1]
        for start in range(0, len(levels), MOST_FRAMES):
            count = min(MOST_FRAMES, len(levels) - start)
            normalise_rows(piece.vectors[start : start + count], space.batch.rows)
            space.batch.levels[:count] = levels[start : start + count]
            space.batch.starts[1] = count
            yield from self.decode(space, 0)
