"""Measures `synface serve rtp`: the calls that one core holds, its memory, and its accuracy.

    python -m bench.calls CORPUS

Calls of 20 ms mu-law packets are sent in real time over loopback. The server is held to one core,
and the senders use the others. Load and memory are read from the server's own metrics. For the
accuracy, each clip of dev-clean is a call, which is scored from the OSC that comes out. Run it on
an idle machine.
"""

import socket
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np
import psutil

import synface
from bench.common import (
    TableRow,
    demo_speech,
    describe_machine,
    dev_clips,
    make_parser,
    print_table,
    room_tone,
)
from bench.peer_runners import run_pocketsphinx
from synface.evaluation.conditions import LINE_RATE, telephone_payload
from synface.evaluation.manifest import Clip
from synface.evaluation.metrics import summarise
from synface.evaluation.scoring import Scorer
from synface.pipeline.recognizer import pipeline_of
from synface.timebase import SAMPLE_RATE
from tests.harness.processes import Receiver, Server, wait_for
from tests.harness.senders import cut, rtp_packet

_PACKET_SECONDS = 0.02
_PACKET_SAMPLES = 160  # mu-law has one byte a sample
_MEMORY_METRIC = "process_resident_memory_bytes"
_CPU_METRIC = "process_cpu_seconds_total"
_SCORED_CALLS_AT_ONCE = 50
_LOAD_SECONDS = 20  # the length of each call in the load test
_LOAD_RAMP_SECONDS = 0.52  # over which those calls start
_TURN_SECONDS = 5
_CHURN_TOTALS = (200, 600, 1000)  # the calls so far at which memory is read
_CHURN_INTERVAL_SECONDS = 0.0125  # between the starts of those calls
_POCKETSPHINX_SECONDS = 20  # of speech, for the baseline
# Each network's share of lost packets, and its jitter in seconds.
_NETWORKS = {"clean": (0, 0), "5% loss, ±20 ms of jitter": (0.05, 0.02)}

ScheduledPacket = tuple[float, bytes]  # the seconds from the start at which to send it, and itself


def start_server(receiver: Receiver, *options: object) -> Server:
    """Start a server that sends its OSC to `receiver`, on a core of its own if that can be set."""
    output = ("--osc", receiver.target, "--tag-calls")
    limits = ("--idle-timeout", 1, "--max-calls", 1000)
    server = Server("rtp", *output, *limits, *options)
    this_process = psutil.Process()
    server_process = psutil.Process(server.popen.pid)
    cores = list(range(psutil.cpu_count() or 1))
    if hasattr(this_process, "cpu_affinity") and len(cores) > 1:
        server_process.cpu_affinity(cores[-1:])
        this_process.cpu_affinity(cores[:-1])
    return server


def call_packets(
    ssrc: int, payload: bytes, start: float, loss: float = 0.0, jitter: float = 0.0
) -> Iterator[ScheduledPacket]:
    """Yield one call's RTP packets.

    Args:
        ssrc: The call's identifier, which also seeds its losses and delays.
        payload: Its mu-law audio.
        start: When it begins, in seconds.
        loss: The probability that a packet is lost. The first never is.
        jitter: Each packet is delayed by up to twice this many seconds.
    """
    rng = np.random.default_rng(ssrc)
    for number, piece in enumerate(cut(payload)):
        if number == 0 or rng.random() >= loss:
            send_time = start + number * _PACKET_SECONDS + rng.uniform(0, 2 * jitter)
            yield send_time, rtp_packet(number, _PACKET_SAMPLES * number, piece, ssrc)


def send_in_real_time(server: Server, packets: Iterable[ScheduledPacket]) -> None:
    """Send each packet at its time, counted from now."""
    ordered = sorted(packets)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        origin = time.perf_counter()
        for send_time, packet in ordered:
            wait = origin + send_time - time.perf_counter()
            if wait > 0:
                time.sleep(wait)
            sender.sendto(packet, server.address)


def metrics_when_idle(server: Server) -> dict[str, float]:
    """Wait until all calls have ended, and return the server's metrics."""
    wait_for(lambda: not server.metrics()["calls_active"], "the calls to end")
    return server.metrics()


def viseme_accuracy(
    clips: Sequence[tuple[Clip, bytes]], loss: float, jitter: float, *options: object
) -> float:
    """Send each clip's mu-law audio as a call, and score the phones in the OSC that comes out.

    `loss` and `jitter` are as for `call_packets`, and `options` go to the server.
    """
    # The longest calls go first, each on the line that is free soonest.
    free_times = np.linspace(0, 1, _SCORED_CALLS_AT_ONCE)
    payloads = {ssrc: payload for ssrc, (_, payload) in enumerate(clips)}
    packets: list[ScheduledPacket] = []
    for ssrc in sorted(payloads, key=lambda ssrc: -len(payloads[ssrc])):
        line = free_times.argmin()
        packets += call_packets(ssrc, payloads[ssrc], free_times[line], loss, jitter)
        free_times[line] += len(payloads[ssrc]) / LINE_RATE
    with (
        Receiver(b"/synface/phone") as receiver,
        start_server(receiver, "--fps", 1, *options) as server,
    ):
        send_in_real_time(server, packets)
        metrics_when_idle(server)
    scorer = Scorer(pipeline_of(synface.Recognizer()).setup.visemes)
    counts = [
        scorer.count(clip, receiver.changes(f"/call/{ssrc:08x}/synface/phone"))
        for ssrc, (clip, _) in enumerate(clips)
    ]
    return summarise(np.sum(counts, axis=0))["viseme_accuracy"]


