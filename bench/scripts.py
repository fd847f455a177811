"""Measures lips that follow a script, cues for drawn mouths, and the speed of `synface-rhubarb`.

    python -m bench.scripts CORPUS

Whole clips of dev-clean and dev-mic are recognised with no script, with their own, with another
clip's, and with one in which a fifth of the words are replaced at random from the whole set. Then
dev-clean is exported as Rhubarb cues, whose closures are scored. Last, the command is timed on
recordings of up to an hour.
"""

import itertools
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import psutil
import soundfile

import synface
from bench.common import Clips, TableRow, dev_clips, make_parser, print_table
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

_REST = VISEMES.index("sil")
_CLOSURE = VISEMES.index("PP")
_LONG_HOLD_SECONDS = 0.3
_CLOSED_SHAPE = "A"  # Rhubarb's shape for p, b and m
_WRONG_WORD_SHARE = 0.2
_OTHER_CLIP_OFFSET = 7  # "another clip" is this many further on
_LENGTH_ALLOWANCE = 1.02  # a timed recording is whole clips, and may be this much over its length
# The minutes of speech in each timed run, and whether it has a script.
_TIMED_RUNS = ((1, False), (1, True), (10, True), (60, True))


def score_with_scripts(pipeline: Pipeline, clips: Clips, scripts: Sequence[str]) -> list[float]:
    """Return the viseme accuracy and the closure F1 of clips, each guided by its English script."""
    scorer = Scorer(pipeline.setup.visemes)
    pronouncer = Pronouncer()
    is_english = True
    counts = []
    for (clip, audio), text in zip(clips, scripts, strict=True):
        engine = pipeline.engine(SAMPLE_RATE)
        if words := pronouncer.words(text):
            follower = ScriptFollower(pipeline.setup, Script(words, is_english))
            engine.follow(Guide(pipeline.setup, follower))
        stream = Stream(engine)
        counts.append(scorer.count_events(clip, stream.push(audio) + stream.flush()))
    scores = summarise(np.sum(counts, axis=0))
    return [scores["viseme_accuracy"], scores["closure_f1"]]


def make_scripts(clips: Clips) -> dict[str, list[str]]:
    """Return each kind of script by name, with a text for each clip."""
    transcripts = [[word for word, *_ in clip.words] for clip, _ in clips]
    all_words = [word for words in transcripts for word in words]
    rng = np.random.default_rng(0)

    def perhaps_replaced(word: str) -> str:
        return rng.choice(all_words) if rng.random() < _WRONG_WORD_SHARE else word

    true_texts = [" ".join(words) for words in transcripts]
    return {
        "none": [""] * len(clips),
        "the true one": true_texts,
        "another clip's": true_texts[_OTHER_CLIP_OFFSET:] + true_texts[:_OTHER_CLIP_OFFSET],
        "a fifth wrong": [" ".join(map(perhaps_replaced, words)) for words in transcripts],
    }


def script_rows(pipeline: Pipeline, clean: Clips, mic: Clips) -> Iterator[TableRow]:
    """Yield the scores of both sets with each kind of script."""
    clean_scripts = make_scripts(clean)
    mic_scripts = make_scripts(mic)
    for kind in clean_scripts:
        on_clean = score_with_scripts(pipeline, clean, clean_scripts[kind])
        on_mic = score_with_scripts(pipeline, mic, mic_scripts[kind])
        yield [kind, *on_clean, *on_mic]


