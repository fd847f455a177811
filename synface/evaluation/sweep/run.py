"""Decodes and scores the points of a sweep, in parallel.

The network's output and each point's scores are cached on disk, so that an interrupted run resumes
and a larger grid costs only its new points.
"""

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
from synface._support.arrays import Ints
from synface._support.atomic import replacing
from synface.errors import SynfaceError
from synface.evaluation import metrics
from synface.evaluation.boundaries import score_boundaries
from synface.evaluation.manifest import Clip
from synface.evaluation.posteriors import Posteriors
from synface.evaluation.sweep.subjects import Subject
from synface.recognition.settings import DecoderSettings

Scores = dict[str, float]

# The scores that get a bootstrap interval and a panel in the plots, each with that panel's title.
INTERVAL_SCORES = {
    "viseme_accuracy": "Viseme accuracy, %",
    "onset_f1": "Onset F1",
    "closure_f1": "Closure F1",
    "onset_lag_ms": "Mean onset lag, ms",
    "percent_correct": "Correct phones, %",
    "accuracy": "Phone accuracy (less insertions), %",
    "phone_accuracy": "Frames with the right phone, %",
    "deleted_segments": "Deleted segments, %",
}
_HYSTERESES_NATS = (0.0, 0.25, 0.5, 1.0, 2.0)
_FRAMES_PER_FILE = 120_000  # of cached output: 20 minutes, which take 460 MB
_DASK_TIMEOUT_SECONDS = 10


class FrameWise(NamedTuple):
    """The settings of a baseline with no decoder, as `Posteriors.frame_wise` takes them."""

    delay: int  # frames
    hysteresis: float  # nats


Point = DecoderSettings | FrameWise


@dataclass(frozen=True)
class Workers:
    """Where the points are decoded.

    Attributes:
        jobs: How many at once. As in joblib, -1 is one for each core.
        dask: A Dask scheduler's address, or "local" to start a cluster. None uses plain processes.
    """

    jobs: int = -1
    dask: str | None = None


def baseline_points(delays: list[int]) -> list[FrameWise]:
    """Return the baselines to score: several hystereses for each of a model's delays."""
    return [FrameWise(delay, hysteresis) for delay in delays for hysteresis in _HYSTERESES_NATS]


def cache_posteriors(subject: Subject, clips: list[Clip], folder: Path) -> Path:
    """Get the posteriors of those clips that are not yet cached under `folder`.

    Returns:
        The cache's folder. Its name changes with the posteriors, the labels, the scores that are
        kept and synface's version, so that stale results are never used.
    """
    digest = hashlib.sha256(repr((synface.__version__, INTERVAL_SCORES, clips)).encode())
    for data in subject.identify(clips):
        digest.update(data)
    cache = folder.resolve() / f"posteriors-{digest.hexdigest()[:16]}"
    cache.mkdir(parents=True, exist_ok=True)
    end_frames = itertools.accumulate(clip.frames for clip in clips)
    file_numbers = (end // _FRAMES_PER_FILE for end in end_frames)
    progress = tqdm(clips, "listening", unit="clip", disable=None)
    numbered_clips = zip(file_numbers, progress, strict=True)
    for number, group in itertools.groupby(numbered_clips, key=lambda pair: pair[0]):
        path = cache / f"{number:05}.joblib"
        if not path.exists():
            posteriors = subject.posteriors(clip for _, clip in group)
            with replacing(path) as partial:
                joblib.dump(posteriors, partial)
    return cache


def is_done(cache: Path, point: Point) -> bool:
    """Return whether a point's scores are already in the cache."""
    return _scores_file(cache, point).exists()


def score_points(cache: Path, points: list[Point], workers: Workers) -> dict[Point, Scores]:
    """Return the scores of all the points, after decoding those that are not yet done.

    Raises:
        SynfaceError: The Dask scheduler does not answer, or a worker cannot see the cache.
    """
    if waiting := [point for point in points if not is_done(cache, point)]:
        with ExitStack() as stack:
            if workers.dask:
                stack.enter_context(_dask_client(workers))
            stack.enter_context(joblib.parallel_config("dask" if workers.dask else "loky"))
            results = joblib.Parallel(workers.jobs, return_as="generator")(
                joblib.delayed(_score_point)(cache, point) for point in waiting
            )
            progress = tqdm(results, "decoding", len(waiting), unit="point", disable=None)
            for point, scores in zip(waiting, progress, strict=True):
                with replacing(_scores_file(cache, point)) as partial:
                    partial.write_text(json.dumps(scores))
    return {point: json.loads(_scores_file(cache, point).read_text()) for point in points}


def _scores_file(cache: Path, point: Point) -> Path:
    return cache / f"{hashlib.sha256(repr(point).encode()).hexdigest()[:16]}.json"


def _dask_client(workers: Workers) -> AbstractContextManager[object]:
    from dask.distributed import Client

    if workers.dask == "local":
        count = workers.jobs if workers.jobs > 0 else joblib.cpu_count()
        return Client(n_workers=count, threads_per_worker=1, dashboard_address=None)
    try:
        return Client(workers.dask, timeout=_DASK_TIMEOUT_SECONDS)
    except (OSError, ValueError):
        raise SynfaceError(f"no Dask scheduler answers at {workers.dask}") from None


def _load_posteriors(cache: Path) -> Posteriors:
    """Join the cached files. They are memory-mapped, so the workers on a machine share them."""
    paths = sorted(cache.glob("[!.]*.joblib"))
    if not paths:
        raise SynfaceError(f"a worker cannot see {cache}; all must share the output folder")
    parts = [joblib.load(path, mmap_mode="r") for path in paths]
    joined = Posteriors(parts[0].model, [], [])
    for part in parts:
        joined.truths += part.truths
        joined.logits += part.logits
    return joined


def _score_point(cache: Path, point: Point) -> Scores:
    """Decode all the clips at one point, and return its scores. This runs in a worker."""
    posteriors = _load_posteriors(cache)
    if isinstance(point, FrameWise):
        hypotheses = list(posteriors.frame_wise(point.delay, point.hysteresis))
    else:
        hypotheses = list(posteriors.decode(point))
    counts = posteriors.count(hypotheses, edits=True)
    scores = _summarise(counts.sum(axis=0))
    samples = [_summarise(sample) for sample in metrics.bootstrap(counts)]
    scores |= score_boundaries(posteriors.model, posteriors.truths, hypotheses)
    for name in INTERVAL_SCORES:
        interval = metrics.interval([sample[name] for sample in samples])
        scores[f"{name}_low"], scores[f"{name}_high"] = interval
    return scores


def _summarise(counts: Ints) -> Scores:
    """Return the scores of `metrics.summarise`, with the paper's own and the merit."""
    scores = metrics.summarise(counts)
    percent_of_phones = 100 * counts / max(counts[metrics.PHONES], 1)
    accuracy = 100 - percent_of_phones[metrics.EDITS]
    return {
        **scores,
        "phone_accuracy": scores.get("phone_accuracy", 0.0),  # a sample may have no speech
        "percent_correct": accuracy + percent_of_phones[metrics.INSERTIONS],
        "accuracy": accuracy,
        "deleted_segments": percent_of_phones[metrics.DELETIONS],
        "merit": metrics.merit(scores),
    }
