"""The teacher in the live network's place, so that every format and rig can have its phones."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from synface._support.arrays import Floats
from synface.audio.resampler import push_samples
from synface.errors import SynfaceError
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline, make_setup
from synface.recognition.detector import detect
from synface.recognition.features import push_audio
from synface.recognition.intake import Intake
from synface.recognition.layers import normalise_rows, pack_layers
from synface.recognition.network import MOST_FRAMES, Batch, Network
from synface.recognition.setup import PackedModel
from synface.training.teacher.teacher import Listening, Teacher, load_teacher

# The teacher is surer than the live network, and needs less of the presets' help.
DECODER = {
    "dynamic": "static", "penalty": -2.0, "grammar_factor": 0.0, "acoustic_scale": 1.0,
    "prior_weight": 0.3, "rest_bonus": -0.5,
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
        loaded = load_teacher(teacher, whisper)
        model = loaded.model
        heads = pack_layers(model, ["head0"])
        no_blocks = Network(layers=heads, is_lstm=np.zeros(0, bool), width=model.header.width)
        config = replace(config, latency_ms=None, decoder=DECODER | config.decoder)
        setup = make_setup(PackedModel(model, no_blocks, heads), config)
        super().__init__(config, setup, lambda: _TeacherSource(loaded))


class _TeacherSource:
    def __init__(self, teacher: Teacher) -> None:
        self._listening, self.heard = Listening(teacher), 0

    def hear(
        self, intake: Intake, samples: Floats, batch: Batch, end: int | None
    ) -> Iterator[None]:
        pieces = self._listening.push(push_samples(intake.resampler, samples))
        for piece in pieces if end is None else [*pieces, *self._listening.finish(end)]:
            self.heard = piece.context_end
            features, levels, kurtosis = push_audio(intake.front, piece.audio)
            for start in range(0, len(levels), MOST_FRAMES):
                count = min(MOST_FRAMES, len(levels) - start)
                rows = slice(start, start + count)
                normalise_rows(piece.vectors[rows], batch.rows)
                batch.features[:count] = features[rows]
                batch.levels[:count] = levels[rows]
                batch.kurtosis[:count] = kurtosis[rows]
                batch.starts[1] = count
                detect(intake.detection, batch, 0, count)
                yield
