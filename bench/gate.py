"""Whether confidence makes a useful gate against noise, music and distant voices, at 50 ms.

After a pause the gate holds the mouth at rest until an event is sure enough. In each scene a near
speaker says a sentence and then waits for 4 s, over a background that never stops.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import synface
from bench.common import arguments, dev_clips, print_table
from bench.hearing import Clips, in_room
from synface._support.arrays import Floats
from synface.api.pipeline import Pipeline
from synface.api.recognizer import pipeline_of
from synface.audio.files import read_speech
from synface.evaluation.metrics import label_frames, summarise
from synface.evaluation.scoring import Scorer, recognise
from synface.phones import SILENCE
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

_THRESHOLDS = (0.0, 0.4, 0.6, 0.8)
_PAUSE = 0.35  # seconds of silence that shut the gate
_WAIT = 4 * FRAME_RATE


def gate(events: Sequence[synface.Event], threshold: float) -> Iterator[tuple[float, str]]:
    is_open, silent_since = False, None
    for event in events:
        if silent_since is not None and event.time - silent_since >= _PAUSE:
            is_open = False
        silent_since = event.time if event.phone == SILENCE else None
        is_open |= event.phone != SILENCE and event.confidence >= threshold
        yield event.time, event.phone if is_open else SILENCE


def moving(pipeline: Pipeline, clips: Clips, background: Floats, snr_db: float) -> list[float]:
    """Percent of the frames between sentences that are not at rest, at each threshold."""
    said = [np.pad(x / (20 * x.std()), (0, _WAIT * HOP + -len(x) % HOP)) for _, x in clips]
    waiting = np.hstack([np.arange(len(x) // HOP, 0, -1) <= _WAIT for x in said])
    noise = np.resize(background / (20 * background.std()), len(waiting) * HOP)
    events = recognise(pipeline, np.hstack(said) + noise * 10 ** (-snr_db / 20), SAMPLE_RATE)
    shown = (((t, phone != SILENCE) for t, phone in gate(events, least)) for least in _THRESHOLDS)
    return [100 * label_frames(changes, len(waiting), 0)[waiting].mean() for changes in shown]


def accuracy(pipeline: Pipeline, clips: Clips) -> list[float]:
    scorer = Scorer(pipeline.setup.visemes)
    heard = [(clip, recognise(pipeline, x, SAMPLE_RATE)) for clip, x in clips]
    counts = (sum(scorer.count(c, gate(e, least)) for c, e in heard) for least in _THRESHOLDS)
    return [summarise(np.asarray(total))["viseme_accuracy"] for total in counts]


def backgrounds(corpus: Path) -> Iterator[tuple[str, Floats, float]]:
    def recorded(name: str) -> Floats:
        return read_speech(corpus / f"noise/dev/{name}.opus")

    talker = np.hstack([x / x.std() for _, x in dev_clips(corpus, "dev-other", 6)])
    yield "the coffee shop", recorded("ambience-coffee-shop"), 10
    yield "the coffee shop", recorded("ambience-coffee-shop"), 0
    yield "jazz", recorded("music-jazz"), 10
    yield "a chainsaw", recorded("event-chainsaw"), 10
    yield "one distant talker", in_room(talker, read_speech(corpus / "rooms/bedroom.flac")), 20


def main() -> None:
    args = arguments(__doc__).parse_args()
    pipeline = pipeline_of(synface.Recognizer(50, model=args.model))
    near = dev_clips(args.corpus, "dev-clean", 8)

    def rows() -> Iterator[list[object]]:
        for name, sound, snr_db in backgrounds(args.corpus):
            yield [f"Moving on {name}, {snr_db} dB down, %", *moving(pipeline, near, sound, snr_db)]
        for name in ("dev-clean", "dev-mic", "dev-japanese"):
            yield [f"Viseme accuracy, {name}", *accuracy(pipeline, dev_clips(args.corpus, name))]

    print_table(["The gate opens at", "No gate", *map(str, _THRESHOLDS[1:])], rows())


if __name__ == "__main__":
    main()
