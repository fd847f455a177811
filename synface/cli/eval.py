"""`synface eval`."""

import argparse
import json
from pathlib import Path

from synface.cli.options import add_recognizer, make_pipeline, number
from synface.evaluation.manifest import read_manifest
from synface.evaluation.trial import Degradation, run_trial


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
    degradation = Degradation(args.noise or (), args.snr, args.telephone)
    scores = run_trial(make_pipeline(args), clips, degradation, args.hypotheses)
    print(json.dumps({name: round(value, 2) for name, value in scores.items()}, indent=1))
