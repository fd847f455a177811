"""Puts the teacher in the live network's place, so that every format and rig can use its phones."""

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
from synface.recognition.network import MAX_BATCH_FRAMES, Batch, Network
from synface.recognition.setup import PackedModel
from synface.training.teacher.teacher import Teacher, TeacherStream, load_teacher

# The teacher is more accurate than the live network, so it needs less help from the decoder.
TEACHER_DECODER = {
    "dynamic": "static",
    "penalty": -2.0,
    "grammar_factor": 0.0,
    "acoustic_scale": 1.0,
    "prior_weight": 0.3,
    "rest_bonus": -0.5,
}


class TeacherPipeline(Pipeline):
    """A pipeline for whole recordings, whose posteriors come from the teacher.

    Args:
        config: Its decoder settings override TEACHER_DECODER.
        teacher: A teacher's file, or None for the bundled one.
        whisper: Where Whisper's weights are, as for `find_whisper`.

    Raises:
        SynfaceError: `config` names a latency or a model, or the teacher cannot be loaded.
    """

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
        # The engine applies only the head, so its network has no blocks.
        heads = pack_layers(model, ["head0"])
        network = Network(layers=heads, is_lstm=np.zeros(0, bool), width=model.header.width)
        config = replace(config, latency_ms=None, decoder=TEACHER_DECODER | config.decoder)
        setup = make_setup(PackedModel(model, network, heads), config)
        super().__init__(config, setup, lambda: _TeacherSource(loaded))


class _TeacherSource:
    """The engine's `PosteriorSource` for one recording."""

    def __init__(self, teacher: Teacher) -> None:
        self._stream = TeacherStream(teacher)
        self.frames_read = 0

    def fill_batch(
        self, intake: Intake, samples: Floats, batch: Batch, end: int | None
    ) -> Iterator[None]:
        """Fill the batch with the teacher's embeddings, and yield each time it can be decoded."""
        pieces = self._stream.push(push_samples(intake.resampler, samples))
        if end is not None:
            pieces = iter([*pieces, *self._stream.finish(end)])
        for piece in pieces:
            self.frames_read = piece.context_end
            # The speaker detector still needs the live features.
            features, levels, kurtosis = push_audio(intake.front, piece.audio)
            for start in range(0, len(levels), MAX_BATCH_FRAMES):
                count = min(MAX_BATCH_FRAMES, len(levels) - start)
                frames = slice(start, start + count)
                normalise_rows(piece.embeddings[frames], batch.rows)
                batch.frame_features[:count] = features[frames]
                batch.levels[:count] = levels[frames]
                batch.kurtosis[:count] = kurtosis[frames]
                batch.starts[1] = count
                detect(intake.detection, batch, 0, count)
                yield
