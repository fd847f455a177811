"""Running a recogniser over labelled clips."""

from collections.abc import Iterable, Sequence

import numpy as np

from synface._support.arrays import Floats, Ints
from synface.errors import SynfaceError
from synface.evaluation.manifest import Clip
from synface.evaluation.metrics import count_clip, label_frames, summarise
from synface.phones import SILENCE, VISEMES
from synface.pipeline.pipeline import Pipeline
from synface.recognition.events import Event
from synface.recognition.stream import Stream
from synface.timebase import SAMPLE_RATE


class Scorer:
    """Counts for clips, in one phone set and viseme map."""

    def __init__(self, visemes: dict[str, str]) -> None:
        self.index = {phone: number for number, phone in enumerate(visemes)}
        self.visemes = np.array([VISEMES.index(viseme) for viseme in visemes.values()], np.int64)
        self.silence = self.index[SILENCE]

    def truth(self, clip: Clip) -> Ints:
        try:
            phones = np.array([self.index[segment.phone] for segment in clip.phones], np.int64)
        except KeyError as error:
            raise SynfaceError(f"clip {clip.id}: the model has no phone {error}") from None
        return np.repeat(phones, [segment.end - segment.start for segment in clip.phones])

    def count(self, clip: Clip, changes: Iterable[tuple[float, str]]) -> Ints:
        heard = label_frames(((t, self.index[p]) for t, p in changes), clip.frames, self.silence)
        return count_clip(self.truth(clip), heard, self.visemes, self.silence)

    def count_events(self, clip: Clip, events: Sequence[Event]) -> Ints:
        return self.count(clip, ((event.time, event.phone) for event in events))


def recognise(pipeline: Pipeline, samples: Floats, sample_rate: int) -> list[Event]:
    stream = Stream(pipeline.engine(sample_rate))
    return stream.push(samples) + stream.flush()


def score_clips(
    pipeline: Pipeline, clips: Iterable[tuple[Clip, Floats]], sample_rate: int = SAMPLE_RATE
) -> dict[str, float]:
    """The scores of `metrics.summarise`, through the real engine."""
    scorer = Scorer(pipeline.setup.visemes)
    counts = [scorer.count_events(clip, recognise(pipeline, x, sample_rate)) for clip, x in clips]
    return summarise(np.sum(counts, axis=0))
