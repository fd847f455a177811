"""`synface serve rtp` on loopback: accuracy through it, calls on one core, and its memory.

The server is held to one core, and the senders use another. Run it on an idle machine.
"""

import socket
import time
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import psutil

import synface
from bench.common import arguments, dev_clips, machine, print_table, speech
from bench.rivals import run_pocketsphinx
from synface.evaluation.conditions import telephone_payload
from synface.evaluation.manifest import Clip
from synface.evaluation.metrics import summarise
from synface.evaluation.scoring import Scorer
from synface.pipeline.recognizer import pipeline_of
from tests.harness.processes import Receiver, Server, wait_for
from tests.harness.senders import cut, rtp_packet

_PACKET, _AT_ONCE = 0.02, 50
_MEMORY = "process_resident_memory_bytes"
Timed = tuple[float, bytes]


def start_server(receiver: Receiver, *options: object) -> Server:
    server = Server(
        "rtp",
        "--osc",
        receiver.target,
        "--tag-calls",
        "--idle-timeout",
        1,
        "--max-calls",
        1000,
        *options,
    )
    own, served = psutil.Process(), psutil.Process(server.popen.pid)
    if hasattr(own, "cpu_affinity") and len(cores := list(range(psutil.cpu_count() or 1))) > 1:
        served.cpu_affinity(cores[-1:])
        own.cpu_affinity(cores[:-1])
    return server


def call(
    ssrc: int, payload: bytes, start: float, loss: float = 0.0, jitter: float = 0.0
) -> Iterator[Timed]:
    """A call's packets, each delayed by up to twice `jitter`. The first is never lost."""
    rng = np.random.default_rng(ssrc)
    for n, piece in enumerate(cut(payload)):
        if n == 0 or rng.random() >= loss:
            yield (
                start + n * _PACKET + rng.uniform(0, 2 * jitter),
                rtp_packet(n, 160 * n, piece, ssrc),
            )


def send(server: Server, packets: Iterable[Timed]) -> None:
    ordered = sorted(packets)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        origin = time.perf_counter()
        for when, packet in ordered:
            if (early := origin + when - time.perf_counter()) > 0:
                time.sleep(early)
            sender.sendto(packet, server.address)


def settle(server: Server) -> dict[str, float]:
    wait_for(lambda: not server.metrics()["calls_active"], "the calls to end")
    return server.metrics()


def accuracy(
    clips: Sequence[tuple[Clip, bytes]], loss: float, jitter: float, *options: object
) -> float:
    """Each clip is a call in real time, scored from the OSC that comes out."""
    lanes, packets = np.linspace(0, 1, _AT_ONCE), list[Timed]()
    for ssrc, (_, payload) in sorted(enumerate(clips), key=lambda pair: -len(pair[1][1])):
        packets += call(ssrc, payload, lanes.min(), loss, jitter)
        lanes[lanes.argmin()] += len(payload) / 8000
    with (
        Receiver(b"/synface/phone") as receiver,
        start_server(receiver, "--fps", 1, *options) as server,
    ):
        send(server, packets)
        settle(server)
    scorer = Scorer(pipeline_of(synface.Recognizer()).setup.visemes)
    counts = [
        scorer.count(clip, receiver.changes(f"/call/{ssrc:08x}/synface/phone"))
        for ssrc, (clip, _) in enumerate(clips)
    ]
    return summarise(np.sum(counts, axis=0))["viseme_accuracy"]


def baseline() -> float:
    """The seconds of audio that PocketSphinx's phone loop does for each CPU second."""
    visemes = pipeline_of(synface.Recognizer()).setup.visemes
    return 20 / min(heard.seconds for heard in run_pocketsphinx([speech(20)] * 3, visemes))


def load(calls: int, sphinx: float, seconds: int = 20) -> list[object]:
    payload = telephone_payload(speech(seconds))
    packets = [
        p
        for n in range(calls)
        for p in call(n, payload[n * 800 :] + payload[: n * 800], n / calls * 0.52)
    ]
    with Receiver(b"/synface/call") as receiver, start_server(receiver) as server:
        before = server.metrics()
        send(server, packets)
        during, after = server.metrics(), settle(server)
    prompt = after['packet_seconds_bucket{le="0.02"}']
    spent = during["process_cpu_seconds_total"] - before["process_cpu_seconds_total"]
    return [
        calls,
        len(packets) - round(after["packet_seconds_count"]),
        f"{100 * prompt / len(packets):.2f}",
        round(100 * spent / seconds),
        during["audio_seconds_total"] / spent / sphinx,
        f"{(during[_MEMORY] - before[_MEMORY]) / calls / 1e6:.2f}",
    ]


def churn() -> list[float]:
    """The server's memory in MB after 200, 600 and 1,000 short calls."""
    payload, sizes = telephone_payload(speech(1))[3200:6400], []
    with Receiver(b"/synface/call") as receiver, start_server(receiver) as server:
        for first, end in ((0, 200), (200, 600), (600, 1000)):
            send(
                server,
                (p for n in range(first, end) for p in call(n, payload, (n - first) * 0.0125)),
            )
            metrics = settle(server)
            sizes.append(metrics[_MEMORY] / 1e6)
    return [round(metrics["calls_total"]), *sizes]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--calls", type=int, nargs="+", default=[50, 100, 125, 150, 200, 300])
    parser.add_argument("--only-load", action="store_true")
    args = parser.parse_args()
    print(machine())
    header = [
        "Calls at once",
        "Packets dropped",
        "Handled within 20 ms, %",
        "One core, %",
        "Audio for each CPU second, times PocketSphinx",
        "MB a call",
    ]
    print_table(header, (load(calls, baseline()) for calls in args.calls))
    if args.only_load:
        return
    print_table(["Calls come and gone", "MB after 200", "After 600", "After 1,000"], [churn()])
    clips = [
        (clip, telephone_payload(audio)) for clip, audio in dev_clips(args.corpus, "dev-clean")
    ]
    model = ["--model", args.model] if args.model else []
    networks = {"clean": (0, 0), "5% loss, ±20 ms of jitter": (0.05, 0.02)}
    print_table(
        ["dev-clean by telephone, over RTP", "Viseme accuracy"],
        ([name, accuracy(clips, *n, *model)] for name, n in networks.items()),
    )


if __name__ == "__main__":
    main()
