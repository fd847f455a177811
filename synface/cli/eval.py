"""`synface eval`."""

import argparse
import json
from pathlib import Path
from typing import Any

from synface.cli.options import add_recognizer, make_pipeline, number, warn
from synface.evaluation.label_files import read_clips
from synface.evaluation.trial import Degradation, read_sounds, run_trial


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "manifest",
        type=Path,
        help="as `synface align` writes it, or a folder of labelled recordings",
    )
    add("--telephone", action="store_true", help="at 8 kHz, through 300-3400 Hz and G.711")
    files: dict[str, Any] = {"type": Path, "nargs": "+", "default": [], "metavar": "FILE"}
    level: dict[str, Any] = {"type": number(float, -20, 60), "metavar": "DB"}
    add("--room", **files, help="impulse responses to speak through, in turn, or their folder")
    add("--drr", **level, help="the direct sound over the room; default: as measured")
    add("--music", **files, help="recordings to play behind the voice, the same")
    add("--music-snr", **level, help="the voice over the music; default: 10")
    add("--noise", **files, help="recordings to mix in, the same")
    add("--snr", **level, help="the voice over the noise; default: 10")
    add("--hypotheses", type=Path, metavar="FILE", help="also write each clip's phone changes")
    add_recognizer(parser)


def run(args: argparse.Namespace) -> None:
    pipeline = make_pipeline(args)
    clips = read_clips(args.manifest, pipeline.setup.visemes)
    for flag, level, needed, files in (
        ("--drr", args.drr, "--room", args.room),
        ("--music-snr", args.music_snr, "--music", args.music),
        ("--snr", args.snr, "--noise", args.noise),
    ):
        if level is not None and not files:
            warn(f"{flag} has no effect without {needed}")
    degradation = Degradation(
        rooms=read_sounds(args.room),
        drr_db=args.drr,
        music=read_sounds(args.music),
        music_snr_db=10 if args.music_snr is None else args.music_snr,
        noises=read_sounds(args.noise),
        snr_db=10 if args.snr is None else args.snr,
        telephone=args.telephone,
    )
    scores = run_trial(pipeline, clips, degradation, args.hypotheses)
    print(json.dumps({name: round(value, 2) for name, value in scores.items()}, indent=1))
