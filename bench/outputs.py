"""Measures the delay and the CPU time that the outputs to avatar programs add to `synface live`.

    python -m bench.outputs

The bundled clip is played into a PulseAudio virtual microphone. `synface live` sends to all its
outputs at once: a VMC relay that a fake tracker feeds at 60 frames a second, a mock of VTube
Studio, Live Link, and a page's stream. Its load is compared with that of OSC alone, and of
`synface play`. Run it on an idle machine.
"""

import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import NamedTuple

import numpy as np
import psutil
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from bench.common import describe_machine, make_parser, print_table
from synface._support.arrays import Doubles
from synface._support.bundled import DEMO
from synface.live.sinks.live_link import NAMES
from synface.live.sinks.osc_packets import IMMEDIATE_BUNDLE_HEADER, pack_messages
from tests.harness.processes import SYNFACE, Process, Receiver, VirtualSound
from tests.harness.senders import tracker_frame
from tests.harness.vtube_studio import MockVTubeStudio

_LIVE = (*SYNFACE, "live", "--device", "pulse")
_TRACKED_SHAPES = dict.fromkeys(NAMES[:52], 0.25)  # as a perfect-sync tracker sends
_TRACKER_FPS = 60
_KEEP_NOTHING = b"none"  # a receiver keeps the packets that contain this, and none does
_PLAY_SECONDS = 20
_MIN_MATCHED_WEIGHT = 0.01  # smaller weights are shared by too many frames
_MAX_MATCHED_LAG_SECONDS = 0.5  # beyond this, it is another frame with the same weight


class AllOutputsRun(NamedTuple):
    """The measures of a run with all outputs. Delays are in seconds, one for each tracker frame."""

    bone_delays: Doubles  # that the relay adds to the tracker's bones
    apply_delays: Doubles  # and to the `Apply` that ends its shapes
    cpu_percent: float  # of one core


