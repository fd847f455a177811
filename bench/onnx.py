"""Measures the ONNX export: its visemes, its weights against Python's, and its speed in Chromium.

    python -m bench.onnx CORPUS

The model is exported for 50 ms with the ARKit rig, and ONNX Runtime runs it on half of dev-clean,
on music and on noise. Then headless Chromium runs it for 30 s of audio, and shows each frame on the
example page's face.
"""

import tempfile
from pathlib import Path

import numpy as np
import onnxruntime

import synface
from bench.common import Clips, describe_machine, dev_clips, make_parser, print_table
from bench.hard_sounds import REST
from bench.surroundings import voiceless
from synface._support.arrays import Floats
from synface.animation.lips.rigs import load_rig
from synface.evaluation.metrics import count_visemes, summarise
from synface.evaluation.scoring import Scorer, score_clips
from synface.export.onnx.writer import write_onnx
from synface.pipeline.recognizer import pipeline_of
from synface.timebase import FRAME_RATE, HOP
from tests.harness.browser import Site, chromium, serve_cdn_locally

ARKIT = load_rig("arkit")
_JAW_OPEN = ARKIT.names.index("jawOpen")
_MOUTH_CLOSE = ARKIT.names.index("mouthClose")
_MOUTH_PRESS = ARKIT.names.index("mouthPressLeft")

_LATENCY_MS = 50
_DELAY_FRAMES = 4  # by which the outputs lag the audio at that latency
_BATCH_SIZE = 32  # sounds that are run side by side
_CLOSURE_SLACK_FRAMES = 2
_MAX_SHUT_GAP = 0.02  # of jawOpen - mouthClose
_MIN_OPEN_JAW = 0.05
# Warms up, and returns how many times real time the page runs 3000 frames of 10 ms.
_TIMING_SCRIPT = """async () => {
    const { loadNetwork, loadRuntime } = await import("/synface/web/client/listener.js");
    const bytes = await (await fetch("/synface.onnx")).arrayBuffer();
    const { step } = await loadNetwork(await loadRuntime(), bytes);
    const samples = Float32Array.from({ length: 160 }, () => Math.random() - 0.5);
    const face = document.querySelector("synface-face");
    for (let n = 0; n < 500; n++) await step(samples);
    const start = performance.now();
    for (let n = 0; n < 3000; n++) face.show(await step(samples));
    return 30000 / (performance.now() - start);
}"""


def outputs(path: Path, sounds: list[Floats], name: str) -> list[Floats]:
    """Run an ONNX file on 16 kHz sounds, 10 ms at a time.

    Returns:
        For each sound, the output called `name`, with a row for each 10 ms frame. The delay of a
        50 ms export is taken off.
    """
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(path, options)
    state_size = session.get_inputs()[1].shape[1]
    results = []
    for first in range(0, len(sounds), _BATCH_SIZE):
        batch = sounds[first : first + _BATCH_SIZE]
        frame_count = max(map(len, batch)) // HOP + _DELAY_FRAMES + 2
        audio = np.stack([np.pad(sound, (0, frame_count * HOP - len(sound))) for sound in batch])
        state = np.zeros((len(batch), state_size), np.float32)
        steps = []
        for block in np.split(audio, frame_count, axis=1):
            output, state = session.run([name, "next_state"], {"audio": block, "state": state})
            steps.append(output)
        by_sound = np.stack(steps[_DELAY_FRAMES:], axis=1)
        results += [rows[: len(sound) // HOP] for rows, sound in zip(by_sound, batch, strict=True)]
    return results


def against_python(path: Path, recognizer: synface.Recognizer, sounds: list[Floats]) -> list[float]:
    """Compare an ONNX file's ARKit weights with those that a recogniser gives in Python.

    Returns:
        The correlation of their jawOpen, and the percentage of Python's closures in or near which
        the file shuts the lips.
    """
    onnx_outputs = outputs(path, sounds, "weights")
    python_rows = []
    for rows, sound in zip(onnx_outputs, sounds, strict=True):
        stream = recognizer.lips(rig="arkit", fps=FRAME_RATE)
        frames = stream.push(sound).frames + stream.flush().frames
        python_rows += [list(frame.weights.values()) for frame in frames[: len(rows)]]
    onnx = np.vstack(onnx_outputs)
    python = np.array(python_rows)

    # mouthPress follows the pose's closure, so it tells a p, b or m from a mouth at rest.
    full_press = 0.99 * ARKIT.weights["mouthPressLeft"]["closure"]
    has_no_gap = onnx[:, _JAW_OPEN] - onnx[:, _MOUTH_CLOSE] < _MAX_SHUT_GAP
    is_shut = has_no_gap & (onnx[:, _MOUTH_PRESS] > 0.9 * full_press)
    edges = np.flatnonzero(np.diff(python[:, _MOUTH_PRESS] > full_press, prepend=0, append=0))
    is_matched = [
        is_shut[max(start - _CLOSURE_SLACK_FRAMES, 0) : end + _CLOSURE_SLACK_FRAMES].any()
        for start, end in edges.reshape(-1, 2)
    ]
    correlation = np.corrcoef(onnx[:, _JAW_OPEN], python[:, _JAW_OPEN])[0, 1]
    return [correlation, 100 * float(np.mean(is_matched))]


def viseme_accuracy(path: Path, scorer: Scorer, clips: Clips) -> float:
    """Return the accuracy of the ONNX file's likeliest viseme in each frame, in percent."""
    posteriors = outputs(path, [audio for _, audio in clips], "visemes")
    counts = []
    for (clip, _), rows in zip(clips, posteriors, strict=True):
        reference = scorer.visemes[scorer.reference_phones(clip)][: len(rows)]
        shown = rows.argmax(axis=1)[: len(reference)]
        counts.append(count_visemes(reference, shown, reference != REST))
    return summarise(np.sum(counts, axis=0))["viseme_accuracy"]


def speed_in_chromium(path: Path) -> float:
    """Return how many times real time a page runs the file, which must be named synface.onnx."""
    with chromium() as browser, Site(path.parent) as site:
        page = browser.new_page()
        serve_cdn_locally(page)
        page.goto(f"{site.origin}/examples/face.html")
        page.wait_for_selector("synface-face svg")
        return float(page.evaluate(_TIMING_SCRIPT))


def main() -> None:
    """Export the model to a temporary file, and print its measures."""
    args = make_parser(__doc__).parse_args()
    recognizer = synface.Recognizer(model=args.model)
    clips = dev_clips(args.corpus, "dev-clean", every=2)
    pipeline = pipeline_of(recognizer)
    setup = pipeline.setup
    print(describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "synface.onnx")
        write_onnx(setup.model, setup.detector.detector, setup.gate, _LATENCY_MS, path, ARKIT)
        correlation, shut_percent = against_python(path, recognizer, [audio for _, audio in clips])
        results: dict[str, object] = {
            "Visemes right": viseme_accuracy(path, Scorer(setup.visemes), clips),
            "The engine: the same": score_clips(pipeline, clips)["viseme_accuracy"],
            "`jawOpen` against Python's, correlation": f"{correlation:.3f}",
            "Python's closures that are shut, %": shut_percent,
        }
        for name, sounds in voiceless(args.corpus):
            is_open = np.vstack(outputs(path, sounds, "weights"))[:, _JAW_OPEN] > _MIN_OPEN_JAW
            results[f"{name}: frames with the jaw open, %"] = 100 * float(is_open.mean())
        results["In Chromium, one thread, times real time"] = speed_in_chromium(path)
    print_table(["Measure", "Result"], results.items())


if __name__ == "__main__":
    main()
