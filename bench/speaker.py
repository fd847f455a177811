"""Whose voice moves the mouth, scored on the weights of the `oculus` rig at 50 ms.

Each scene is run with no gate, with a plain loudness threshold, and with the speaker detector.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bench.common import make_parser, print_table
from bench.hard_sounds import decibels
from bench.scenes import USER_DB, Scenes, Take
from bench.surroundings import voiceless
from synface._support.arrays import Doubles, Floats
from synface.evaluation.scoring import Scorer
from synface.evaluation.trial import read_sounds
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline
from synface.recognition.speaker_level import SavedLevel, recall, snapshot
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

_MOVING = 0.1  # the weight of all visemes but `sil` together
# Frames before and after the user's speech in which the mouth may move.
_BEFORE = 10
_AFTER = 50
_THRESHOLD_DB = USER_DB - 8  # set with hindsight, about 14 dB under the peaks of the user's speech


def weights(pipeline: Pipeline, audio: Floats, speaker: SavedLevel | None = None) -> Doubles:
    """Return the rig's weights, (frames, visemes). `speaker` is a level to start from."""
    lips = pipeline.lips(SAMPLE_RATE, pipeline.animator("oculus", FRAME_RATE))
    lips.engine.warn = lambda message: None
    if speaker:
        recall(lips.engine.speaker, speaker)
    frames = lips.push(audio).frames + lips.flush().frames
    return np.array([list(frame.weights.values()) for frame in frames[: len(audio) // HOP]])


def is_moving(shown: Doubles) -> np.ndarray:
    """Whether the mouth is visibly off rest in each frame."""
    return 1 - shown[:, 0] > _MOVING


def score(pipeline: Pipeline, takes: Sequence[Take]) -> tuple[float, float]:
    """Return the percent of the user's pauses that move, and of their speech that is right."""
    moving = []
    right = []
    for audio, visemes in takes:
        shown = weights(pipeline, audio)
        is_speech = visemes > 0
        is_close = np.convolve(is_speech, np.ones(_BEFORE + 1 + _AFTER))[_BEFORE:-_AFTER] > 0
        moving.append(is_moving(shown)[~is_close & (np.cumsum(is_speech) > 0)])
        right.append((shown.argmax(axis=1) == visemes)[is_speech])
    return 100 * np.hstack(moving).mean(), 100 * np.hstack(right).mean()


def sound_rows(corpus: Path, pipelines: Sequence[Pipeline]) -> Iterator[list[object]]:
    """The percent of frames in which the mouth moves on sounds that are not speech."""
    sounds = dict(voiceless(corpus))
    for name in ("dog-bark", "rooster", "clock-tick"):
        sounds[name.replace("-", " ").capitalize()] = read_sounds(
            [corpus / f"noise/dev/event-{name}.opus"]
        )
    for name, recordings in sounds.items():
        shown = (np.vstack([weights(p, sound) for sound in recordings]) for p in pipelines)
        yield [name, *(100 * is_moving(rows).mean() for rows in shown)]
    for name, pattern in {"Laughs": "laugh", "Screams": "*scream", "Coughs": "cough"}.items():
        recordings = read_sounds(sorted(corpus.glob(f"vocal/dev/{pattern}-*")))
        is_loud = np.hstack([decibels(sound) > -10 for sound in recordings])
        shown = (np.vstack([weights(p, sound) for sound in recordings]) for p in pipelines)
        yield [f"{name}, loud frames", *(100 * is_moving(rows)[is_loud].mean() for rows in shown)]


def memory_rows(scenes: Scenes, pipeline: Pipeline) -> Iterator[list[object]]:
    """What the app's remembered level gains, and what it costs when the gain has changed since."""

    def remembered(number: int) -> SavedLevel:
        lips = pipeline.lips(SAMPLE_RATE)
        lips.push(scenes.alone(number).audio)
        return snapshot(lips.engine.speaker)

    speakers = [remembered(number) for number in range(8)]
    televisions = [
        scenes.with_television(number, 30 * FRAME_RATE).audio[-29 * SAMPLE_RATE :]
        for number in range(len(speakers))
    ]
    shown = (
        np.vstack(
            [weights(pipeline, audio, s) for audio, s in zip(televisions, known, strict=True)]
        )
        for known in ([None] * len(speakers), speakers)
    )
    yield ["A television before the first word: moves", *(100 * is_moving(s).mean() for s in shown)]
    for name, drr_db in (("near", 12), ("far", -2)):
        takes = [scenes.alone(number, drr_db=drr_db) for number in range(len(speakers))]
        visemes = np.hstack([take.visemes for take in takes])
        for change_db in (-25, -12, 12):
            gain = np.float32(10 ** (change_db / 20))
            shown = (
                np.vstack(
                    [
                        weights(pipeline, gain * t.audio, s)
                        for t, s in zip(takes, known, strict=True)
                    ]
                )
                for known in ([None] * len(speakers), speakers)
            )
            right = (100 * (rows.argmax(axis=1) == visemes)[visemes > 0].mean() for rows in shown)
            yield [f"A {name} microphone, its gain changed by {change_db:+} dB: right", *right]


def main() -> None:
    """Print the tables of scenes, of sounds without speech, and of the remembered level."""
    parser = make_parser(__doc__)
    parser.add_argument("--detector", help="default: the bundled one")
    parser.add_argument("--gate", type=float, default=Config().gate)
    args = parser.parse_args()
    model = str(args.model) if args.model else None
    pipelines = [
        Pipeline(Config(model=model, gate=0)),
        Pipeline(Config(model=model, gate=0, threshold_db=_THRESHOLD_DB)),
        Pipeline(Config(model=model, gate=args.gate, detector=args.detector)),
    ]
    columns = ["No gate", "A threshold", "The detector"]
    scenes = Scenes(args.corpus, Scorer(pipelines[0].setup.visemes))
    rows = (
        [name, *("{:.1f} / {:.1f}".format(*score(pipeline, takes)) for pipeline in pipelines)]
        for name, takes in scenes.all()
    )
    print_table(["Moves in the user's pauses, % / right while they speak, %", *columns], rows)
    print_table(["Moves, %", *columns], sound_rows(args.corpus, pipelines))
    print_table(["%", "No level", "A remembered level"], memory_rows(scenes, pipelines[-1]))


if __name__ == "__main__":
    main()
