"""Keeps the network's output for a set of clips, so that many decoders can be tried on it."""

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
    """The output of all of a model's heads for some labelled clips. Make it with `compute`.

    There is a head for each of the model's delays. The one with delay d describes frame t in its
    output for frame t + d.

    Attributes:
        model: The model that gave it.
        truths: For each clip, the labelled phone's number in each frame.
        logits: For each clip, an array shaped (frames + the longest delay, heads, HMM states).
    """

    model: Model
    truths: list[Ints]
    logits: list[Floats]

    @classmethod
    def compute(cls, model: Model, clips: Iterable[tuple[Clip, Floats]]) -> "Posteriors":
        """Run the network on clips, each given with its 16 kHz audio."""
        packed = pack_model(model)
        scorer = Scorer(model.header.visemes)
        posteriors = cls(model, [], [])
        for clip, speech in clips:
            posteriors.truths.append(scorer.reference_phones(clip))
            posteriors.logits.append(head_logits(packed, speech, clip.frames))
        return posteriors

    def decode(self, settings: DecoderSettings) -> Iterator[Ints]:
        """Run the Viterbi decoder, and yield each clip's decoded phone in each frame."""
        header = self.model.header
        loop = make_loop(self.model, settings, header.visemes)
        # The head with the chosen delay, and then those with shorter delays that it peeks at.
        heads = header.delays.index(settings.delay) - np.arange(1 + settings.peek)
        for reference, logits in zip(self.truths, self.logits, strict=True):
            aligned = np.asarray(logits[settings.delay :][: len(reference)])
            states = decode(make_viterbi(loop, settings), aligned.take(heads, axis=1))
            yield phone_of(states.astype(np.int64))

    def frame_wise(self, delay: int, hysteresis: float = 0.0) -> Iterator[Ints]:
        """Yield each clip's likeliest phone in each frame. This is the baseline with no decoder.

        Args:
            delay: That of the head to use, in frames.
            hysteresis: The nats by which a new phone must lead the present one to replace it.
        """
        head = self.model.header.delays.index(delay)
        for reference, logits in zip(self.truths, self.logits, strict=True):
            state_odds = np.exp(logits[delay:, head][: len(reference)].astype(float))
            phone_odds = np.ascontiguousarray(sum_by_phone(state_odds))
            yield _best_phones(phone_odds, np.exp(hysteresis))

    def count(self, hypotheses: Iterable[Ints], edits: bool = False) -> Ints:
        """Return the counts of `metrics`, a row for each clip.

        Args:
            hypotheses: As `decode` or `frame_wise` yields them.
            edits: Whether to count the edit distance too, which is slower.
        """
        scorer = Scorer(self.model.header.visemes)
        rows = [
            count_clip(reference, hypothesis, scorer.visemes, scorer.silence, edits)
            for reference, hypothesis in zip(self.truths, hypotheses, strict=True)
        ]
        return np.array(rows)


@kernel
def _best_phones(odds: Doubles, min_ratio: float) -> Ints:
    """Follow the likeliest phone, switching only when it is over `min_ratio` times as likely."""
    phones = np.empty(len(odds), np.int64)
    current = 0
    for t in range(len(odds)):
        best = odds[t].argmax()
        if t == 0 or odds[t, best] > min_ratio * odds[t, current]:
            current = best
        phones[t] = current
    return phones
