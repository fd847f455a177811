"""`synface eval` scores a model on labelled speech, which it can first degrade."""

import argparse
import json
from pathlib import Path

from synface.cli.argument_types import number
from synface.cli.options import add_recognition_options, make_pipeline, warn
from synface.evaluation.label_files import read_clips
from synface.evaluation.trial import Degradation, read_sounds, run_trial

_DEFAULT_SNR_DB = 10


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""

    def add_sounds(flag: str, summary: str) -> None:
        parser.add_argument(
            flag,
            type=Path,
            nargs="+",
            default=[],
            metavar="FILE",
            help=f"{summary}, using each in turn; a folder stands for its files",
        )

    def add_ratio(flag: str, summary: str) -> None:
        parser.add_argument(flag, type=number(float, -20, 60), metavar="DB", help=summary)

    parser.add_argument(
        "manifest",
        type=Path,
        help="the speech: a manifest as `synface align` writes, or a folder of labelled recordings",
    )
    parser.add_argument(
        "--telephone",
        action="store_true",
        help="pass the speech through a telephone line: 8 kHz, 300-3400 Hz and G.711",
    )
    add_sounds("--room", "convolve the speech with these impulse responses")
    add_ratio("--drr", "set the rooms' direct-to-reverberant ratio in dB (default: as measured)")
    add_sounds("--music", "mix in these recordings of music")
    add_ratio(
        "--music-snr", f"put the speech this many dB above the music (default: {_DEFAULT_SNR_DB})"
    )
    add_sounds("--noise", "mix in these recordings of noise")
    add_ratio("--snr", f"put the speech this many dB above the noise (default: {_DEFAULT_SNR_DB})")
    parser.add_argument(
        "--hypotheses",
        type=Path,
        metavar="FILE",
        help="also write each clip's recognised phones to this file",
    )
    add_recognition_options(parser)


def run(args: argparse.Namespace) -> None:
    """Recognise the clips, and print the scores as JSON."""
    pipeline = make_pipeline(args)
    clips = read_clips(args.manifest, pipeline.setup.visemes)
    if args.drr is not None and not args.room:
        warn("--drr has no effect without --room")
    if args.music_snr is not None and not args.music:
        warn("--music-snr has no effect without --music")
    if args.snr is not None and not args.noise:
        warn("--snr has no effect without --noise")
    degradation = Degradation(
        rooms=read_sounds(args.room),
        drr_db=args.drr,
        music=read_sounds(args.music),
        music_snr_db=_DEFAULT_SNR_DB if args.music_snr is None else args.music_snr,
        noises=read_sounds(args.noise),
        snr_db=_DEFAULT_SNR_DB if args.snr is None else args.snr,
        telephone=args.telephone,
    )
    scores = run_trial(pipeline, clips, degradation, args.hypotheses)
    print(json.dumps({name: round(value, 2) for name, value in scores.items()}, indent=1))