@contextmanager
def repeating_in_background(step: Callable[[], object]) -> Iterator[None]:
    """Call `step` over and over in a thread, until the block ends or a WebSocket closes."""
    done = threading.Event()

    def repeat() -> None:
        with suppress(ConnectionClosed):
            while not done.is_set():
                step()

    threading.Thread(target=repeat, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def play_speech(sound: VirtualSound, live: Process) -> float:
    """Play the clip twice to `synface live`, and return the percentage of a core that it used."""
    live.expect("only zeros")  # its warning of a silent microphone shows that it is running
    process = psutil.Process(live.popen.pid)
    process.cpu_percent()  # starts the measurement
    for _ in range(2):
        sound.speak(DEMO).wait()
    return process.cpu_percent()


def start_with_vtube_studio(
    stack: ExitStack, *options: object
) -> tuple[VirtualSound, Process, MockVTubeStudio]:
    """Start a sound server, a mock VTube Studio and `synface live`, all of which `stack` stops."""
    sound = stack.enter_context(VirtualSound())
    studio = stack.enter_context(MockVTubeStudio())
    config_folder = stack.enter_context(tempfile.TemporaryDirectory())
    env = sound.env | {"XDG_CONFIG_HOME": config_folder}
    live = stack.enter_context(Process(*_LIVE, "--vtube-studio", studio.target, *options, env=env))
    return sound, live, studio


def osc_cpu_percent() -> float:
    """Return the load of `synface live` with OSC as its only output."""
    with (
        VirtualSound() as sound,
        Receiver(_KEEP_NOTHING) as receiver,
        Process(*_LIVE, "--osc", receiver.target, env=sound.env) as live,
    ):
        return play_speech(sound, live)


def play_cpu_percent() -> float:
    """Return the load of `synface play`, which is the baseline.

    It makes the same lips with no sound device, and wakes a fifth as often.
    """
    with (
        Receiver(_KEEP_NOTHING) as receiver,
        Process(*SYNFACE, "play", DEMO, "--loop", "--osc", receiver.target) as play,
    ):
        play.expect("viseme")
        return psutil.Process(play.popen.pid).cpu_percent(_PLAY_SECONDS)


def vtube_studio_lags() -> Doubles:
    """Return the seconds from a frame's OSC to its arrival in VTube Studio, for frames of speech.

    The two are paired by the value of one weight.
    """
    with ExitStack() as stack:
        receiver = stack.enter_context(Receiver(b"/synface/frame"))
        sound, live, studio = start_with_vtube_studio(stack, "--osc", receiver.target)
        play_speech(sound, live)
    messages = receiver.messages("/synface/weight/E")
    osc_arrivals = {round(message.values[0], 4): message.arrival for message in messages}
    lags = []
    for injection in studio.injections:
        weight = injection.values["VoiceE"]
        if weight > _MIN_MATCHED_WEIGHT and weight in osc_arrivals:
            lags.append(injection.arrival - osc_arrivals[weight])
    return np.array([lag for lag in lags if abs(lag) < _MAX_MATCHED_LAG_SECONDS])


def tracker_datagrams(is_bundled: bool) -> list[bytes]:
    """Return one frame of a tracker: its bones, then its shapes in one bundle or one by one."""
    bones, *shapes = tracker_frame(0, _TRACKED_SHAPES)
    if is_bundled:
        return [bones, IMMEDIATE_BUNDLE_HEADER + pack_messages(shapes)]
    return [bones, *shapes]


def run_all_outputs(is_bundled: bool) -> AllOutputsRun:
    """Run `synface live` with every output, while a tracker bundles its shapes or does not."""
    send_times: list[tuple[float, float]] = []  # of each tracker frame's first and last datagram
    datagrams = tracker_datagrams(is_bundled)
    with ExitStack() as stack:
        avatar = stack.enter_context(Receiver())
        unreal = stack.enter_context(Receiver(_KEEP_NOTHING))
        options = ["--osc", avatar.target, "--live-link", unreal.target, "--preview-port", 0]
        options += ["--vmc-relay", 0, "--rig", "vmc-perfect-sync"]
        sound, live, _ = start_with_vtube_studio(stack, *options)
        relay_port = int(live.expect(r"relaying VMC from [\d.]+:(\d+)")[1])
        relay_address = ("127.0.0.1", relay_port)
        preview_url = live.expect(r"preview at http(.+)")[1]  # without its scheme
        page = stack.enter_context(connect(f"ws{preview_url}stream", proxy=None))
        tracker = stack.enter_context(closing(socket.socket(type=socket.SOCK_DGRAM)))

        def send_tracker_frame() -> None:
            first = time.perf_counter()
            for datagram in datagrams:
                last = time.perf_counter()
                tracker.sendto(datagram, relay_address)
            send_times.append((first, last))
            time.sleep(1 / _TRACKER_FPS)

        with repeating_in_background(send_tracker_frame), repeating_in_background(page.recv):
            cpu_percent = play_speech(sound, live)
        time.sleep(0.1)  # for the last frame to come through
    bone_arrivals = [arrival for arrival, data in avatar.packets if b"/Bone/" in data]
    apply_arrivals = [
        arrival for arrival, data in avatar.packets if b"/Apply" in data and b"/Ext/OK" not in data
    ]
    bones_sent, apply_sent = np.array(send_times).T
    return AllOutputsRun(
        bone_delays=bone_arrivals[: len(send_times)] - bones_sent,
        apply_delays=apply_arrivals[: len(send_times)] - apply_sent,
        cpu_percent=cpu_percent,
    )


def main() -> None:
    """Print the table of delays, and then that of loads."""
    make_parser(__doc__, corpus=False).parse_args()
    print(describe_machine())
    unbundled = run_all_outputs(is_bundled=False)
    spans = {
        "The relay adds to a bone": unbundled.bone_delays,
        "The relay adds to an `Apply`": unbundled.apply_delays,
        "A frame reaches VTube Studio after its OSC": vtube_studio_lags(),
    }
    rows = ([name, *np.percentile(1000 * seconds, [50, 99])] for name, seconds in spans.items())
    print_table(["Span, with all outputs", "Median, ms", "99th percentile, ms"], rows)
    loads = {
        "OSC alone": osc_cpu_percent(),
        "`synface play` instead, as a baseline": play_cpu_percent(),
    }
    bundled = run_all_outputs(is_bundled=True)
    loads["All outputs; the tracker bundles its 52 shapes"] = bundled.cpu_percent
    loads["All outputs; it sends a datagram for each"] = unbundled.cpu_percent
    print_table(["`synface live`", "% of a core"], loads.items())


if __name__ == "__main__":
    main()
