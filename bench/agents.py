"""Measures what a voice agent sees: the WebSocket server's speed, and the timing in Pipecat.

    python -m bench.agents CORPUS

The server is sent 5 s of speech at once, and timed until it has answered all of it. Pipecat plays
ten utterances through a fake transport, with an interruption, and the time in each lip message is
compared with the sound that was then playing. Run it on an idle machine, with the `test` extra.
"""

import json
import time

import numpy as np
from loguru import logger
from pipecat.frames.frames import InterruptionFrame
from pipecat.tests.utils import SleepFrame
from websockets.sync.client import connect

import synface
from bench.common import (
    INT16_MAX,
    Clips,
    demo_speech,
    describe_machine,
    dev_clips,
    make_parser,
    print_table,
)
from synface._support.arrays import Floats, Shorts
from synface.audio.resampler import resample
from synface.integrations.pipecat import LipSync
from synface.timebase import HOP, SAMPLE_RATE
from tests.harness.agents import RATE, misplacements, run_agent, spoken
from tests.harness.processes import Server

_BURST_SECONDS = 5
_BURSTS = 15
_UTTERANCES = 10
_FIRST_UTTERANCE_SAMPLES = 40_000  # at 16 kHz
_LENGTH_STEP_SAMPLES = 777  # by which each is longer, so that they end at odd places in a block
_INTERRUPTED = 4  # the utterance, counted from 1
_INTERRUPTION_SECONDS = 1.2  # into that utterance
_PAUSE_SECONDS = 0.3  # after the interruption


def as_agent_audio(speech: Floats) -> Shorts:
    """Convert 16 kHz speech to what an agent's voice sends: int16 at 24 kHz."""
    return (resample(speech, SAMPLE_RATE, RATE) * INT16_MAX).astype("<i2")


def websocket_burst_ms() -> float:
    """Return the median time from sending a burst to `flushed`, with ARKit weights at 60 fps."""
    audio = as_agent_audio(demo_speech(_BURST_SECONDS)).tobytes()
    durations = []
    with (
        Server("websocket") as server,
        connect(f"ws://127.0.0.1:{server.port}/lips?rate={RATE}&rig=arkit", proxy=None) as client,
    ):
        for _ in range(_BURSTS):
            start = time.perf_counter()
            client.send(audio)
            client.send('{"type": "flush"}')
            while json.loads(client.recv())["type"] != "flushed":
                pass
            durations.append(time.perf_counter() - start)
    return 1000 * float(np.median(durations))


def pipecat_timing_ms(recognizer: synface.Recognizer, clips: Clips) -> tuple[float, float]:
    """Run an agent, and return two measures of its lip messages' timing errors.

    Returns:
        The largest error, and the drift: the last utterance's mean error less the first's.
    """
    utterances = []
    for number, (clip, audio) in enumerate(clips[:_UTTERANCES]):
        from_first_word = audio[clip.phones[0].end * HOP :]
        length = _FIRST_UTTERANCE_SAMPLES + _LENGTH_STEP_SAMPLES * number
        utterances.append(as_agent_audio(from_first_word[:length]))

    script = [frame for samples in utterances[:_INTERRUPTED] for frame in spoken(samples)]
    uninterrupted_seconds = sum(map(len, utterances[: _INTERRUPTED - 1])) / RATE
    script.append(SleepFrame(uninterrupted_seconds + _INTERRUPTION_SECONDS))
    script.append(InterruptionFrame())
    script.append(SleepFrame(_PAUSE_SECONDS))
    script += [frame for samples in utterances[_INTERRUPTED:] for frame in spoken(samples)]

    transport = run_agent(LipSync(recognizer), script)
    numbers, errors = np.array(misplacements(transport, utterances)).T
    drift = errors[numbers == _UTTERANCES].mean() - errors[numbers == 1].mean()
    return 1000 * np.abs(errors).max(), 1000 * drift


def main() -> None:
    """Print the machine and the three measures."""
    args = make_parser(__doc__).parse_args()
    logger.remove()  # Pipecat's log would be mixed with the table
    print(describe_machine())
    recognizer = synface.Recognizer(model=args.model)
    largest_error, drift = pipecat_timing_ms(recognizer, dev_clips(args.corpus, "dev-clean"))
    results = {
        "WebSocket: 5 s sent at once, to `flushed`, ms": websocket_burst_ms(),
        "Pipecat: a message's greatest distance from its sound, ms": largest_error,
        "Pipecat: drift over ten utterances, ms": drift,
    }
    print_table(["Measure", "Result"], results.items())


if __name__ == "__main__":
    main()
