"""What the avatar programs' outputs add in delay and in CPU. Run it on an idle machine.

`synface live` hears a PulseAudio virtual microphone, and sends to all its outputs at once: a relay
fed by a tracker at 60 frames a second, VTube Studio's mock, Live Link, and a page's stream.
"""

import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

import numpy as np
import psutil
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from bench.common import arguments, machine, print_table
from synface._support.bundled import DEMO
from synface.live.sinks.live_link import NAMES
from synface.live.sinks.osc import AT_ONCE, sized
from tests.harness.processes import SYNFACE, Process, Receiver, VirtualSound
from tests.harness.senders import tracker_frame
from tests.harness.vtube_studio import MockVTubeStudio

_FACE = dict.fromkeys(NAMES[:52], 0.25)  # as a perfect-sync tracker sends


@contextmanager
def repeating(step: Callable[[], object]) -> Iterator[None]:
    def work() -> None:
        with suppress(ConnectionClosed):
            while not done.is_set():
                step()

    done = threading.Event()
    threading.Thread(target=work, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def speak_to(sound: VirtualSound, live: Process) -> float:
    """The percent of a core that it takes meanwhile."""
    live.expect("only zeros")
    (process := psutil.Process(live.popen.pid)).cpu_percent()
    for _ in range(2):
        sound.speak(DEMO).wait()
    return process.cpu_percent()


def start(stack: ExitStack, *options: object) -> tuple[VirtualSound, Process, MockVTubeStudio]:
    sound, studio = stack.enter_context(VirtualSound()), stack.enter_context(MockVTubeStudio())
    env = sound.env | {"XDG_CONFIG_HOME": stack.enter_context(tempfile.TemporaryDirectory())}
    command = *SYNFACE, "live", "--device", "pulse", "--vtube-studio", studio.target, *options
    return sound, stack.enter_context(Process(*command, env=env)), studio


def osc_alone() -> float:
    with VirtualSound() as sound, Receiver(b"none") as receiver:
        command = *SYNFACE, "live", "--device", "pulse", "--osc", receiver.target
        with Process(*command, env=sound.env) as live:
            return speak_to(sound, live)


def playing() -> float:
    """The baseline: the same lips with no sound device, and a fifth of the wakings."""
    command = *SYNFACE, "play", DEMO, "--loop", "--osc"
    with Receiver(b"none") as receiver, Process(*command, receiver.target) as play:
        play.expect("viseme")
        return psutil.Process(play.popen.pid).cpu_percent(20)


def behind_osc() -> list[float]:
    """For each frame of speech, the seconds from its OSC to its injection."""
    with ExitStack() as stack:
        receiver = stack.enter_context(Receiver(b"/synface/frame"))
        sound, live, studio = start(stack, "--osc", receiver.target)
        speak_to(sound, live)
    pairs = ((i.arrival, i.values["VoiceE"]) for i in studio.injections)
    sent = {round(m.values[0], 4): m.arrival for m in receiver.messages("/synface/weight/E")}
    lags = (arrival - sent[value] for arrival, value in pairs if value > 0.01 and value in sent)
    return [lag for lag in lags if abs(lag) < 0.5]  # not another frame with the same weight


def all_at_once(is_bundled: bool) -> tuple[list[float], list[float], float]:
    """The seconds that the relay adds to a bone and to an `Apply`, and the percent of a core."""
    times: list[tuple[float, float]] = []
    with ExitStack() as stack:
        avatar, unreal = stack.enter_context(Receiver()), stack.enter_context(Receiver(b"none"))
        options = "--osc", avatar.target, "--live-link", unreal.target, "--preview-port", 0
        sound, live, _ = start(stack, *options, "--vmc-relay", 0, "--rig", "vmc-perfect-sync")
        relay = "127.0.0.1", int(live.expect(r"relaying VMC from [\d.]+:(\d+)")[1])
        page = stack.enter_context(
            connect(f"ws{live.expect(r'preview at http(.+)')[1]}stream", proxy=None)
        )
        tracker = stack.enter_context(closing(socket.socket(type=socket.SOCK_DGRAM)))
        datagrams = tracker_frame(0, _FACE)
        datagrams[1:] = (
            [AT_ONCE + b"".join(map(sized, datagrams[1:]))] if is_bundled else datagrams[1:]
        )

        def track() -> None:
            first = time.perf_counter()
            for datagram in datagrams:
                last = time.perf_counter()
                tracker.sendto(datagram, relay)
            times.append((first, last))
            time.sleep(1 / 60)

        with repeating(track), repeating(page.recv):
            load = speak_to(sound, live)
        time.sleep(0.1)
    bones = [arrival for arrival, data in avatar.packets if b"/Bone/" in data]
    applies = [t for t, data in avatar.packets if b"/Apply" in data and b"/Ext/OK" not in data]
    firsts, lasts = np.array(times).T
    return list(bones[: len(times)] - firsts), list(applies[: len(times)] - lasts), load


def main() -> None:
    arguments(__doc__, corpus=False).parse_args()
    print(machine())
    bones, applies, load = all_at_once(is_bundled=False)
    spans = {
        "The relay adds to a bone": bones,
        "The relay adds to an `Apply`": applies,
        "A frame reaches VTube Studio after its OSC": behind_osc(),
    }
    rows = ([name, *np.percentile(1000 * np.array(s), [50, 99])] for name, s in spans.items())
    print_table(["Span, with all outputs", "Median, ms", "99th percentile, ms"], rows)
    loads = {
        "OSC alone": osc_alone(),
        "`synface play` instead, as a baseline": playing(),
        "All outputs; the tracker bundles its 52 shapes": all_at_once(is_bundled=True)[2],
        "All outputs; it sends a datagram for each": load,
    }
    print_table(["`synface live`", "% of a core"], loads.items())


if __name__ == "__main__":
    main()
