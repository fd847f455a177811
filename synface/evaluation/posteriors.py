"""Every head's output for a set of clips, computed once and decoded many times."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from synface.arrays import Floats, Ints
from synface.evaluation.metrics import count_clip
from synface.evaluation.scoring import Scorer
from synface.jit import kernel
from synface.manifest import Clip
from synface.recognition.decoder import decode, make_decoder
from synface.recognition.features import make_front_end, push_audio
from synface.recognition.model import Model
from synface.recognition.network import Network, encode, quantise_network, read_head, rest_state
from synface.recognition.settings import DecoderSettings
from synface.recognition.simd import BATCH, TILE
from synface.timebase import HOP


def head_logits(model: Model, network: Network, speech: Floats, frames: int) -> Floats:
    """(frames + the longest delay, heads, states), with silence after the end as in a flush."""
    header = model.header
    audio = np.zeros((frames + header.delays[-1]) * HOP, np.float32)
    audio[: len(speech)] = speech[: len(audio)]
    features = push_audio(make_front_end(), audio)[0]
    return _heads(network, rest_state(network), features, len(header.delays), header.states)


@kernel
def _heads(network: Network, state: Floats, features: Floats, heads: int, states: int) -> Floats:
    logits = np.empty((len(features), heads, states), np.float32)
    out, sums = (
        np.empty((64, states + -states % TILE), np.float32),
        np.empty((BATCH, TILE), np.int32),
    )
    for start in range(0, len(features), 64):
        codes, scales = encode(network, state, features[start : start + 64])
        for head in range(heads):
            read_head(network, head, codes, scales, out, sums)
            for t in range(len(codes)):
                for k in range(states):
                    logits[start + t, head, k] = out[t, k]
    return logits


@dataclass
class Posteriors:
    model: Model
    truths: list[Ints]  # each clip's phone in each frame
    logits: list[Floats]

    @classmethod
    def compute(cls, model: Model, clips: Iterable[tuple[Clip, Floats]]) -> "Posteriors":
        """From clips with their 16 kHz audio."""
        network, scorer = quantise_network(model), Scorer(model.header.visemes)
        posteriors = cls(model, [], [])
        for clip, speech in clips:
            posteriors.truths.append(scorer.truth(clip))
            posteriors.logits.append(head_logits(model, network, speech, clip.frames))
        return posteriors

    def decode(self, settings: DecoderSettings) -> Iterator[Ints]:
        """Each clip's decoded phone in each frame."""
        header = self.model.header
        fresh = make_decoder(self.model, settings, header.visemes)
        heads = header.delays.index(settings.delay) - np.arange(1 + settings.peek)
        for truth, logits in zip(self.truths, self.logits, strict=True):
            decoder = fresh._replace(work=fresh.work.copy(), counters=fresh.counters.copy())
            rows = np.asarray(logits[settings.delay :][: len(truth)]).take(heads, axis=1)
            yield decode(decoder, rows).astype(np.int64) // 3

    def frame_wise(self, delay: int) -> Iterator[Ints]:
        """Each frame's likeliest phone, with no decoder."""
        head = self.model.header.delays.index(delay)
        for truth, logits in zip(self.truths, self.logits, strict=True):
            odds = np.exp(logits[delay:, head][: len(truth)].astype(float))
            yield odds.reshape(len(truth), -1, 3).sum(axis=2).argmax(axis=1)

    def count(self, heard: Iterable[Ints], edits: bool = False) -> Ints:
        """The counts of `metrics`, a row for each clip."""
        scorer = Scorer(self.model.header.visemes)
        pairs = zip(self.truths, heard, strict=True)
        return np.array(
            [count_clip(*pair, scorer.visemes, scorer.silence, edits) for pair in pairs]
        )
