"""What fitting the live model to one person gains, with no transcript.

For each dev speaker, the teacher labels two thirds of the clips, the model trains on them for a
minute or two, and the other third is scored at 50 ms.
"""

import contextlib
import io
import itertools
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import synface
from bench.common import arguments, dev_clips, print_table
from bench.hearing import Clips
from synface.api.recognizer import pipeline_of
from synface.evaluation.scoring import score_clips
from synface.recognition.model import BUNDLED_MODEL
from synface.studio.teacher import load_teacher
from synface.timebase import SAMPLE_RATE
from synface.training.labelling import TeacherLabeller
from synface.training.manifests import write_manifest
from synface.training.material import Places
from synface.training.memory import keep_freed_memory
from synface.training.recipe import Augment, Recipe, load_recipe
from synface.training.run import train

_SETS = ("dev-clean", "dev-other", "dev-german", "dev-japanese")


def adapted(clips: Clips, recipe: Recipe, model: Path, folder: Path) -> Path:
    for clip, _ in clips:
        shutil.copy(clip.audio, folder)
    write_manifest(
        folder, folder / recipe.data.train, lambda: TeacherLabeller(load_teacher(), None)
    )
    with contextlib.redirect_stdout(io.StringIO()):
        train(recipe, Places(folder, folder), folder, start_from=model)
    return folder / "model.synface"


def accuracy(model: Path, clips: Clips) -> float:
    return score_clips(pipeline_of(synface.Recognizer(model=model)), clips)["viseme_accuracy"]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--speakers", type=int, default=2, help="of each set, those who say most")
    parser.add_argument("--rate", type=float, default=0.0002)
    parser.add_argument("--rounds", type=int, default=6)
    args = parser.parse_args()
    keep_freed_memory()
    model, own, gains = args.model or BUNDLED_MODEL, load_recipe("own"), []
    mild = Augment(speed=0.3, warp=0, equaliser=0.2, noise=0.1, room=0, telephone=0, stretched=0)
    plan = replace(own.schedule, rounds=args.rounds, rate=args.rate, teacher_weight=1.0)
    recipe = replace(own, augment=mild, schedule=plan)

    def rows() -> Iterator[list[object]]:
        for name in _SETS:
            clips = sorted(dev_clips(args.corpus, name), key=lambda pair: pair[0].speaker)
            people = [
                list(own) for _, own in itertools.groupby(clips, lambda pair: pair[0].speaker)
            ]
            for said in sorted(people, key=len, reverse=True)[: args.speakers]:
                heard, start = [pair for n, pair in enumerate(said) if n % 3], time.process_time()
                with tempfile.TemporaryDirectory() as folder:
                    before = accuracy(model, said[::3])
                    after = accuracy(adapted(heard, recipe, model, Path(folder)), said[::3])
                gains.append(after - before)
                minutes = sum(len(audio) for _, audio in heard) / SAMPLE_RATE / 60
                yield [name, minutes, round(time.process_time() - start), before, after]

    print_table(
        ["Speaker from", "Minutes heard", "CPU seconds", "Accuracy before", "After"], rows()
    )
    print(f"\nmean gain {np.mean(gains):+.1f} points")


if __name__ == "__main__":
    main()
