"""`synface play`."""

import argparse

from synface.audio.files import AudioFile
from synface.cli.options import add_input, input_options, make_config, make_pipeline
from synface.cli.outputs import add_outputs, run_command
from synface.errors import SynfaceError
from synface.live.sources.recording import play


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="an audio file, or - for standard input")
    parser.add_argument("--loop", action="store_true", help="repeat until Ctrl-C")
    add_input(parser)
    add_outputs(parser)


def run(args: argparse.Namespace) -> None:
    if args.loop and args.file == "-":
        raise SynfaceError("standard input cannot be repeated")
    options = input_options(args, make_config(args))
    audio = AudioFile(args.file, options)

    def following() -> AudioFile | None:
        return AudioFile(args.file, options) if args.loop else None

    run_command(args, make_pipeline(args), lambda session, _: play(session, audio, following))
