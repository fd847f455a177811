"""What the gate keeps out at 50 ms, and what it costs.

In each scene a near speaker says a sentence and then waits for 4 s, over a background that never
stops. For the cost, a set's clips are heard as one stream, since the gate learns the level.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import synface
from bench.common import arguments, dev_clips, print_table
from bench.hearing import Clips, visemes
from synface._support.arrays import Floats
from synface.api.pipeline import Pipeline
from synface.api.recognizer import pipeline_of
from synface.audio.files import read_speech
from synface.evaluation.conditions import in_room
from synface.evaluation.scoring import Scorer
from synface.timebase import FRAME_RATE, HOP

_GATES = (0, 0.8, 0.95)
_WAIT = 4 * FRAME_RATE


def _levelled(audio: Floats, frames: int) -> Floats:
    return np.pad(audio / (20 * audio.std()), (0, frames * HOP))[: frames * HOP]


def moving(pipeline: Pipeline, clips: Clips, background: Floats, snr_db: float) -> float:
    """Percent of the frames between sentences that are not at rest."""
    said = np.hstack([_levelled(x, clip.frames + _WAIT) for clip, x in clips])
    waiting = np.hstack([np.arange(clip.frames + _WAIT) >= clip.frames for clip, _ in clips])
    noise = np.resize(background / (20 * background.std()), len(said)) * 10 ** (-snr_db / 20)
    return 100 * (visemes(pipeline, (said + noise).astype(np.float32))[waiting] > 0).mean()


def accuracy(pipeline: Pipeline, clips: Clips, step_db: float = 0) -> float:
    """Every other clip is `step_db` quieter."""
    scorer = Scorer(pipeline.setup.visemes)
    truth = scorer.visemes[np.hstack([scorer.truth(clip) for clip, _ in clips])]
    said = [
        _levelled(x, c.frames) * 10 ** (n % 2 * -step_db / 20) for n, (c, x) in enumerate(clips)
    ]
    return 100 * (visemes(pipeline, np.hstack(said)) == truth)[truth > 0].mean()


def backgrounds(corpus: Path) -> Iterator[tuple[str, Floats, float]]:
    def recorded(name: str) -> Floats:
        return read_speech(corpus / f"noise/dev/{name}.opus")

    talker = np.hstack([x / x.std() for _, x in dev_clips(corpus, "dev-other", 6)])
    yield "the coffee shop", recorded("ambience-coffee-shop"), 10
    yield "jazz", recorded("music-jazz"), 10
    yield "a chainsaw", recorded("event-chainsaw"), 10
    yield "one distant talker", in_room(talker, read_speech(corpus / "rooms/bedroom.flac")), 20


def main() -> None:
    args = arguments(__doc__).parse_args()
    gates = [
        pipeline_of(synface.Recognizer(50, model=args.model, config={"gate": least}))
        for least in _GATES
    ]

    def rows() -> Iterator[list[object]]:
        near = dev_clips(args.corpus, "dev-clean", 4)
        for name, sound, snr_db in backgrounds(args.corpus):
            shares = (f"{moving(gate, near, sound, snr_db):.2f}" for gate in gates)
            yield [f"Moving on {name}, {snr_db} dB down, %", *shares]
        for name, step_db in (("dev-clean", 0), ("dev-mic", 0), ("dev-mic", 25)):
            clips = dev_clips(args.corpus, name)
            label = name + f", every other clip {step_db} dB down" * bool(step_db)
            yield [f"Accuracy, {label}", *(f"{accuracy(g, clips, step_db):.2f}" for g in gates)]

    print_table(["`gate`", *map(str, _GATES)], rows())


if __name__ == "__main__":
    main()
