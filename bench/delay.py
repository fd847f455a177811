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
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import correlate

from bench.common import arguments, machine, print_table
from synface.bundled import DEMO
from tools.harness import Process, Receiver, VirtualSound

_RATE, _REPEATS = 44_100, 4
_NEEDED = 0.0515  # after an onset: the latency and the resampler's reach


def instrumented(log: str, target: str) -> None:
    """Run `synface live`, keeping each callback's time and samples."""
    from synface.cli.main import main
    from synface.sources.microphone import Microphone

    receive, blocks, rates = Microphone._receive, [], set()

    def noting(self: Microphone, samples: Any, *rest: Any) -> None:
        blocks.append((time.perf_counter(), samples[:, 0].copy()))
        rates.add(self.rate)
        receive(self, samples, *rest)

    setattr(Microphone, "_receive", noting)  # noqa: B010
    main(["live", "--device", "pulse", "--osc", target])
    np.savez(
        log,
        times=[t for t, _ in blocks],
        sizes=[len(b) for _, b in blocks],
        audio=np.concatenate([b for _, b in blocks]),
    )


def record(sound: VirtualSound, blocks: list[tuple[float, bytes]]) -> subprocess.Popen[bytes]:
    options = f"--rate={_RATE}", "--channels=1", "--format=float32le", "--latency-msec=2"
    recorder = subprocess.Popen(
        ["parec", *options], stdout=subprocess.PIPE, env=os.environ | sound.env
    )

    def read() -> None:
        while recorder.stdout and (data := os.read(recorder.stdout.fileno(), 65536)):
            blocks.append((time.perf_counter(), data))

    threading.Thread(target=read, daemon=True).start()
    return recorder


def main() -> None:
    arguments(__doc__, corpus=False).parse_args()
    blocks: list[tuple[float, bytes]] = []
    with VirtualSound() as sound, Receiver() as receiver, tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "callbacks.npz")
        code = f"from bench.delay import *; instrumented({str(log)!r}, {receiver.target!r})"
        with (
            record(sound, blocks) as recorder,
            Process(sys.executable, "-c", code, env=sound.env) as live,
        ):
            live.expect("only zeros")
            for _ in range(_REPEATS):
                sound.speak(DEMO).wait()
            live.stop()
            recorder.terminate()
        heard = dict(np.load(log))
    if "fell behind" in live.text or f"{_RATE} Hz" not in live.text:
        sys.exit(f"the run is void:\n{live.text}")
    entered = np.frombuffer(b"".join(data for _, data in blocks), "<f4")
    shift = int(np.argmax(correlate(entered, heard["audio"]))) - len(heard["audio"]) + 1
    events = receiver.messages("/synface/viseme")[1:]
    arrivals, needed = np.array(
        [(m.arrival, round((m.values[1] + _NEEDED) * _RATE) - 1) for m in events]
    ).T
    called = heard["times"][np.searchsorted(np.cumsum(heard["sizes"]), needed)]
    # The least late of the recorder's blocks shows when the sound server had each sample.
    ends = np.cumsum([len(data) // 4 for _, data in blocks])
    origin = np.percentile(np.array([t for t, _ in blocks]) - ends / _RATE, 1)
    frames = np.array([m.arrival for m in receiver.messages("/synface/frame")[120:-1]])
    spans = {
        "Microphone to packet, beyond the algorithmic latency": arrivals
        - origin
        - (needed + shift) / _RATE,
        "The program's own share: audio callback to packet": arrivals - called,
        "Unevenness of frames at 60 fps": np.abs(np.diff(frames) - 1 / 60),
    }
    print(f"{len(events)} events; {machine()}")
    print_table(
        ["Span", "Median, ms", "99th percentile, ms"],
        ([name, *np.percentile(1000 * s, [50, 99])] for name, s in spans.items()),
    )


if __name__ == "__main__":
    main()
