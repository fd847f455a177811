"""Decodes every point, keeping what is done so that a run resumes and a grid can grow."""

import hashlib
import itertools
import json
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import joblib
from tqdm import tqdm

import synface
from synface._support.atomic import replacing
from synface.errors import SynfaceError
from synface.evaluation import metrics
from synface.evaluation.boundaries import score_boundaries
from synface.evaluation.manifest import Clip, audio_checksum, read_clip
from synface.evaluation.posteriors import Posteriors
from synface.recognition.model import load_model
from synface.recognition.settings import DecoderSettings

Scores = dict[str, float]
_HYSTERESES = (0.0, 0.25, 0.5, 1.0, 2.0)
_FRAMES_A_PART = 120_000  # 20 minutes, which take 460 MB


class FrameWise(NamedTuple):
    """The baseline: no decoder."""

    delay: int
    hysteresis: float  # nats


Point = DecoderSettings | FrameWise


@dataclass(frozen=True)
class Workers:
    jobs: int = -1
    dask: str | None = None  # a scheduler's address, or "local"


def baselines(delays: list[int]) -> list[FrameWise]:
    return list(itertools.starmap(FrameWise, itertools.product(delays, _HYSTERESES)))


def store_posteriors(model: Path, clips: list[Clip], folder: Path) -> Path:
    """The folder that holds them, whose name changes with the model, the labels and the audio."""
    known = repr((synface.__version__, clips, list(map(audio_checksum, clips))))
    digest = hashlib.sha256(model.read_bytes() + known.encode()).hexdigest()[:16]
    (store := folder.resolve() / f"posteriors-{digest}").mkdir(parents=True, exist_ok=True)
    ends = itertools.accumulate(clip.frames for clip in clips)
    numbered = zip(ends, tqdm(clips, "listening", unit="clip", disable=None), strict=True)
    for number, part in itertools.groupby(numbered, lambda pair: pair[0] // _FRAMES_A_PART):
        if not (path := store / f"{number:05}.joblib").exists():
            heard = Posteriors.compute(load_model(model), ((c, read_clip(c)) for _, c in part))
            with replacing(path) as partial:
                joblib.dump(heard, partial)
    return store


def is_done(store: Path, point: Point) -> bool:
    return _result(store, point).exists()


def score_points(store: Path, points: list[Point], workers: Workers) -> dict[Point, Scores]:
    if waiting := [point for point in points if not is_done(store, point)]:
        with ExitStack() as stack:
            if workers.dask:
                stack.enter_context(_dask_client(workers))
            stack.enter_context(joblib.parallel_config("dask" if workers.dask else "loky"))
            results = joblib.Parallel(workers.jobs, return_as="generator")(
                joblib.delayed(_measure)(store, point) for point in waiting
            )
            bar = tqdm(results, "decoding", len(waiting), unit="point", disable=None)
            for point, scores in zip(waiting, bar, strict=True):
                with replacing(_result(store, point)) as partial:
                    partial.write_text(json.dumps(scores))
    return {point: json.loads(_result(store, point).read_text()) for point in points}


def _result(store: Path, point: Point) -> Path:
    return store / f"{hashlib.sha256(repr(point).encode()).hexdigest()[:16]}.json"


def _dask_client(workers: Workers) -> AbstractContextManager[object]:
    from dask.distributed import Client

    if workers.dask == "local":
        count = workers.jobs if workers.jobs > 0 else joblib.cpu_count()
        return Client(n_workers=count, threads_per_worker=1, dashboard_address=None)
    try:
        return Client(workers.dask, timeout=10)
    except (OSError, ValueError):
        raise SynfaceError(f"no Dask scheduler answers at {workers.dask}") from None


def _measure(store: Path, point: Point) -> Scores:
    if not (paths := sorted(store.glob("[!.]*.joblib"))):
        raise SynfaceError(f"a worker cannot see {store}; all must share the output folder")
    parts = [joblib.load(path, mmap_mode="r") for path in paths]
    whole = Posteriors(
        parts[0].model, [x for p in parts for x in p.truths], [x for p in parts for x in p.logits]
    )
    heard = list(whole.frame_wise(*point) if isinstance(point, FrameWise) else whole.decode(point))
    counts = whole.count(heard, edits=True).sum(axis=0)
    shares = 100 * counts / max(counts[metrics.PHONES], 1)
    return {
        **(scores := metrics.summarise(counts)),
        "percent_correct": 100 - shares[metrics.EDITS] + shares[metrics.INSERTIONS],
        "accuracy": 100 - shares[metrics.EDITS],
        "deleted_segments": shares[metrics.DELETIONS],
        "merit": metrics.merit(scores),
        **score_boundaries(whole.model, whole.truths, heard),
    }
