"""Measures what `synface adapt` gains for one speaker, and what it costs on other sounds.

    python -m bench.adapt CORPUS --speakers 1

For the speakers of each dev set who say most, a model is adapted on two thirds of their clips, with
no transcripts. The other third is scored at 50 ms, before and after. The adapted model also runs on
noise, laughs and screams.
"""

import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import synface
from bench.common import Clips, TableRow, dev_clips, make_parser, print_table, total_seconds
from bench.surroundings import moving, voiceless, wordless
from synface._support.memory import keep_freed_memory
from synface.evaluation.scoring import score_clips
from synface.pipeline.pipeline import Pipeline
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.model import BUNDLED_MODEL
from synface.training.adaptation import adapt

_SETS = ("dev-clean", "dev-other", "dev-german", "dev-japanese")
_HEADER = [
    "Speaker from",
    "Minutes heard",
    "CPU seconds",
    "Viseme accuracy: before",
    "After",
    "Then moving on noise, %",
    "At rest in laughs",
    "In screams",
]


def adapt_to(clips: Clips, model: Path) -> Pipeline:
    """Return a pipeline whose model is `model`, adapted to the clips' audio."""
    with tempfile.TemporaryDirectory() as folder:
        for clip, _ in clips:
            shutil.copy(clip.audio, folder)
        adapted_model = Path(folder, "own.synface")
        adapt(Path(folder), adapted_model, model)
        return pipeline_of(synface.Recognizer(model=adapted_model))


def clips_by_speaker(corpus: Path, name: str) -> list[Clips]:
    """Return each speaker's clips from a dev set, with those who say most first."""
    by_speaker = defaultdict(list)
    for clip, audio in dev_clips(corpus, name):
        by_speaker[clip.speaker].append((clip, audio))
    return sorted(by_speaker.values(), key=total_seconds, reverse=True)


def non_speech_cells(corpus: Path, pipeline: Pipeline) -> list[float]:
    """Return the percentage of frames that move on noise, and that rest in laughs and screams."""
    noises = dict(voiceless(corpus))["Noise"]
    laughs, screams, *_ = wordless(corpus, pipeline)
    moving_on_noise, _ = moving(noises, pipeline)
    return [moving_on_noise, laughs.at_rest_percent, screams.at_rest_percent]


def main() -> None:
    """Print a row for each speaker, and then the mean gain."""
    parser = make_parser(__doc__)
    parser.add_argument("--speakers", type=int, default=2, help="how many of each set")
    args = parser.parse_args()
    keep_freed_memory()
    model = args.model or BUNDLED_MODEL
    original = pipeline_of(synface.Recognizer(model=model))
    gains = []

    def rows() -> Iterator[TableRow]:
        for name in _SETS:
            for clips in clips_by_speaker(args.corpus, name)[: args.speakers]:
                training = [clip for number, clip in enumerate(clips) if number % 3 != 0]
                test = clips[::3]
                start = time.process_time()
                adapted = adapt_to(training, model)
                cpu_seconds = round(time.process_time() - start)
                before = score_clips(original, test)["viseme_accuracy"]
                after = score_clips(adapted, test)["viseme_accuracy"]
                gains.append(after - before)
                minutes = total_seconds(training) / 60
                non_speech = non_speech_cells(args.corpus, adapted)
                yield [name, minutes, cpu_seconds, before, after, *non_speech]

    print_table(_HEADER, rows())
    print(f"\nmean gain {np.mean(gains):+.1f} points")


if __name__ == "__main__":
    main()
