"""The living face: its blinks, the laughs and shouts that it shows, and the time that it takes."""

import time

import numpy as np

import synface
from bench import surroundings
from bench.common import arguments, degradations, dev_clips, print_table, speech
from synface._support.arrays import Floats
from synface.evaluation.trial import read_sounds
from synface.timebase import FRAME_RATE, HOP

_SETS = ("dev-clean", "dev-other", "dev-mic", "dev-japanese", "dev-german")
_SIGNS = ("laugh", "shout", "blink")


def starts(recognizer: synface.Recognizer, sound: Floats) -> np.ndarray:
    """How often each sign passes a half."""
    frames = recognizer.lips(rig="pose", fps=FRAME_RATE, alive=True).push(sound).frames
    shown = np.array([[frame.weights[sign] > 0.5 for sign in _SIGNS] for frame in frames])
    return np.asarray((np.diff(shown.astype(int), axis=0, prepend=0) > 0).sum(axis=0))


def added_time(recognizer: synface.Recognizer) -> float:
    """In percent, for ARKit weights at 60 fps in 10 ms pushes; the best of several turns."""
    blocks, best = speech(20).reshape(-1, HOP), [np.inf, np.inf]
    for turn in range(30):
        stream, start = recognizer.lips(rig="arkit", alive=bool(turn % 2)), time.process_time()
        for block in blocks:
            stream.push(block)
        best[turn % 2] = min(best[turn % 2], time.process_time() - start)
    return 100 * (best[1] / best[0] - 1)


def main() -> None:
    args = arguments(__doc__).parse_args()
    recognizer, rows = synface.Recognizer(model=args.model), dict[str, float]()
    for n, pattern in enumerate(("laugh", "*scream")):
        sounds = read_sounds(sorted(args.corpus.glob(f"vocal/dev/{pattern}-*")))
        shown = [starts(recognizer, np.pad(sound, (0, 20 * HOP)))[n] > 0 for sound in sounds]
        rows[f"Of {len(sounds)} {pattern.strip('*')}s, shown, %"] = 100 * float(np.mean(shown))
    talk = np.concatenate([x for name in _SETS for _, x in dev_clips(args.corpus, name)])
    clean, room = dev_clips(args.corpus, "dev-clean", 2), degradations(args.corpus)
    hard = np.concatenate([x for _, x in surroundings.degraded(clean, room.popitem()[1])])
    for name, sound in ("dev speech", talk), ("a room with music", hard):
        rates = starts(recognizer, sound) / (len(sound) / HOP / FRAME_RATE / 60)
        rows[f"False ones in five minutes of {name}"] = 5 * float(rates[:2].sum())
    rows["Blinks a minute, speaking"] = float(rates[2])
    rows["In silence"] = float(starts(recognizer, 0 * speech(600))[2] / 10)
    rows["Time added to the lips, %"] = added_time(recognizer)
    print_table(["`--alive`", "Result"], rows.items())


if __name__ == "__main__":
    main()
