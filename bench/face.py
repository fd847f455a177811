"""Measures the living face (`--alive`): its laughs, shouts and blinks, and the time that it takes.

    python -m bench.face CORPUS

An expression counts as shown each time that its weight in the `pose` rig rises past a half. Laughs
and shouts are counted on recordings of them, and as false alarms on speech, both as it is and in a
room with music. Blinks are counted on the speech as it is, and on ten minutes of silence.
"""

import time

import numpy as np

import synface
from bench import surroundings
from bench.common import DEV_SETS, degradations, demo_speech, dev_clips, make_parser, print_table
from synface._support.arrays import Floats
from synface.evaluation.trial import read_sounds
from synface.timebase import FRAME_RATE, HOP

_EXPRESSIONS = ("laugh", "shout", "blink")
_OUTBURST_FILES = {"laugh": "laugh", "shout": "*scream"}  # what their recordings' names start with
_PADDING_FRAMES = 20  # of silence after each of those recordings
_SILENCE_MINUTES = 10
_TIMED_SECONDS = 20
_TIMED_ROUNDS = 15


def count_expressions(recognizer: synface.Recognizer, sound: Floats) -> dict[str, int]:
    """Return how often each expression is shown during a 16 kHz sound."""
    frames = recognizer.lips(rig="pose", fps=FRAME_RATE, alive=True).push(sound).frames
    counts = {}
    for expression in _EXPRESSIONS:
        is_shown = np.array([frame.weights[expression] > 0.5 for frame in frames], int)
        counts[expression] = int((np.diff(is_shown, prepend=0) > 0).sum())
    return counts


def expressions_per_minute(recognizer: synface.Recognizer, sound: Floats) -> dict[str, float]:
    """Return the rate at which each expression is shown during a 16 kHz sound."""
    minutes = len(sound) / HOP / FRAME_RATE / 60
    return {name: count / minutes for name, count in count_expressions(recognizer, sound).items()}


def added_time_percent(recognizer: synface.Recognizer) -> float:
    """Return the CPU time that the living face adds to ARKit weights at 60 fps, in 10 ms pushes.

    Runs with and without it take turns, and the best of each counts.
    """
    blocks = demo_speech(_TIMED_SECONDS).reshape(-1, HOP)
    best_seconds = {False: np.inf, True: np.inf}
    for _ in range(_TIMED_ROUNDS):
        for is_alive in (False, True):
            stream = recognizer.lips(rig="arkit", alive=is_alive)
            start = time.process_time()
            for block in blocks:
                stream.push(block)
            best_seconds[is_alive] = min(best_seconds[is_alive], time.process_time() - start)
    return 100 * (best_seconds[True] / best_seconds[False] - 1)


def main() -> None:
    """Print the table of `--alive`."""
    args = make_parser(__doc__).parse_args()
    recognizer = synface.Recognizer(model=args.model)
    results: dict[str, float] = {}
    for expression, pattern in _OUTBURST_FILES.items():
        sounds = read_sounds(sorted(args.corpus.glob(f"vocal/dev/{pattern}-*")))
        padded = (np.pad(sound, (0, _PADDING_FRAMES * HOP)) for sound in sounds)
        is_shown = [count_expressions(recognizer, sound)[expression] > 0 for sound in padded]
        results[f"Of {len(sounds)} {pattern.strip('*')}s, shown, %"] = 100 * float(
            np.mean(is_shown)
        )

    speech = np.concatenate(
        [audio for name in DEV_SETS for _, audio in dev_clips(args.corpus, name)]
    )
    on_speech = expressions_per_minute(recognizer, speech)
    room = degradations(args.corpus)["a desk microphone and music"]
    room_clips = surroundings.degraded(dev_clips(args.corpus, "dev-clean", every=2), room)
    in_room = expressions_per_minute(recognizer, np.concatenate([audio for _, audio in room_clips]))
    for name, rates in (("dev speech", on_speech), ("a room with music", in_room)):
        results[f"False ones in five minutes of {name}"] = 5 * (rates["laugh"] + rates["shout"])

    results["Blinks a minute, speaking"] = on_speech["blink"]
    silence = 0 * demo_speech(60 * _SILENCE_MINUTES)
    results["In silence"] = expressions_per_minute(recognizer, silence)["blink"]
    results["Time added to the lips, %"] = added_time_percent(recognizer)
    print_table(["`--alive`", "Result"], results.items())


if __name__ == "__main__":
    main()
