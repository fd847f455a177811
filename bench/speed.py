"""Speed, start-up and memory on one core. It needs no corpus; run it on an idle machine."""

import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil
import soundfile

import synface
from bench.common import arguments, machine, one_core, print_table, speech
from bench.rivals import run_headaudio, run_pocketsphinx, run_synface
from synface.arrays import Floats
from synface.jit import kernel
from synface.recognition import engine
from synface.recognition.network import encode, rest_state
from synface.recognition.resampler import resample
from synface.recognition.simd import BATCH, TILE, multiply_batch
from synface.timebase import FRAME_RATE, SAMPLE_RATE
from tools.harness import SYNFACE, Process, Receiver, wait_for

_SECONDS, _HOUR = 60, 3600


def median_time(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def throughput(recognizer: synface.Recognizer, audio: Floats) -> Iterator[list[object]]:
    def pushes(stream: synface.Stream | synface.LipStream, samples: Floats) -> float:
        blocks = np.split(samples, _SECONDS * FRAME_RATE)
        return median_time(lambda: sum(stream.push(block) is None for block in blocks))

    times = {
        "events, 10 ms pushes at 16 kHz": np.median(
            [run_synface(recognizer, audio).seconds for _ in range(7)]
        ),
        "HeadAudio, the same pushes": np.median(
            [h.seconds for h in run_headaudio([audio] * 8)[1:]]
        ),
        "PocketSphinx phone loop": run_pocketsphinx([audio], recognizer._setup.visemes)[0].seconds,
        "events, 10 ms pushes at 48 kHz": pushes(
            recognizer.stream(48_000), resample(audio, SAMPLE_RATE, 48_000)
        ),
        "events and ARKit frames at 60 fps, 10 ms pushes": pushes(
            recognizer.lips(rig="arkit"), audio
        ),
        "events, a whole file": median_time(lambda: recognizer.stream().push(audio)),
    }
    return (
        [name, round(_SECONDS / t), 1e6 * t / _SECONDS / FRAME_RATE] for name, t in times.items()
    )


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
    network, frames = recognizer._setup.network, 2000
    size = int(network.layers[1 + 2 * len(network.recurrent), 0])
    state, features = rest_state(network), np.ones((64, network.layers[0, 3]), np.float32)
    words, codes = network.weights[:size].view(np.int64), np.ones((BATCH, 192), np.int16)
    live = (
        median_time(lambda: [encode(network, state, features[:1]) for _ in range(frames)]) / frames
    )
    live -= (
        median_time(lambda: [encode(network, state, features[:0]) for _ in range(frames)]) / frames
    )
    batched = median_time(lambda: [encode(network, state, features) for _ in range(30)]) / (30 * 64)
    reading = median_time(lambda: _read_through(words, frames)) / frames
    multiplying = (
        median_time(lambda: _multiply_in_cache(network.weights, codes, 20_000))
        / (20_000 * TILE * codes.size)
        * size
    )
    yield [
        "live",
        1e6 * live,
        f"reading its {size / 1e6:.2f} MB of weights once",
        1e6 * reading,
        f"{reading / live:.0%}",
    ]
    yield [
        "files",
        1e6 * batched,
        "as many multiply-adds, from L1",
        1e6 * multiplying,
        f"{multiplying / batched:.0%}",
    ]


@kernel
def _judge_again(state: engine.Engine, row: np.ndarray, repeats: int) -> None:
    for _ in range(repeats):
        engine._judge_onset(state, state.memory.counters[0] - 5, 0, row)


def confidence_share(recognizer: synface.Recognizer, audio: Floats) -> float:
    """The percentage of a live stream's time that goes on confidence and articulation."""
    stream, heard = (
        recognizer.stream(),
        min((run_synface(recognizer, audio) for _ in range(3)), key=lambda h: h.seconds),
    )
    stream.push(audio)
    return (
        100
        * median_time(lambda: _judge_again(stream._engine, np.zeros(99), len(heard.changes)))
        / heard.seconds
    )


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
        ["One stream", "Times real time", "µs for each 10 ms"], throughput(recognizer, audio)
    )
    print_table(["Network", "µs a frame", "Its limit", "µs", "Reached"], limits(recognizer))
    print_table(
        ["`synface demo`: start to first event, s"],
        [[f"{np.median([start_up() for _ in range(3)]):.2f}"]],
    )
    print_table(["Confidence, % of a live stream's time"], [[confidence_share(recognizer, audio)]])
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
