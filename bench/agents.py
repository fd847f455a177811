"""The WebSocket's speed, Pipecat's timing, and the ONNX file's accuracy and speed.

Run it on an idle machine, with the `test` extra.
"""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import onnxruntime
from loguru import logger
from pipecat.frames.frames import InterruptionFrame
from pipecat.tests.utils import SleepFrame
from websockets.sync.client import connect

import synface
from bench.common import arguments, dev_clips, machine, print_table, speech
from bench.hearing import Clips
from synface.api.recognizer import pipeline_of
from synface.audio.resampler import resample
from synface.evaluation.metrics import count_visemes, summarise
from synface.evaluation.scoring import Scorer, score_clips
from synface.export.onnx import write_onnx
from synface.integrations.pipecat import LipSync
from synface.timebase import HOP, SAMPLE_RATE
from tools.agents import RATE, misplacements, run_agent, spoken
from tools.browser import chromium, serve_cdn_locally
from tools.harness import Server

_PAGE = Path(__file__).parents[1] / "examples/onnx.html"
_TIMED = """async () => {
    const samples = Float32Array.from({ length: 160 }, () => Math.random() - 0.5);
    for (let n = 0; n < 500; n++) await step(samples);
    const start = performance.now();
    for (let n = 0; n < 3000; n++) await step(samples);
    return 30000 / (performance.now() - start);
}"""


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


def onnx_accuracy(path: Path, scorer: Scorer, clips: Clips, delay: int = 4) -> float:
    """Of each frame's likeliest viseme."""
    session, counts = onnxruntime.InferenceSession(path), []
    for group in (clips[start : start + 32] for start in range(0, len(clips), 32)):
        length = (max(clip.frames for clip, _ in group) + delay + 3) * HOP
        audio = np.stack([np.pad(x[:length], (0, length - len(x[:length]))) for _, x in group])
        state, best = np.zeros((len(group), session.get_inputs()[1].shape[1]), np.float32), []
        for block in np.split(audio, length // HOP, axis=1):
            visemes, state = session.run(None, {"audio": block, "state": state})
            best.append(visemes.argmax(axis=1))
        for (clip, _), shown in zip(group, np.array(best[delay:]).T, strict=True):
            truth = scorer.visemes[scorer.truth(clip)]
            counts.append(count_visemes(truth, shown[: len(truth)].copy(), truth > 0))
    return summarise(np.sum(counts, axis=0))["viseme_accuracy"]


def onnx_in_chromium(path: Path) -> float:
    with chromium() as browser:
        serve_cdn_locally(page := browser.new_page())
        page.goto(_PAGE.as_uri())
        page.set_input_files("#model", path)
        page.get_by_text("Ready.").wait_for()
        return float(page.evaluate(_TIMED))


def main() -> None:
    args = arguments(__doc__).parse_args()
    logger.remove()
    print(machine())
    recognizer, clips = synface.Recognizer(model=args.model), dev_clips(args.corpus, "dev-clean")
    setup = pipeline_of(recognizer).setup
    with tempfile.TemporaryDirectory() as folder:
        write_onnx(setup.model, 50, path := Path(folder, "synface.onnx"))
        farthest, drift = pipecat(recognizer, clips)
        rows = {
            "WebSocket: 5 s sent at once, to `flushed`, ms": burst(),
            "Pipecat: a message's greatest distance from its sound, ms": farthest,
            "Pipecat: drift over ten utterances, ms": drift,
            "ONNX Runtime: viseme accuracy on dev-clean": onnx_accuracy(
                path, Scorer(setup.visemes), clips
            ),
            "The engine: the same": score_clips(pipeline_of(recognizer), clips)["viseme_accuracy"],
            "ONNX in Chromium, one thread, times real time": onnx_in_chromium(path),
        }
    print_table(["Measure", "Result"], rows.items())


if __name__ == "__main__":
    main()
