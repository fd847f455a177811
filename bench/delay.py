"""From sound entering a PulseAudio virtual microphone to the OSC packet. Run it on an idle machine.

A recorder on the same microphone notes when each sample enters it. An event's delay is from the
last sample that its decision needed to its packet, which leaves out the algorithmic latency. The
program's own share starts in its audio callback, and is measured by the same `live` code.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import correlate

from bench.common import arguments, machine, print_table
from synface._support.arrays import Doubles
from synface._support.bundled import DEMO
from synface.audio.resampler import samples_ahead
from tests.harness.processes import Process, Receiver, VirtualSound

_RATE = 44_100
_NEEDED = 0.0515  # after an onset: the latency and the resampler's reach


class Run(NamedTuple):
    receiver: Receiver
    called: Doubles  # for each sample that `live` heard, when its callback ran
    origin: float  # when time 0 of that audio passed the recorder


def instrumented(log: str, *options: str) -> None:
    """Run `synface live`, keeping each callback's time and samples."""
    from synface.audio.capture import Capture
    from synface.cli.main import main

    receive, times, blocks = Capture.receive, [], []

    def noting(self: Capture, samples: Any, *rest: Any) -> None:
        times.append(time.perf_counter())
        blocks.append(np.frombuffer(samples, np.float32).reshape(rest[0], -1)[:, 0].copy())
        receive(self, samples, *rest)

    setattr(Capture, "receive", noting)  # noqa: B010
    main(["live", "--device", "pulse", *options])
    start = _RATE // 100 - samples_ahead(_RATE)  # of its audio's time
    called = np.repeat(times, [len(block) for block in blocks])
    np.savez(log, called=called[start:], audio=np.concatenate(blocks)[start:])


def record(
    sound: VirtualSound, source: str, blocks: list[tuple[float, bytes]]
) -> subprocess.Popen[bytes]:
    options = (
        "-d",
        source,
        f"--rate={_RATE}",
        "--channels=1",
        "--format=float32le",
        "--latency-msec=2",
    )
    recorder = subprocess.Popen(
        ["parec", *options], stdout=subprocess.PIPE, env=os.environ | sound.env
    )

    def read() -> None:
        with suppress(ValueError, OSError):  # the pipe is closed under it at the end
            while recorder.stdout and (data := os.read(recorder.stdout.fileno(), 65536)):
                blocks.append((time.perf_counter(), data))

    threading.Thread(target=read, daemon=True).start()
    return recorder


def measure(source: str, repeats: int, *options: str) -> Run:
    blocks: list[tuple[float, bytes]] = []
    with VirtualSound() as sound, Receiver() as receiver, tempfile.TemporaryDirectory() as folder:
        given = str(Path(folder, "callbacks.npz")), "--osc", receiver.target, *options
        code = f"from bench.delay import instrumented; instrumented{given!r}"
        with (
            record(sound, source, blocks) as recorder,
            Process(sys.executable, "-c", code, env=sound.env) as live,
        ):
            live.expect("only zeros")
            for _ in range(repeats):
                sound.speak(DEMO).wait()
            live.stop()
            recorder.terminate()
        heard = dict(np.load(given[0]))
    if "fell behind" in live.text or f"{_RATE} Hz" not in live.text:
        sys.exit(f"the run is void:\n{live.text}")
    recorded = np.frombuffer(b"".join(data for _, data in blocks), "<f4")
    shift = int(np.argmax(correlate(recorded, heard["audio"]))) - len(heard["audio"]) + 1
    # The least late of the recorder's blocks shows when the sound server had each sample.
    ends = np.cumsum([len(data) // 4 for _, data in blocks])
    start = np.percentile(np.array([t for t, _ in blocks]) - ends / _RATE, 1)
    return Run(receiver, heard["called"], start + shift / _RATE)


def main() -> None:
    arguments(__doc__, corpus=False).parse_args()
    run, monitored = measure("mic.monitor", 4), measure("ear.monitor", 1, "--speaker", "pulse")
    events = run.receiver.messages("/synface/viseme")[1:]
    arrivals, needed = np.array([(m.arrival, m.values[1] + _NEEDED) for m in events]).T
    frames, shown = (r.receiver.messages("/synface/frame")[120:-1] for r in (run, monitored))
    spans = {
        "Microphone to packet, beyond the algorithmic latency": arrivals - run.origin - needed,
        "The program's own share: audio callback to packet": arrivals
        - run.called[np.round(needed * _RATE).astype(int) - 1],
        "Unevenness of frames at 60 fps": np.diff([m.arrival for m in frames]) - 1 / 60,
        "`--monitor`: a sound's distance from its frame": np.array(
            [monitored.origin + m.values[0] - m.arrival for m in shown]
        ),
    }
    print(f"{len(events)} events; {machine()}")
    rows = ([name, *np.percentile(1000 * np.abs(s), [50, 99])] for name, s in spans.items())
    print_table(["Span", "Median, ms", "99th percentile, ms"], rows)


if __name__ == "__main__":
    main()
