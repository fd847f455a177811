"""What `synface adapt` gains.

For each of some dev speakers it hears two thirds of their clips, with no transcripts, and the other
third is scored at 50 ms.
"""

import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import synface
from bench.common import arguments, dev_clips, print_table
from bench.hearing import Clips
from bench.surroundings import moving, voiceless, wordless
from synface._support.memory import keep_freed_memory
from synface.evaluation.scoring import score_clips
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.model import BUNDLED_MODEL
from synface.timebase import SAMPLE_RATE
from synface.training.adaptation import adapt

_SETS = ("dev-clean", "dev-other", "dev-german", "dev-japanese")


def adapted(clips: Clips, model: Path) -> synface.Recognizer:
    with tempfile.TemporaryDirectory() as folder:
        for clip, _ in clips:
            shutil.copy(clip.audio, folder)
        adapt(Path(folder), Path(folder, "own.synface"), model)
        return synface.Recognizer(model=Path(folder, "own.synface"))


def accuracy(recognizer: synface.Recognizer, clips: Clips) -> float:
    return score_clips(pipeline_of(recognizer), clips)["viseme_accuracy"]


def talkers(corpus: Path, name: str) -> list[Clips]:
    """Each speaker's clips; those who say most come first."""
    said = defaultdict(list)
    for pair in dev_clips(corpus, name):
        said[pair[0].speaker].append(pair)
    return sorted(said.values(), key=lambda clips: -sum(len(audio) for _, audio in clips))


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--speakers", type=int, default=2, help="of each set")
    args = parser.parse_args()
    keep_freed_memory()
    model, gains = args.model or BUNDLED_MODEL, []
    usual = synface.Recognizer(model=model)

    def rows() -> Iterator[list[object]]:
        for name in _SETS:
            for said in talkers(args.corpus, name)[: args.speakers]:
                heard, start = [pair for n, pair in enumerate(said) if n % 3], time.process_time()
                own = adapted(heard, model)
                seconds = round(time.process_time() - start)
                before, after = accuracy(usual, said[::3]), accuracy(own, said[::3])
                gains.append(after - before)
                minutes = sum(len(audio) for _, audio in heard) / SAMPLE_RATE / 60
                noises = dict(voiceless(args.corpus))["Noise"]
                laughs, screams, *_ = (row[2] for row in wordless(args.corpus, pipeline_of(own)))
                kept = moving(noises, pipeline_of(own))[0], laughs, screams
                yield [name, minutes, seconds, before, after, *kept]

    header = ["Speaker from", "Minutes heard", "CPU seconds", "Viseme accuracy: before", "After"]
    print_table([*header, "Then moving on noise, %", "At rest in laughs", "In screams"], rows())
    print(f"\nmean gain {np.mean(gains):+.1f} points")


if __name__ == "__main__":
    main()
