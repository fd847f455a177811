"""Runs an export's jobs, on all cores if there is enough to do. One bad file stops no other."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from tqdm import tqdm

from synface._support.text import reason
from synface.errors import SynfaceError, show_warning
from synface.export.corrections import is_textgrid
from synface.export.exporter import Exporter
from synface.export.jobs import Job
from synface.language.english import has_cmudict
from synface.pipeline.compiling import showing_compilation

log = logging.getLogger("synface")
_WORTH_A_WORKER = 4 * 10**6  # bytes of recordings; a worker takes over a second to start
_NAMED = 20  # failures in the summary
_exporter: list[Exporter] = []  # a worker's own


def run_jobs(jobs: list[Job], make: Callable[[], Exporter], workers: int | None = None) -> int:
    """Report each failure, and count them. `make` must be fit to send to another process."""
    exporter = make()
    jobs = _with_usable_scripts(jobs, exporter.options.language)
    if len(jobs) == 1:
        _export_one(exporter, jobs[0])
        if jobs[0].is_in_folder:
            _sum_up(jobs)
        return 0
    with showing_compilation():
        _ = exporter.pipeline, exporter.animator  # compile once, and fail before any work
    size = sum(os.path.getsize(job.source) for job in jobs if os.path.isfile(job.source))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = min(workers or min(cores or 1, 1 + size // _WORTH_A_WORKER), len(jobs), 60)
    if workers > 1 and all(job.source != "-" for job in jobs):
        results = _in_parallel(jobs, make, workers)
    else:
        results = ((job, _attempt(exporter, job)) for job in jobs)
    failed: list[str] = []
    for job, error in tqdm(results, "exporting", len(jobs), unit="file", disable=None):
        if error:
            tqdm.write(f"synface: error: {error}", sys.stderr)
            failed.append(job.source)
    _sum_up([job for job in jobs if job.source not in failed])
    if failed:
        names = "".join(f"\n  {name}" for name in sorted(failed)[:_NAMED])
        print(f"synface: error: {len(failed)} of {len(jobs)} files failed:{names}", file=sys.stderr)
    return len(failed)


def _sum_up(done: list[Job]) -> None:
    scripted = sum(job.script is not None for job in done)
    log.info("recordings exported: %d; with a script: %d", len(done), scripted)


def _with_usable_scripts(jobs: list[Job], language: str) -> list[Job]:
    has_texts = any(job.script and not is_textgrid(job.script) for job in jobs)
    if has_texts and language == "en" and not has_cmudict():
        log.warning('warning: the scripts are not used; they need: pip install ".[script]"')
        return [job._replace(script=None) for job in jobs]
    return jobs


def _export_one(exporter: Exporter, job: Job) -> None:
    with job.open(exporter.options.input) as audio, showing_compilation():
        _ = exporter.pipeline, exporter.animator
        _make_room(job)
        form = "{l_bar}{bar}| {n:.0f} s of audio [{elapsed}<{remaining}]"
        with tqdm(
            desc=Path(audio.name).name, total=audio.seconds, bar_format=form, disable=None
        ) as bar:

            def show(seconds: float) -> None:
                bar.total = bar.total and max(bar.total, seconds + 1e-6)
                bar.update(seconds - bar.n)

            exporter.export(audio, job.target, job.script, show)


def _attempt(exporter: Exporter, job: Job) -> str:
    """The error, if there is one."""
    try:
        with job.open(exporter.options.input) as audio:
            _make_room(job)
            exporter.export(audio, job.target, job.script, float)
    except (SynfaceError, OSError) as error:
        return str(error) if job.source in str(error) else f"{job.source}: {reason(error)}"
    return ""


def _make_room(job: Job) -> None:
    if job.target and job.is_in_folder:
        job.target.parent.mkdir(parents=True, exist_ok=True)


def _in_parallel(
    jobs: list[Job], make: Callable[[], Exporter], workers: int
) -> Iterator[tuple[Job, str]]:
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start, (make,))
    try:
        waiting = {pool.submit(_work, job): job for job in jobs}
        for done in as_completed(waiting):
            try:
                yield waiting[done], done.result()
            except BrokenProcessPool:
                yield waiting[done], f"{waiting[done].source}: a worker died; try a lower --jobs"
    except BaseException:
        for worker in multiprocessing.active_children():
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start(make: Callable[[], Exporter]) -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logging.basicConfig(format="synface: %(message)s")
    warnings.showwarning = show_warning
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _exporter.append(make())


def _end_with_parent() -> None:
    """Even one that was killed, and could not say so."""
    if parent := multiprocessing.parent_process():
        parent.join()
        signal.raise_signal(signal.SIGTERM)
        time.sleep(2)
        os._exit(1)


def _work(job: Job) -> str:
    try:
        return _attempt(_exporter[0], job)
    except KeyboardInterrupt:  # its half-written file is gone by now
        os._exit(1)
