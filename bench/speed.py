"""Speed, start-up and memory on one core. It needs no corpus; run it on an idle machine."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil
import soundfile

import synface
from bench.common import arguments, machine, one_core, print_table, speech
from bench.rivals import run_headaudio, run_pocketsphinx
from synface._support.arrays import Floats
from synface._support.bundled import DEMO
from synface._support.jit import kernel
from synface.audio.resampler import resample
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.network import (
    MOST_FRAMES,
    join,
    make_batch,
    make_state,
    run_network,
)
from synface.recognition.simd import BATCH, TILE, multiply_batch
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE
from tests.harness.processes import SYNFACE, Process, Receiver, wait_for

_SECONDS, _HOUR, _ROUNDS = 60, 3600, 4
_BASELINE = "PocketSphinx phone loop"


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def throughput(recognizer: synface.Recognizer, audio: Floats) -> Iterator[list[object]]:
    def pushes(stream: synface.Stream, samples: Floats) -> float:
        blocks = np.split(samples, _SECONDS * FRAME_RATE)
        return best_time(lambda: sum(stream.push(block) is None for block in blocks))

    visemes = pipeline_of(recognizer).setup.visemes
    fast = resample(audio, SAMPLE_RATE, 48_000)
    trials: dict[str, Callable[[], float]] = {
        "ARKit weights at 60 fps, all read, 10 ms pushes": lambda: lips_time(recognizer, audio),
        "the same on the portable path": lambda: portable_lips_time(cache),
        "events alone, 10 ms pushes": lambda: pushes(recognizer.stream(), audio),
        "the same at 48 kHz": lambda: pushes(recognizer.stream(48_000), fast),
        "events, a whole file": lambda: best_time(lambda: recognizer.stream().push(audio)),
        "HeadAudio, 10 ms pushes": lambda: min(h.seconds for h in run_headaudio([audio] * 6)),
        _BASELINE: lambda: min(h.seconds for h in run_pocketsphinx([audio] * 2, visemes)),
    }
    with tempfile.TemporaryDirectory() as cache:  # in turns, so that a slow spell hits all alike
        rounds = [[trial() for trial in trials.values()] for _ in range(_ROUNDS)]
    times = dict(zip(trials, np.min(rounds, axis=0), strict=True))
    for name, t in times.items():
        yield [name, round(_SECONDS / t), times[_BASELINE] / t, 1e6 * t / _SECONDS / FRAME_RATE]


@kernel
def _read_through(words: np.ndarray, repeats: int) -> int:
    total = 0
    for _ in range(repeats):
        for k in range(len(words)):
            total += words[k]
    return total


@kernel
def _multiply_in_cache(weights: np.ndarray, codes: np.ndarray, repeats: int) -> int:
    sums, total = np.zeros((BATCH, TILE), np.int32), 0
    for _ in range(repeats):
        multiply_batch(weights, 0, codes, 0, codes.shape[1], sums)
        codes[0, 0] = sums[0, 0] & 1
        total += sums.ravel()[total & 255]
    return total


def limits(recognizer: synface.Recognizer) -> Iterator[list[object]]:
    """The network's shared layers beside what the cache and the multipliers can do."""
    packed, repeats = pipeline_of(recognizer).setup.packed, 500
    weights, batch = packed.network.layers.weights, make_batch(packed.model)
    words, codes = weights.view(np.int64), np.ones((BATCH, 192), np.int16)

    def frame_time(streams: int, frames: int) -> float:
        states = [make_state(packed.model) for _ in range(streams)]
        for member, state in enumerate(states):
            join(batch, member, state, (member + 1) * frames)
        seconds = best_time(lambda: [run_network(packed.network, batch) for _ in range(repeats)])
        return seconds / (repeats * streams * frames)

    reading = best_time(lambda: _read_through(words, repeats)) / repeats
    multiplying = best_time(lambda: _multiply_in_cache(weights, codes, 20_000))
    multiplying *= len(weights) / (20_000 * TILE * codes.size)
    for name, seconds, limit, least in (
        ("live", frame_time(1, 1), f"reading {len(weights) / 1e6:.2f} MB of weights", reading),
        ("files", frame_time(1, MOST_FRAMES), "its multiply-adds, from L1", multiplying),
        ("calls, 12 at a tick", frame_time(12, 2), "the same", multiplying),
    ):
        yield [name, 1e6 * seconds, limit, 1e6 * least, f"{least / seconds:.0%}"]