def pocketsphinx_speed() -> float:
    """Return how many times real time PocketSphinx's phone loop runs, at the best of three."""
    visemes = pipeline_of(synface.Recognizer()).setup.visemes
    runs = run_pocketsphinx([demo_speech(_POCKETSPHINX_SECONDS)] * 3, visemes)
    return _POCKETSPHINX_SECONDS / min(run.seconds for run in runs)


def load_row(calls: int, takes_turns: bool) -> TableRow:
    """Run this many calls at once, and return how the server kept up and what it used.

    With `takes_turns`, each caller speaks for five seconds, and is then silent for as long.
    """
    baseline_speed = pocketsphinx_speed()
    audio = demo_speech(_LOAD_SECONDS)
    if takes_turns:
        is_talking = np.arange(len(audio)) // (_TURN_SECONDS * SAMPLE_RATE) % 2 == 0
        audio = audio * is_talking + room_tone(_LOAD_SECONDS)
    payload = telephone_payload(audio)
    packets: list[ScheduledPacket] = []
    for ssrc in range(calls):
        offset = ssrc * len(payload) // calls  # so that each is at another place in the speech
        rotated = payload[offset:] + payload[:offset]
        packets += call_packets(ssrc, rotated, start=ssrc / calls * _LOAD_RAMP_SECONDS)
    with Receiver(b"/synface/call") as receiver, start_server(receiver) as server:
        before = server.metrics()
        send_in_real_time(server, packets)
        during = server.metrics()
        after = metrics_when_idle(server)
    dropped = len(packets) - round(after["packet_seconds_count"])
    on_time = after['packet_seconds_bucket{le="0.02"}']
    cpu_seconds = during[_CPU_METRIC] - before[_CPU_METRIC]
    megabytes_per_call = (during[_MEMORY_METRIC] - before[_MEMORY_METRIC]) / calls / 1e6
    return [
        calls,
        "half the time" if takes_turns else "throughout",
        dropped,
        f"{100 * on_time / len(packets):.2f}",
        round(100 * cpu_seconds / _LOAD_SECONDS),
        during["audio_seconds_total"] / cpu_seconds / baseline_speed,
        f"{megabytes_per_call:.2f}",
    ]


def churn_row() -> TableRow:
    """Run many short calls, and return their count and the server's MB at each `_CHURN_TOTALS`."""
    payload = telephone_payload(demo_speech(1))[3200:6400]  # 0.4 s
    megabytes = []
    with Receiver(b"/synface/call") as receiver, start_server(receiver) as server:
        for first, end in pairwise((0, *_CHURN_TOTALS)):
            packets: list[ScheduledPacket] = []
            for ssrc in range(first, end):
                packets += call_packets(ssrc, payload, (ssrc - first) * _CHURN_INTERVAL_SECONDS)
            send_in_real_time(server, packets)
            metrics = metrics_when_idle(server)
            megabytes.append(metrics[_MEMORY_METRIC] / 1e6)
    return [round(metrics["calls_total"]), *megabytes]


def main() -> None:
    """Print the tables of load, of memory and of accuracy."""
    parser = make_parser(__doc__)
    parser.add_argument(
        "--calls",
        type=int,
        nargs="+",
        default=[50, 75, 100, 125, 150],
        help="the numbers of calls at once to try",
    )
    parser.add_argument("--only-load", action="store_true", help="stop after the first table")
    args = parser.parse_args()
    print(describe_machine())
    header = [
        "Calls at once",
        "Speech",
        "Packets dropped",
        "Handled within 20 ms, %",
        "One core, %",
        "Audio for each CPU second, times PocketSphinx",
        "MB a call",
    ]
    print_table(header, (load_row(n, turns) for turns in (False, True) for n in args.calls))
    if args.only_load:
        return
    print_table(["Calls come and gone", "MB after 200", "After 600", "After 1,000"], [churn_row()])
    clean = dev_clips(args.corpus, "dev-clean")
    clips = [(clip, telephone_payload(audio)) for clip, audio in clean]
    options = ["--model", args.model] if args.model else []
    rows = (
        [name, viseme_accuracy(clips, loss, jitter, *options)]
        for name, (loss, jitter) in _NETWORKS.items()
    )
    print_table(["dev-clean by telephone, over RTP", "Viseme accuracy"], rows)


if __name__ == "__main__":
    main()
