"""Runs a recogniser over labelled clips, and compares its events with the labels."""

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
    """Turns clips and events into the numbered frames that `metrics` compares.

    Args:
        visemes: Each phone's viseme. The order of its keys gives the phones their numbers.

    Attributes:
        index: Each phone's number, by name.
        visemes: For each phone's number, its viseme as an index into `VISEMES`.
        silence: The number of the silence phone.
    """

    def __init__(self, visemes: dict[str, str]) -> None:
        self.index = {phone: number for number, phone in enumerate(visemes)}
        self.visemes = np.array([VISEMES.index(viseme) for viseme in visemes.values()], np.int64)
        self.silence = self.index[SILENCE]

    def reference_phones(self, clip: Clip) -> Ints:
        """Return the labelled phone's number in each frame of a clip.

        Raises:
            SynfaceError: The clip has an unknown phone.
        """
        try:
            phones = np.array([self.index[label.phone] for label in clip.phones], np.int64)
        except KeyError as error:
            raise SynfaceError(f"clip {clip.id}: the model has no phone {error}") from None
        return np.repeat(phones, [label.end - label.start for label in clip.phones])

    def count(self, clip: Clip, changes: Iterable[tuple[float, str]]) -> Ints:
        """Return a clip's vector of counts, given each recognised phone as (seconds, name)."""
        numbered = ((seconds, self.index[phone]) for seconds, phone in changes)
        hypothesis = label_frames(numbered, clip.frames, self.silence)
        return count_clip(self.reference_phones(clip), hypothesis, self.visemes, self.silence)

    def count_events(self, clip: Clip, events: Sequence[Event]) -> Ints:
        """Return a clip's vector of counts, given the events that were recognised in it."""
        return self.count(clip, ((event.time, event.phone) for event in events))


def recognise(pipeline: Pipeline, samples: Floats, sample_rate: int) -> list[Event]:
    """Return the events of a whole recording, from a new stream."""
    stream = Stream(pipeline.engine(sample_rate))
    return stream.push(samples) + stream.flush()


def score_clips(
    pipeline: Pipeline, clips: Iterable[tuple[Clip, Floats]], sample_rate: int = SAMPLE_RATE
) -> dict[str, float]:
    """Recognise clips, each given with its audio, and return the scores of `metrics.summarise`."""
    scorer = Scorer(pipeline.setup.visemes)
    counts = [
        scorer.count_events(clip, recognise(pipeline, samples, sample_rate))
        for clip, samples in clips
    ]
    return summarise(np.sum(counts, axis=0))