def first_export() -> list[str]:
    """Seconds for the bundled clip with an empty compile cache, and then with a warm one."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*SYNFACE, "export", str(DEMO), "-o", f"{folder}/out.jsonl"]
        env, start = os.environ | {"NUMBA_CACHE_DIR": folder}, time.perf_counter()
        subprocess.run(command, env=env, check=True)
        cold = time.perf_counter() - start
        warm = best_time(lambda: subprocess.run(command, env=env, check=True), 3)
    return [f"{cold:.1f}", f"{warm:.2f}"]


def lips_time(recognizer: synface.Recognizer, audio: Floats) -> float:
    """Seconds for 10 ms pushes, with every weight of every ARKit frame read."""
    stream, blocks = recognizer.lips(rig="arkit", fps=60), np.split(audio, len(audio) // HOP)
    return best_time(
        lambda: sum(sum(f.weights.values()) for x in blocks for f in stream.push(x).frames)
    )


def portable_lips_time(cache: str) -> float:
    """The same without the x86 intrinsics, in vectors of 128 bits, as ARM machines run it."""
    code = f"from bench.speed import *; print(lips_time(synface.Recognizer(), speech({_SECONDS})))"
    cpu = {"NUMBA_CPU_NAME": "nehalem", "NUMBA_CPU_FEATURES": "+sse4.2"}
    env = os.environ | (cpu if platform.machine() in ("x86_64", "AMD64") else {})
    env["NUMBA_CACHE_DIR"] = cache
    return float(subprocess.check_output([sys.executable, "-c", code], env=env))


def start_up() -> float:
    with Receiver() as receiver:
        start = time.perf_counter()
        with Process(*SYNFACE, "demo", "--osc", receiver.target):
            return (
                wait_for(lambda: receiver.messages("/synface/viseme"), "an event")[0].arrival
                - start
            )


def an_hour(audio: Floats, *options: str) -> list[object]:
    """`synface export`: its speed, and its memory after a tenth of the run and at its highest."""
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(
            path := Path(folder, "hour.wav"), np.resize(audio, _HOUR * SAMPLE_RATE), SAMPLE_RATE
        )
        start, sizes = time.perf_counter(), []
        process = psutil.Popen(
            [*SYNFACE, "export", path, "-o", Path(folder, "out"), *options],
            stderr=subprocess.DEVNULL,
        )
        while process.poll() is None:
            sizes.append(process.memory_info().rss / 1e6)
            time.sleep(0.1)
        if process.returncode:
            raise RuntimeError(f"export failed with {process.returncode}")
    settled = sizes[max(len(sizes) // 10, 20)]
    return [
        f"`{' '.join(options)}`",
        round(_HOUR / (time.perf_counter() - start)),
        round(settled),
        round(max(sizes)),
    ]


def main() -> None:
    arguments(__doc__, corpus=False).parse_args()
    one_core()
    recognizer, audio = synface.Recognizer(), speech(_SECONDS)
    print(machine())
    print_table(
        ["One stream", "Times real time", "Times PocketSphinx", "µs for each 10 ms"],
        throughput(recognizer, audio),
    )
    print_table(["Network", "µs a frame", "Its limit", "µs", "Reached"], limits(recognizer))
    print_table(
        ["`synface demo`: start to first event, s"],
        [[f"{np.median([start_up() for _ in range(3)]):.2f}"]],
    )
    print_table(["First `export`, s", "With a warm cache, s"], [first_export()])
    runs = (
        ("--format", "jsonl", "--latency", "50"),
        ("--format", "csv", "--rig", "arkit"),
        ("--format", "json"),
    )
    print_table(
        ["Export of one hour", "Times real time", "MB, early", "MB, at most"],
        (an_hour(audio, *o) for o in runs),
    )


if __name__ == "__main__":
    main()
