"""`synface play` follows an audio file in real time, with the same outputs as `synface live`."""

import argparse

from synface.audio.files import AudioFile
from synface.cli.options import add_input_options, make_config, make_input_options, make_pipeline
from synface.cli.outputs import add_live_options, run_session
from synface.errors import SynfaceError
from synface.live.sources.recording import play


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("file", help="an audio or video file, or - for standard input")
    parser.add_argument("--loop", action="store_true", help="repeat the file until Ctrl-C")
    add_input_options(parser)
    add_live_options(parser)


def run(args: argparse.Namespace) -> None:
    """Play the file to the outputs."""
    if args.loop and args.file == "-":
        raise SynfaceError("standard input cannot be repeated")
    input_options = make_input_options(args, make_config(args))
    audio = AudioFile(args.file, input_options)  # a bad file fails before the wait for compiling

    def next_file() -> AudioFile | None:
        return AudioFile(args.file, input_options) if args.loop else None

    run_session(args, make_pipeline(args), lambda session, _: play(session, audio, next_file))
