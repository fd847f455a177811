"""Every head's output for a set of clips, computed once and decoded many times."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from synface._support.arrays import Doubles, Floats, Ints
from synface._support.jit import kernel
from synface.evaluation.manifest import Clip
from synface.evaluation.metrics import count_clip
from synface.evaluation.scoring import Scorer
from synface.recognition.hmm import phone_of, sum_by_phone
from synface.recognition.model import Model
from synface.recognition.offline import head_logits
from synface.recognition.settings import DecoderSettings
from synface.recognition.setup import pack_model
from synface.recognition.viterbi import decode, make_loop, make_viterbi


@dataclass
class Posteriors:
    model: Model
    truths: list[Ints]  # each clip's phone in each frame
    logits: list[Floats]

    @classmethod
    def compute(cls, model: Model, clips: Iterable[tuple[Clip, Floats]]) -> "Posteriors":
        """From clips with their 16 kHz audio."""
        packed, scorer = pack_model(model), Scorer(model.header.visemes)
        posteriors = cls(model, [], [])
        for clip, speech in clips:
            posteriors.truths.append(scorer.truth(clip))
            posteriors.logits.append(head_logits(packed, speech, clip.frames))
        return posteriors

    def decode(self, settings: DecoderSettings) -> Iterator[Ints]:
        """Each clip's decoded phone in each frame."""
        header = self.model.header
        loop = make_loop(self.model, settings, header.visemes)
        heads = header.delays.index(settings.delay) - np.arange(1 + settings.peek)
        for truth, logits in zip(self.truths, self.logits, strict=True):
            rows = np.asarray(logits[settings.delay :][: len(truth)]).take(heads, axis=1)
            yield phone_of(decode(make_viterbi(loop, settings), rows).astype(np.int64))

    def frame_wise(self, delay: int, hysteresis: float = 0.0) -> Iterator[Ints]:
        """With no decoder: the likeliest phone, once it leads the last by `hysteresis` nats."""
        head = self.model.header.delays.index(delay)
        for truth, logits in zip(self.truths, self.logits, strict=True):
            odds = np.exp(logits[delay:, head][: len(truth)].astype(float))
            yield _best_phones(np.ascontiguousarray(sum_by_phone(odds)), np.exp(hysteresis))

    def count(self, heard: Iterable[Ints], edits: bool = False) -> Ints:
        """The counts of `metrics`, a row for each clip."""
        scorer = Scorer(self.model.header.visemes)
        pairs = zip(self.truths, heard, strict=True)
        return np.array(
            [count_clip(*pair, scorer.visemes, scorer.silence, edits) for pair in pairs]
        )


@kernel
def _best_phones(odds: Doubles, factor: float) -> Ints:
    phones, shown = np.empty(len(odds), np.int64), 0
    for t in range(len(odds)):
        best = odds[t].argmax()
        shown = best if not t or odds[t, best] > factor * odds[t, shown] else shown
        phones[t] = shown
    return phones
