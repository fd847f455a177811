"""`synface eval`."""

import argparse
import json
from pathlib import Path

from synface.cli.options import add_recognizer, make_pipeline, number, warn
from synface.evaluation.label_files import read_clips
from synface.evaluation.trial import Degradation, run_trial


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "manifest",
        type=Path,
        help="as `synface align` writes it, or a folder of labelled recordings",
    )
    add("--telephone", action="store_true", help="at 8 kHz, through 300-3400 Hz and G.711")
    add("--noise", type=Path, nargs="+", metavar="FILE", help="recordings to mix in, in turn")
    add("--snr", type=number(float, -20, 60), metavar="DB", help="default: 10")
    add("--hypotheses", type=Path, metavar="FILE", help="also write each clip's phone changes")
    add_recognizer(parser)


def run(args: argparse.Namespace) -> None:
    pipeline = make_pipeline(args)
    clips = read_clips(args.manifest, pipeline.setup.visemes)
    if args.snr is not None and not args.noise:
        warn("--snr has no effect without --noise")
    degradation = Degradation(
        args.noise or (), 10 if args.snr is None else args.snr, args.telephone
    )
    scores = run_trial(pipeline, clips, degradation, args.hypotheses)
    print(json.dumps({name: round(value, 2) for name, value in scores.items()}, indent=1))
