"""Measures speed, start-up time and memory on one core.

    python -m bench.speed

A minute of the bundled clip is recognised in several ways, beside HeadAudio and PocketSphinx, and
the best time of each counts. The network is then timed alone, beside the limits that the cache and
the multipliers set. The rest times whole commands: `demo` to its first event, `export` with a cold
and a warm compile cache, and the export of an hour. It needs no corpus. Run it on an idle machine.
"""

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
from numba.core.registry import cpu_target

import synface
from bench.common import (
    TableRow,
    demo_speech,
    describe_machine,
    make_parser,
    pin_to_one_core,
    print_table,
    room_tone,
)
from bench.peer_runners import Recognition, run_headaudio, run_pocketsphinx
from synface._support.arrays import Floats
from synface._support.bundled import DEMO
from synface._support.jit import kernel
from synface.audio.resampler import resample
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.network import (
    MAX_BATCH_FRAMES,
    add_member,
    make_batch,
    make_state,
    run_network,
)
from synface.recognition.simd import BATCH, TILE, instruction_set, multiply_batch
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE
from tests.harness.processes import SYNFACE, Process, Receiver, wait_for

_SPEECH_SECONDS = 60
_HOUR_SECONDS = 3600
_ROUNDS = 4  # in each, every system has a turn, so that a slow spell hits all alike
_BASELINE = "PocketSphinx phone loop"
_NETWORK_REPEATS = 500
_MULTIPLY_REPEATS = 20_000
_MULTIPLY_INPUTS = 192  # in each row; few enough for the weights to stay in L1
_MEMORY_POLL_SECONDS = 0.1
_START_UP_POLLS = 20  # memory is not yet settled in these
_HOUR_EXPORTS = (
    ("--format", "jsonl", "--latency", "50"),
    ("--format", "csv", "--rig", "arkit"),
    ("--format", "json"),
)


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """Return the least seconds that `work` takes in `repeats` runs, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def events_time(stream: synface.Stream, audio: Floats) -> float:
    """Return the seconds that a stream takes for the minute of speech, in 10 ms pushes."""
    blocks = np.split(audio, _SPEECH_SECONDS * FRAME_RATE)

    def push_all() -> None:
        for block in blocks:
            stream.push(block)

    return best_time(push_all)


def lips_time(recognizer: synface.Recognizer, audio: Floats) -> float:
    """Return the seconds for 10 ms pushes, with every weight of every ARKit frame read."""
    stream = recognizer.lips(rig="arkit", fps=60)
    blocks = np.split(audio, len(audio) // HOP)

    def push_and_read_all() -> None:
        for block in blocks:
            for frame in stream.push(block).frames:
                sum(frame.weights.values())

    return best_time(push_and_read_all)


def print_lips_time() -> None:
    """Print `lips_time` for the minute of speech. `portable_lips_time` runs this in a child."""
    print(lips_time(synface.Recognizer(), demo_speech(_SPEECH_SECONDS)))


def portable_lips_time(compile_cache: str) -> float:
    """Return `lips_time` with vectors of 128 bits, as on an x86 CPU without AVX2."""
    env = os.environ | {"NUMBA_CACHE_DIR": compile_cache}
    if platform.machine() in ("x86_64", "AMD64"):
        env |= {"NUMBA_CPU_NAME": "nehalem", "NUMBA_CPU_FEATURES": "+ssse3,+sse4.2"}
    code = "from bench import speed; speed.print_lips_time()"
    return float(subprocess.check_output([sys.executable, "-c", code], env=env))


def throughput_rows(recognizer: synface.Recognizer, audio: Floats) -> Iterator[TableRow]:
    """Yield the speed of each system, and of each way to use synface, on the minute of speech."""
    visemes = pipeline_of(recognizer).setup.visemes
    audio_48k = resample(audio, SAMPLE_RATE, 48_000)
    tone = room_tone(_SPEECH_SECONDS)
    with tempfile.TemporaryDirectory() as compile_cache:
        trials: dict[str, Callable[[], float]] = {
            "ARKit weights at 60 fps, all read, 10 ms pushes": lambda: lips_time(recognizer, audio),
            "the same for room tone": lambda: lips_time(recognizer, tone),
            "speech with 128-bit vectors": lambda: portable_lips_time(compile_cache),
            "events alone, 10 ms pushes": lambda: events_time(recognizer.stream(), audio),
            "events alone for room tone": lambda: events_time(recognizer.stream(), tone),
            "speech at 48 kHz": lambda: events_time(recognizer.stream(48_000), audio_48k),
            "events, a whole file": lambda: best_time(lambda: recognizer.stream().push(audio)),
            "HeadAudio, 10 ms pushes": lambda: _fastest(run_headaudio([audio] * 6)),
            _BASELINE: lambda: _fastest(run_pocketsphinx([audio] * 2, visemes)),
        }
        rounds = [[trial() for trial in trials.values()] for _ in range(_ROUNDS)]
    best_seconds = dict(zip(trials, np.min(rounds, axis=0), strict=True))
    for name, seconds in best_seconds.items():
        times_real_time = round(_SPEECH_SECONDS / seconds)
        microseconds_per_frame = 1e6 * seconds / _SPEECH_SECONDS / FRAME_RATE
        yield [name, times_real_time, best_seconds[_BASELINE] / seconds, microseconds_per_frame]


def network_limit_rows(recognizer: synface.Recognizer) -> Iterator[TableRow]:
    """Yield the time of the network's shared layers, beside the least that the hardware allows.

    Live, each frame must read all the weights. In a batch, many frames share each read, and the
    limit is the rate of multiply-adds.
    """
    packed = pipeline_of(recognizer).setup.packed
    weights = packed.network.layers.weights
    batch = make_batch(packed.model)

    def frame_time(streams: int, frames: int) -> float:
        """Return the seconds for each frame, in a batch of so many streams and frames of each."""
        states = [make_state(packed.model) for _ in range(streams)]
        for member, state in enumerate(states):
            add_member(batch, member, state, (member + 1) * frames)

        def run() -> None:
            for _ in range(_NETWORK_REPEATS):
                run_network(packed.network, batch)

        return best_time(run) / (_NETWORK_REPEATS * streams * frames)

    words = weights.view(np.int64)
    reading = best_time(lambda: _read_through(words, _NETWORK_REPEATS)) / _NETWORK_REPEATS
    inputs = np.ones((BATCH, _MULTIPLY_INPUTS), np.int8)
    multiplying = best_time(lambda: _multiply_in_cache(weights, inputs, _MULTIPLY_REPEATS))
    multiplying *= len(weights) / (_MULTIPLY_REPEATS * TILE * inputs.size)  # to those of one frame
    cases = (
        ("live", frame_time(1, 1), f"reading {len(weights) / 1e6:.2f} MB of weights", reading),
        ("files", frame_time(1, MAX_BATCH_FRAMES), "its multiply-adds, from L1", multiplying),
        ("calls, 12 at a tick", frame_time(12, 2), "the same", multiplying),
    )
    for name, seconds, limit, limit_seconds in cases:
        yield [name, 1e6 * seconds, limit, 1e6 * limit_seconds, f"{limit_seconds / seconds:.0%}"]


def start_up_time() -> float:
    """Return the seconds from starting `synface demo` to its first event."""
    with Receiver() as receiver:
        start = time.perf_counter()
        with Process(*SYNFACE, "demo", "--osc", receiver.target):
            events = wait_for(lambda: receiver.messages("/synface/viseme"), "an event")
            return events[0].arrival - start


def first_export_row() -> TableRow:
    """Return the seconds to export the bundled clip, with an empty compile cache and a warm one."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*SYNFACE, "export", str(DEMO), "-o", f"{folder}/out.jsonl"]
        env = os.environ | {"NUMBA_CACHE_DIR": folder}
        start = time.perf_counter()
        subprocess.run(command, env=env, check=True)
        cold = time.perf_counter() - start
        warm = best_time(lambda: subprocess.run(command, env=env, check=True), repeats=3)
    return [f"{cold:.1f}", f"{warm:.2f}"]


