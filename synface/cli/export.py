"""`synface export`."""

import argparse

from synface.api.pipeline import Pipeline
from synface.cli.options import (
    add_lips,
    add_raw,
    add_recognizer,
    add_teacher,
    make_config,
    raw_form,
    require_studio,
)
from synface.errors import SynfaceError
from synface.runtime.compiling import showing_compilation
from synface.runtime.export import ExportOptions, export_files
from synface.sinks.exports import FORMATS


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="audio files, or - for standard input")
    add("-f", "--format", type=str.lower, metavar="FORMAT",
        help=f"{', '.join(FORMATS)} (default: the output's suffix, or else jsonl)")  # fmt: skip
    add("-o", "--output", metavar="PATH", help="a file, or a folder for several (default: stdout)")
    add("--quality", type=str.lower, choices=("fast", "best"), default="fast",
        help="best uses the teacher, from the `studio` extra (default: fast)")  # fmt: skip
    add_teacher(parser)
    add_raw(parser)
    add_recognizer(parser, latency="none")
    add_lips(parser, rig="oculus; rhubarb for cue formats", fps="60; 24 for dat")


def run(args: argparse.Namespace) -> int:
    def load() -> Pipeline:
        config = make_config(args, whole_files=True)
        with showing_compilation():
            if args.quality == "fast":
                return Pipeline(config)
            from synface.studio.pipeline import TeacherPipeline

            return TeacherPipeline(config, args.teacher, args.whisper)

    if args.quality == "best":
        require_studio()
    elif args.teacher or args.whisper:
        raise SynfaceError("--teacher and --whisper go with --quality best")
    output = None if args.output == "-" else args.output
    options = ExportOptions(output, args.format, args.rig, raw_form(args))
    return int(export_files(args.files, options, load) > 0)
