"""Measures the delay of `synface live`, from sound entering a microphone to the OSC packet.

    python -m bench.delay

The bundled clip is played into a PulseAudio virtual microphone, and a recorder on that microphone
notes when each sample enters it. An event's delay runs from the last sample that its decision
needed to its packet, which leaves out the algorithmic latency. The program's own share starts in
its audio callback, which is timed inside the real `live` command. A second run records the
loudspeaker instead, to compare the monitored sound with its frames. Run it on an idle machine.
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

from bench.common import describe_machine, make_parser, print_table
from synface._support.arrays import Doubles, Floats
from synface._support.bundled import DEMO
from synface.audio.resampler import samples_ahead
from tests.harness.processes import Process, Receiver, VirtualSound

_RATE = 44_100
_BYTES_PER_SAMPLE = 4
_NEEDED_SECONDS = 0.0515  # of audio after an onset: the latency, and the resampler's look-ahead
_FPS = 60
_SETTLING_FRAMES = 120  # at the start, which are not measured

_RecordedBlock = tuple[float, bytes]  # when it arrived, and its float32 samples


class Run(NamedTuple):
    """What one run of `synface live` left. Times are on `time.perf_counter`."""

    receiver: Receiver  # holds its OSC
    callback_times: Doubles  # for each sample of its audio, when the callback delivered it
    origin: float  # when time 0 of that audio passed the recorder


def run_instrumented_live(log_path: str, *options: str) -> None:
    """Run `synface live`, and then save its audio and each sample's callback time as `.npz`.

    `measure` calls this in a child process.
    """
    from synface.audio.capture import Capture
    from synface.cli.main import main

    receive = Capture.receive
    times = []
    blocks = []

    def timed_receive(self: Capture, data: Any, sample_count: int, *rest: Any) -> None:
        times.append(time.perf_counter())
        blocks.append(np.frombuffer(data, np.float32).reshape(sample_count, -1)[:, 0].copy())
        receive(self, data, sample_count, *rest)

    setattr(Capture, "receive", timed_receive)  # noqa: B010
    main(["live", "--device", "pulse", *options])
    first = _RATE // 100 - samples_ahead(_RATE)  # the sample at which the audio's time is 0
    callback_times = np.repeat(times, [len(block) for block in blocks])
    np.savez(log_path, callback_times=callback_times[first:], audio=np.concatenate(blocks)[first:])


def start_recorder(
    sound: VirtualSound, source: str, blocks: list[_RecordedBlock]
) -> subprocess.Popen[bytes]:
    """Start recording a PulseAudio source, with a thread that appends each block to `blocks`."""
    sample_format = (f"--rate={_RATE}", "--channels=1", "--format=float32le")
    command = ["parec", "-d", source, *sample_format, "--latency-msec=2"]
    recorder = subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | sound.env)

    def read() -> None:
        with suppress(ValueError, OSError):  # the pipe is closed under it at the end
            while recorder.stdout and (data := os.read(recorder.stdout.fileno(), 65536)):
                blocks.append((time.perf_counter(), data))

    threading.Thread(target=read, daemon=True).start()
    return recorder


def measure(source: str, repeats: int, *options: str) -> Run:
    """Play the bundled clip to `synface live`. Exit if it fell behind or used another rate.

    Args:
        source: The PulseAudio source to record meanwhile.
        repeats: How often to play the clip.
        *options: More options for `synface live`.
    """
    blocks: list[_RecordedBlock] = []
    with VirtualSound() as sound, Receiver() as receiver, tempfile.TemporaryDirectory() as folder:
        log_path = str(Path(folder, "callbacks.npz"))
        live_arguments = (log_path, "--osc", receiver.target, *options)
        code = f"from bench import delay; delay.run_instrumented_live(*{live_arguments!r})"
        with (
            start_recorder(sound, source, blocks) as recorder,
            Process(sys.executable, "-c", code, env=sound.env) as live,
        ):
            live.expect("only zeros")  # its warning of a silent microphone shows that it is running
            for _ in range(repeats):
                sound.speak(DEMO).wait()
            live.stop()
            recorder.terminate()
        log = dict(np.load(log_path))
    if "fell behind" in live.text or f"{_RATE} Hz" not in live.text:
        sys.exit(f"the run is void:\n{live.text}")
    return Run(receiver, log["callback_times"], _time_of_start(log["audio"], blocks))


def _time_of_start(audio: Floats, blocks: list[_RecordedBlock]) -> float:
    """Find some audio in the recording, and return when its first sample passed the recorder."""
    recorded = np.frombuffer(b"".join(data for _, data in blocks), "<f4")
    first_sample = int(np.argmax(correlate(recorded, audio))) - len(audio) + 1
    # The least late of the recorder's blocks show when the sound server had each sample.
    arrivals = np.array([arrival for arrival, _ in blocks])
    ends = np.cumsum([len(data) // _BYTES_PER_SAMPLE for _, data in blocks])
    recording_start = np.percentile(arrivals - ends / _RATE, 1)
    return recording_start + first_sample / _RATE


def main() -> None:
    """Print the median and the 99th percentile of each span."""
    make_parser(__doc__, corpus=False).parse_args()
    run = measure("mic.monitor", 4)
    monitored = measure("ear.monitor", 1, "--speaker", "pulse")

    events = run.receiver.messages("/synface/viseme")[1:]  # each is a viseme and its onset's time
    arrivals = np.array([event.arrival for event in events])
    needed_until = np.array([event.values[1] + _NEEDED_SECONDS for event in events])
    last_needed_samples = np.round(needed_until * _RATE).astype(int) - 1
    from_microphone = arrivals - run.origin - needed_until
    from_callback = arrivals - run.callback_times[last_needed_samples]

    frames = run.receiver.messages("/synface/frame")[_SETTLING_FRAMES:-1]
    unevenness = np.diff([frame.arrival for frame in frames]) - 1 / _FPS

    frames = monitored.receiver.messages("/synface/frame")[_SETTLING_FRAMES:-1]
    sound_lags = np.array([monitored.origin + frame.values[0] - frame.arrival for frame in frames])

    spans = {
        "Microphone to packet, beyond the algorithmic latency": from_microphone,
        "The program's own share: audio callback to packet": from_callback,
        "Unevenness of frames at 60 fps": unevenness,
        "`--monitor`: a sound's distance from its frame": sound_lags,
    }
    print(f"{len(events)} events; {describe_machine()}")
    rows = (
        [name, *np.percentile(1000 * np.abs(seconds), [50, 99])] for name, seconds in spans.items()
    )
    print_table(["Span", "Median, ms", "99th percentile, ms"], rows)


if __name__ == "__main__":
    main()
