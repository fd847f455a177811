"""The WebSocket's speed, and Pipecat's timing.

Run it on an idle machine, with the `test` extra.
"""

import json
import time

import numpy as np
from loguru import logger
from pipecat.frames.frames import InterruptionFrame
from pipecat.tests.utils import SleepFrame
from websockets.sync.client import connect

import synface
from bench.common import arguments, dev_clips, machine, print_table, speech
from bench.hearing import Clips
from synface.audio.resampler import resample
from synface.integrations.pipecat import LipSync
from synface.timebase import HOP, SAMPLE_RATE
from tests.harness.agents import RATE, misplacements, run_agent, spoken
from tests.harness.processes import Server


def burst() -> float:
    """The median ms from sending 5 s at 24 kHz to `flushed`, with ARKit weights at 60 fps."""
    audio, times = (resample(speech(5), SAMPLE_RATE, RATE) * 32767).astype("<i2").tobytes(), []
    with (
        Server("websocket") as server,
        connect(f"ws://127.0.0.1:{server.port}/lips?rate={RATE}&rig=arkit", proxy=None) as client,
    ):
        for _ in range(15):
            start = time.perf_counter()
            client.send(audio)
            client.send('{"type": "flush"}')
            while json.loads(client.recv())["type"] != "flushed":
                pass
            times.append(time.perf_counter() - start)
    return 1000 * float(np.median(times))


def pipecat(recognizer: synface.Recognizer, clips: Clips) -> list[float]:
    """The greatest distance in ms over ten utterances, the fourth interrupted; and the drift."""
    cut = [
        audio[clip.phones[0].end * HOP :][: 40_000 + 777 * n]
        for n, (clip, audio) in enumerate(clips[:10])
    ]
    said = [(resample(audio, SAMPLE_RATE, RATE) * 32767).astype("<i2") for audio in cut]
    script = [frame for samples in said[:4] for frame in spoken(samples)]
    script += [
        SleepFrame(sum(map(len, said[:3])) / RATE + 1.2),
        InterruptionFrame(),
        SleepFrame(0.3),
    ]
    script += [frame for samples in said[4:] for frame in spoken(samples)]
    numbers, errors = np.array(misplacements(run_agent(LipSync(recognizer), script), said)).T
    drift = errors[numbers == 10].mean() - errors[numbers == 1].mean()
    return [1000 * np.abs(errors).max(), 1000 * drift]


def main() -> None:
    args = arguments(__doc__).parse_args()
    logger.remove()
    print(machine())
    recognizer, clips = synface.Recognizer(model=args.model), dev_clips(args.corpus, "dev-clean")
    farthest, drift = pipecat(recognizer, clips)
    rows = {
        "WebSocket: 5 s sent at once, to `flushed`, ms": burst(),
        "Pipecat: a message's greatest distance from its sound, ms": farthest,
        "Pipecat: drift over ten utterances, ms": drift,
    }
    print_table(["Measure", "Result"], rows.items())


if __name__ == "__main__":
    main()