def hour_export_row(audio: Floats, *options: str) -> TableRow:
    """Return the speed of `synface export` on an hour, and its memory early on and at its highest.

    Early on is after a tenth of the run.

    Raises:
        RuntimeError: The command failed.
    """
    with tempfile.TemporaryDirectory() as folder:
        recording = Path(folder, "hour.wav")
        soundfile.write(recording, np.resize(audio, _HOUR_SECONDS * SAMPLE_RATE), SAMPLE_RATE)
        megabytes = []
        start = time.perf_counter()
        process = psutil.Popen(
            [*SYNFACE, "export", recording, "-o", Path(folder, "out"), *options],
            stderr=subprocess.DEVNULL,
        )
        while process.poll() is None:
            megabytes.append(process.memory_info().rss / 1e6)
            time.sleep(_MEMORY_POLL_SECONDS)
        if process.returncode:
            raise RuntimeError(f"export failed with {process.returncode}")
    times_real_time = round(_HOUR_SECONDS / (time.perf_counter() - start))
    early = megabytes[max(len(megabytes) // 10, _START_UP_POLLS)]
    return [f"`{' '.join(options)}`", times_real_time, round(early), round(max(megabytes))]


def _fastest(recognitions: list[Recognition]) -> float:
    return min(recognition.seconds for recognition in recognitions)


@kernel
def _read_through(words: np.ndarray, repeats: int) -> int:
    """Read an array over and over. The sum only keeps the compiler from dropping the reads."""
    total = 0
    for _ in range(repeats):
        for k in range(len(words)):
            total += words[k]
    return total


@kernel
def _multiply_in_cache(weights: np.ndarray, inputs: np.ndarray, repeats: int) -> int:
    """Multiply a batch of inputs by the first tile of weights, over and over."""
    sums = np.zeros((BATCH, TILE), np.int32)
    total = 0
    for _ in range(repeats):
        multiply_batch(weights, 0, inputs, 0, inputs.shape[1], sums)
        # Each result feeds the next product and the total, so the compiler can drop none of them.
        inputs[0, 0] = sums[0, 0] & 1
        total += sums.ravel()[total & 255]
    return total


def main() -> None:
    """Print the machine and the five tables."""
    make_parser(__doc__, corpus=False).parse_args()
    pin_to_one_core()
    recognizer = synface.Recognizer()
    audio = demo_speech(_SPEECH_SECONDS)
    print(describe_machine())
    print(f"The products use {instruction_set(cpu_target.target_context).name}.")
    header = ["One stream", "Times real time", "Times PocketSphinx", "µs for each 10 ms"]
    print_table(header, throughput_rows(recognizer, audio))
    header = ["Network", "µs a frame", "Its limit", "µs", "Reached"]
    print_table(header, network_limit_rows(recognizer))
    start_up = np.median([start_up_time() for _ in range(3)])
    print_table(["`synface demo`: start to first event, s"], [[f"{start_up:.2f}"]])
    print_table(["First `export`, s", "With a warm cache, s"], [first_export_row()])
    header = ["Export of one hour", "Times real time", "MB, early", "MB, at most"]
    print_table(header, (hour_export_row(audio, *options) for options in _HOUR_EXPORTS))


if __name__ == "__main__":
    main()
