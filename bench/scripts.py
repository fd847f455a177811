"""Lips that follow a script, right or wrong; cues for drawn mouths; the speed of `synface-rhubarb`.

In a fifth of the words, a random word of another clip takes the place of the spoken one.
"""

import itertools
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil
import soundfile

import synface
from bench.common import arguments, dev_clips, print_table
from bench.hearing import Clips
from synface.audio.files import AudioFile
from synface.evaluation.metrics import SPEECH, count_visemes, label_frames, summarise
from synface.evaluation.scoring import Scorer
from synface.export.exporter import Exporter, ExportOptions
from synface.language.pronouncer import Pronouncer
from synface.language.script import Script
from synface.phones import VISEMES
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.guide import Guide
from synface.recognition.script_follower import ScriptFollower
from synface.recognition.stream import Stream
from synface.timebase import FRAME_RATE, SAMPLE_RATE


def scripted(pipeline: Pipeline, clips: Clips, texts: Sequence[str]) -> list[float]:
    scorer, pronouncer, counts = Scorer(pipeline.setup.visemes), Pronouncer(), []
    for (clip, speech), text in zip(clips, texts, strict=True):
        engine = pipeline.engine(SAMPLE_RATE)
        if words := pronouncer.words(text):
            engine.follow(
                Guide(pipeline.setup, ScriptFollower(pipeline.setup, Script(words, True)))
            )
        stream = Stream(engine)
        counts.append(scorer.count_events(clip, stream.push(speech) + stream.flush()))
    scores = summarise(np.sum(counts, axis=0))
    return [scores["viseme_accuracy"], scores["closure_f1"]]


def scripts(clips: Clips) -> dict[str, list[str]]:
    rng, said = np.random.default_rng(0), [[word for word, *_ in clip.words] for clip, _ in clips]
    everything = [word for words in said for word in words]
    spoilt: list[list[str]] = [
        [rng.choice(everything) if rng.random() < 0.2 else w for w in words] for words in said
    ]
    kinds: dict[str, list[list[str]]] = {
        "none": [[] for _ in said],
        "the true one": said,
        "another clip's": said[7:] + said[:7],
        "a fifth wrong": spoilt,
    }
    return {name: [" ".join(words) for words in texts] for name, texts in kinds.items()}


def cues(clips: Clips, model: Path | None) -> list[float]:
    """Closure F1, and cues for each second of labelled speech."""
    config = Config(latency_ms=None, model=str(model) if model else None)
    exporter, counts, total = Exporter(config, ExportOptions("tsv"), Pipeline), [], 0
    scorer = Scorer(exporter.pipeline.setup.visemes)
    with tempfile.TemporaryDirectory() as folder:
        for clip, _ in clips:
            with AudioFile(clip.audio) as audio:
                exporter.export(audio, path := Path(folder, "cues"), None, float)
            rows = [line.split() for line in path.read_text().splitlines()]
            shut = ((float(time), VISEMES.index("PP") * (shape == "A")) for time, shape in rows)
            truth, total = scorer.visemes[scorer.truth(clip)], total + len(rows) - 1
            counts.append(count_visemes(truth, label_frames(shut, len(truth), 0), truth > 0))
    whole = np.sum(counts, axis=0)
    return [summarise(whole)["closure_f1"], total * FRAME_RATE / whole[SPEECH]]


def timed(clips: Clips, minutes: int, with_script: bool) -> list[object]:
    """The clips in a row, as often as it takes."""
    chosen, samples = [], 0
    for pair in itertools.cycle(clips):
        if (samples := samples + len(pair[1])) > 60 * minutes * SAMPLE_RATE * 1.02:
            break
        chosen.append(pair)
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(f"{folder}/a.wav", np.concatenate([x for _, x in chosen]), SAMPLE_RATE)
        Path(folder, "a.txt").write_text(" ".join(w for clip, _ in chosen for w, *_ in clip.words))
        command = [sys.executable, "-m", "synface.cli.rhubarb", "-q", "-o", f"{folder}/a.tsv"]
        command += ["-d", f"{folder}/a.txt"] * with_script + [f"{folder}/a.wav"]
        start, process, most = time.perf_counter(), psutil.Popen(command), 0
        while process.poll() is None:
            most = max(most, process.memory_info().rss)
            time.sleep(0.02)
        if process.returncode:
            raise RuntimeError(f"it failed with {process.returncode}")
    return [minutes, "yes" if with_script else "no", time.perf_counter() - start, round(most / 1e6)]


def main() -> None:
    args = arguments(__doc__).parse_args()
    pipeline = pipeline_of(synface.Recognizer(None, model=args.model))
    clean, mic = (dev_clips(args.corpus, name) for name in ("dev-clean", "dev-mic"))
    rows = (
        [name, *scripted(pipeline, clean, texts), *scripted(pipeline, mic, scripts(mic)[name])]
        for name, texts in scripts(clean).items()
    )
    print_table(
        ["Script", "dev-clean: viseme accuracy", "Closure F1", "dev-mic", "Closure F1"], rows
    )
    print_table(["Rhubarb cues: closure F1", "Cues a second of speech"], [cues(clean, args.model)])
    runs = (timed(clean, *run) for run in ((1, False), (1, True), (10, True), (60, True)))
    print_table(["Minutes of speech", "Script", "Seconds, start to exit", "MB, at most"], runs)


if __name__ == "__main__":
    main()
