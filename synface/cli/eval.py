"""`synface eval`."""

import argparse
import json
from pathlib import Path

import numpy as np
from tqdm import tqdm

from synface.atomic import replacing
from synface.cli.options import add_recognizer, make_recognizer, number
from synface.errors import SynfaceError
from synface.evaluation.conditions import LINE_RATE, by_telephone, in_noise
from synface.evaluation.metrics import summarise
from synface.evaluation.scoring import Scorer, recognise
from synface.manifest import read_manifest
from synface.recognition.resampler import resample
from synface.sources.files import AudioFile, read_speech
from synface.timebase import SAMPLE_RATE


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("manifest", type=Path, help="labelled clips, as `synface align` writes them")
    add("--telephone", action="store_true", help="at 8 kHz, through 300-3400 Hz and G.711")
    add("--noise", type=Path, nargs="+", metavar="FILE", help="recordings to mix in, in turn")
    add("--snr", type=number(float, -20, 60), default=10, metavar="DB", help="default: 10")
    add("--hypotheses", type=Path, metavar="FILE", help="also write each clip's phone changes")
    add_recognizer(parser)


def run(args: argparse.Namespace) -> None:
    clips = read_manifest(args.manifest)
    noises = [read_speech(path) for path in args.noise or ()]
    if not all(map(len, noises)):
        raise SynfaceError("a --noise file holds no sound")
    setup = make_recognizer(args)._setup
    scorer, counts, lines = Scorer(setup.visemes), [], []
    for seed, clip in enumerate(tqdm(clips, unit="clip", disable=None)):
        with AudioFile(clip.audio) as audio:
            samples, rate = audio.read(), audio.rate
        if noises or args.telephone:
            samples, rate = resample(samples, rate), SAMPLE_RATE
        if noises:
            samples = in_noise(samples, noises, args.snr, seed)
        if args.telephone:
            samples, rate = by_telephone(samples), LINE_RATE
        events = recognise(setup, samples, rate)
        counts.append(scorer.count_events(clip, events))
        if args.hypotheses:
            lines.append(
                json.dumps({"id": clip.id, "changes": [[e.time, e.phone] for e in events]})
            )
    scores = summarise(np.sum(counts, axis=0))
    print(json.dumps({name: round(value, 2) for name, value in scores.items()}, indent=1))
    if args.hypotheses:
        with replacing(args.hypotheses) as partial:
            partial.write_text("\n".join(lines) + "\n")