def cue_row(clips: Clips, model: Path | None) -> TableRow:
    """Return exported cues' closure F1, their number a second of speech, and how B is held."""
    config = Config(latency_ms=None, model=str(model) if model else None)
    exporter = Exporter(config, ExportOptions("tsv"), Pipeline)
    scorer = Scorer(exporter.pipeline.setup.visemes)
    counts = []
    cue_count = 0
    holds = []  # the seconds of each cue of shape B
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cues")
        for clip, _ in clips:
            with AudioFile(clip.audio) as audio:
                exporter.export(audio, path, None, _ignore_progress)
            cues = [line.split() for line in path.read_text().splitlines()]
            cue_count += len(cues) - 1  # the last line only marks the end
            holds += [float(b[0]) - float(a[0]) for a, b in itertools.pairwise(cues) if a[1] == "B"]
            closures = (
                (float(start), _CLOSURE if shape == _CLOSED_SHAPE else _REST)
                for start, shape in cues
            )
            reference = scorer.visemes[scorer.reference_phones(clip)]
            shown = label_frames(closures, len(reference), _REST)
            counts.append(count_visemes(reference, shown, reference != _REST))
    totals = np.sum(counts, axis=0)
    speech_seconds = totals[SPEECH] / FRAME_RATE
    long_holds = sum(hold > _LONG_HOLD_SECONDS for hold in holds)
    return [
        summarise(totals)["closure_f1"],
        cue_count / speech_seconds,
        100 * sum(holds) / speech_seconds,
        60 * long_holds / speech_seconds,
        f"{max(holds):.2f}",
    ]


def speed_row(clips: Clips, minutes: int, with_script: bool) -> TableRow:
    """Return the time and peak memory of `synface-rhubarb` on one long recording.

    Raises:
        RuntimeError: The command failed.
    """
    chosen = _repeat_to_length(clips, minutes)
    with tempfile.TemporaryDirectory() as folder:
        recording = f"{folder}/a.wav"
        script = f"{folder}/a.txt"
        soundfile.write(recording, np.concatenate([audio for _, audio in chosen]), SAMPLE_RATE)
        Path(script).write_text(" ".join(word for clip, _ in chosen for word, *_ in clip.words))
        command = [sys.executable, "-m", "synface.cli.rhubarb", "-q", "-o", f"{folder}/a.tsv"]
        if with_script:
            command += ["-d", script]
        command.append(recording)
        peak_bytes = 0
        start = time.perf_counter()
        process = psutil.Popen(command)
        while process.poll() is None:
            peak_bytes = max(peak_bytes, process.memory_info().rss)
            time.sleep(0.02)
        if process.returncode:
            raise RuntimeError(f"it failed with {process.returncode}")
    seconds = time.perf_counter() - start
    return [minutes, "yes" if with_script else "no", seconds, round(peak_bytes / 1e6)]


def _repeat_to_length(clips: Clips, minutes: int) -> Clips:
    """Return the clips in order, over and over, for as long as they fit in about `minutes`."""
    max_samples = 60 * minutes * SAMPLE_RATE * _LENGTH_ALLOWANCE
    chosen = []
    sample_count = 0
    for clip, audio in itertools.cycle(clips):
        sample_count += len(audio)
        if sample_count > max_samples:
            break
        chosen.append((clip, audio))
    return chosen


def _ignore_progress(_seconds: float) -> None:
    pass


def main() -> None:
    """Print the tables of scripts, of cues and of speed."""
    args = make_parser(__doc__).parse_args()
    pipeline = pipeline_of(synface.Recognizer(None, model=args.model))
    clean = dev_clips(args.corpus, "dev-clean")
    mic = dev_clips(args.corpus, "dev-mic")
    header = ["Script", "dev-clean: viseme accuracy", "Closure F1", "dev-mic", "Closure F1"]
    print_table(header, script_rows(pipeline, clean, mic))
    header = ["Rhubarb cues: closure F1", "Cues a second of speech", "B, % of speech"]
    header += [f"Holds of B over {_LONG_HOLD_SECONDS} s, a minute", "The longest, s"]
    print_table(header, [cue_row(clean, args.model)])
    rows = (speed_row(clean, minutes, with_script) for minutes, with_script in _TIMED_RUNS)
    print_table(["Minutes of speech", "Script", "Seconds, start to exit", "MB, at most"], rows)


if __name__ == "__main__":
    main()
