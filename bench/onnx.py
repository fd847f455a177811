"""The ONNX file: its visemes, its weights against Python's, and its speed in Chromium."""

import tempfile
from pathlib import Path

import numpy as np
import onnxruntime

import synface
from bench.common import arguments, dev_clips, machine, print_table
from bench.hearing import Clips
from bench.surroundings import voiceless
from synface._support.arrays import Floats
from synface.animation.lips.rigs import load_rig
from synface.evaluation.metrics import count_visemes, summarise
from synface.evaluation.scoring import Scorer, score_clips
from synface.export.onnx.writer import write_onnx
from synface.pipeline.recognizer import pipeline_of
from synface.timebase import FRAME_RATE, HOP
from tests.harness.browser import Site, chromium, serve_cdn_locally

DELAY, _NEAR, _SHUT, _MOVING = 4, 2, 0.02, 0.05  # frames, frames, and two values of jawOpen
ARKIT = load_rig("arkit")
JAW, CLOSE, PRESS = map(ARKIT.names.index, ("jawOpen", "mouthClose", "mouthPressLeft"))
_TIMED = """async () => {
    const { loadNetwork } = await import("/synface/web/client/listener.js");
    const { step } = await loadNetwork(await (await fetch("/synface.onnx")).arrayBuffer());
    const samples = Float32Array.from({ length: 160 }, () => Math.random() - 0.5);
    const face = document.querySelector("synface-face");
    for (let n = 0; n < 500; n++) await step(samples);
    const start = performance.now();
    for (let n = 0; n < 3000; n++) face.show(await step(samples));
    return 30000 / (performance.now() - start);
}"""


def outputs(path: Path, sounds: list[Floats], name: str) -> list[Floats]:
    """For each sound, a row for each of its frames."""
    (options := onnxruntime.SessionOptions()).intra_op_num_threads = 1
    session, found = onnxruntime.InferenceSession(path, options), []
    for group in (sounds[start : start + 32] for start in range(0, len(sounds), 32)):
        frames = max(map(len, group)) // HOP + DELAY + 2
        audio = np.stack([np.pad(x, (0, frames * HOP - len(x))) for x in group])
        state, rows = np.zeros((len(group), session.get_inputs()[1].shape[1]), np.float32), []
        for block in np.split(audio, frames, axis=1):
            row, state = session.run([name, "next_state"], {"audio": block, "state": state})
            rows.append(row)
        shown = np.stack(rows[DELAY:], 1)
        found += [own[: len(x) // HOP] for own, x in zip(shown, group, strict=True)]
    return found


def against_python(path: Path, recognizer: synface.Recognizer, sounds: list[Floats]) -> list[float]:
    """The correlation of jawOpen, and the percent of Python's closures that are shut."""
    own, theirs = outputs(path, sounds, "weights"), []
    for rows, sound in zip(own, sounds, strict=True):
        stream = recognizer.lips(rig="arkit", fps=FRAME_RATE)
        frames = (stream.push(sound).frames + stream.flush().frames)[: len(rows)]
        theirs += [list(frame.weights.values()) for frame in frames]
    ours, python = np.vstack(own), np.array(theirs)
    full = 0.99 * ARKIT.weights["mouthPressLeft"]["closure"]
    is_shut = (ours[:, JAW] - ours[:, CLOSE] < _SHUT) & (ours[:, PRESS] > 0.9 * full)
    runs = np.flatnonzero(np.diff(python[:, PRESS] > full, prepend=0, append=0)).reshape(-1, 2)
    met = [is_shut[max(start - _NEAR, 0) : end + _NEAR].any() for start, end in runs]
    return [np.corrcoef(ours[:, JAW], python[:, JAW])[0, 1], 100 * float(np.mean(met))]


def accuracy(path: Path, scorer: Scorer, clips: Clips) -> float:
    """Of each frame's likeliest viseme."""
    counts, found = [], outputs(path, [sound for _, sound in clips], "visemes")
    for (clip, _), rows in zip(clips, found, strict=True):
        truth = scorer.visemes[scorer.truth(clip)][: len(rows)]
        counts.append(count_visemes(truth, rows.argmax(axis=1)[: len(truth)], truth > 0))
    return summarise(np.sum(counts, axis=0))["viseme_accuracy"]


def in_chromium(path: Path) -> float:
    with chromium() as browser, Site(path.parent) as site:
        serve_cdn_locally(page := browser.new_page())
        page.goto(f"{site.origin}/examples/face.html")
        page.wait_for_selector("synface-face svg")
        return float(page.evaluate(_TIMED))


def main() -> None:
    args = arguments(__doc__).parse_args()
    recognizer, clips = synface.Recognizer(model=args.model), dev_clips(args.corpus, "dev-clean", 2)
    pipeline = pipeline_of(recognizer)
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        setup, path = pipeline.setup, Path(folder, "synface.onnx")
        write_onnx(setup.model, setup.detector.detector, setup.gate, 50, path, ARKIT)
        correlation, shut = against_python(path, recognizer, [sound for _, sound in clips])
        rows: dict[str, object] = {
            "Visemes right": accuracy(path, Scorer(pipeline.setup.visemes), clips),
            "The engine: the same": score_clips(pipeline, clips)["viseme_accuracy"],
            "`jawOpen` against Python's, correlation": f"{correlation:.3f}",
            "Python's closures that are shut, %": shut,
        }
        for name, sounds in voiceless(args.corpus):
            moving = np.vstack(outputs(path, sounds, "weights"))[:, JAW] > _MOVING
            rows[f"{name}: frames with the jaw open, %"] = 100 * float(moving.mean())
        rows["In Chromium, one thread, times real time"] = in_chromium(path)
    print_table(["Measure", "Result"], rows.items())


if __name__ == "__main__":
    main()
