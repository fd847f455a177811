"""Decode a manifest at every point of a YAML grid, into a CSV file and plots.

Posteriors and finished points are kept in the output folder, so a run resumes, and a grid can
grow. For a Dask cluster whose workers see that folder, pass --dask SCHEDULER.
"""

import csv
import hashlib
import itertools
import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path

import joblib
import numpy as np
from tqdm import tqdm

from bench import sweep_plots
from bench.common import arguments
from synface._support import schema
from synface._support.atomic import replacing
from synface.audio.files import read_speech
from synface.errors import SynfaceError
from synface.evaluation import metrics
from synface.evaluation.manifest import read_manifest
from synface.evaluation.posteriors import Posteriors
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.recognition.settings import DecoderSettings


@dataclass
class Grid:
    grid: dict[str, list[str]]
    fixed: dict[str, str] = field(default_factory=dict)

    def points(self, delays: list[int]) -> list[DecoderSettings]:
        rows = (
            dict(zip(self.grid, row, strict=True)) for row in itertools.product(*self.grid.values())
        )
        points = [schema.convert(DecoderSettings, self.fixed | row, "grid") for row in rows]
        for point in points:
            if not set(range(point.delay - point.peek, point.delay + 1)) <= set(delays):
                raise SynfaceError(
                    f"delay {point.delay} with peek {point.peek} needs heads beyond {delays}"
                )
        if not points:
            raise SynfaceError("the grid has a key with no values")
        return points


def measure(stored: Path, settings: DecoderSettings) -> dict[str, float]:
    posteriors = joblib.load(stored, mmap_mode="r")
    counts = posteriors.count(posteriors.decode(settings), edits=True).sum(axis=0)
    edits, insertions, deletions = (
        100
        * counts[[metrics.EDITS, metrics.INSERTIONS, metrics.DELETIONS]]
        / counts[metrics.PHONES]
    )
    paper = {
        "percent_correct": 100 - edits + insertions,
        "accuracy": 100 - edits,
        "deleted_segments": deletions,
    }
    return metrics.summarise(counts) | {name: float(value) for name, value in paper.items()}


def main() -> None:
    parser = arguments(__doc__, corpus=False)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=Path("runs/sweep"))
    parser.add_argument("--grid", type=Path, default=Path(__file__).with_name("sweep.yaml"))
    parser.add_argument("--model", type=Path, default=BUNDLED_MODEL)
    parser.add_argument("--every", type=int, default=1, help="use every Nth clip")
    parser.add_argument("--jobs", type=int, default=-1, help="default: one for each core")
    parser.add_argument("--dask", metavar="SCHEDULER")
    args = parser.parse_args()
    model, clips = load_model(args.model), read_manifest(args.manifest)[:: max(args.every, 1)]
    points = schema.load(Grid, args.grid).points(model.header.delays)
    digest = hashlib.sha256(args.model.read_bytes() + repr(clips).encode()).hexdigest()[:16]
    stored = args.output.resolve() / f"posteriors-{digest}.joblib"
    stored.parent.mkdir(parents=True, exist_ok=True)
    if not stored.exists():
        audio = (
            (clip, read_speech(clip.audio)) for clip in tqdm(clips, "posteriors", disable=None)
        )
        with replacing(stored) as partial:
            joblib.dump(Posteriors.compute(model, audio), partial)
    if args.dask:
        from dask.distributed import Client

        Client(args.dask)
    remembered = joblib.Memory(stored.parent, verbose=0).cache(measure)
    done = sum(remembered.check_call_in_cache(stored, point) for point in points)
    print(f"{done} of {len(points)} points are done")
    with joblib.parallel_config("dask" if args.dask else "loky", n_jobs=args.jobs):
        results = joblib.Parallel(return_as="generator")(
            joblib.delayed(remembered)(stored, p) for p in points
        )
        rows = [
            asdict(point)
            | {"latency_ms": point.latency_ms}
            | {k: np.round(v, 3) for k, v in scores.items()}
            for point, scores in zip(
                points, tqdm(results, "decoding", len(points), disable=None), strict=True
            )
        ]
    with replacing(args.output / "sweep.csv") as partial, partial.open("w", newline="") as out:
        writer = csv.DictWriter(out, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    sweep_plots.plot_grid(rows, args.output)
    sweep_plots.plot_utterance(model, clips[0], points, args.output / "utterance.png")


if __name__ == "__main__":
    try:
        main()
    except SynfaceError as error:
        sys.exit(f"sweep: error: {error}")
