"""Parses the command line, and turns failures into one line and an exit code."""

import argparse
import importlib
import io
import logging
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import NoReturn

import synface
from synface._support.inputs import guarding_inputs
from synface._support.schema import unknown
from synface._support.text import reason
from synface.errors import SynfaceError, show_warning

# Each is a module of this package with `configure(parser)` and `run(args)`. Only the one that is
# asked for gets imported.
COMMANDS = {
    "app": "open a page that sets up your microphone, your avatar and OBS",
    "demo": "play the bundled speech to OSC and the preview page",
    "live": "send a microphone's speech to OSC",
    "play": "send a file to OSC in real time",
    "export": "turn files into cues, weights, films or 3D animations, at full speed",
    "serve": "take calls over RTP, AudioSocket or Twilio, or any audio over a WebSocket",
    "rig": "write a rig to edit, with the names of a 3D model's shapes",
    "blender": "write the add-on for Blender",
    "onnx": "write the model as one ONNX file, for browsers and game engines",
    "devices": "list microphones and speakers",
    "warm-up": "compile now, so that the first real start is quick",
    "adapt": "fit the live model to one person, from a few minutes of their speech",
    "label": "make a manifest from recordings in any language, with the teacher",
    "align": "make a manifest from audio and transcripts",
    "train": "train a model from a recipe",
    "train-detector": "train the detector that tells the near speaker from other voices",
    "teach": "train the teacher that labels speech and exports at the best quality",
    "eval": "score a model on a manifest",
    "sweep": "score a grid of look-aheads and insertion penalties on labelled speech",
    "articulator": "train the hidden-articulator model on lip tracks",
    "lipread": "read words from audio, or from what the face showed",
    "confusable": "find the words that would be mistaken for a word",
}
_WITH_ADDRESS = ("--vtube-studio", "--vmc", "--vrchat", "--live-link")  # which is optional


class Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds as Ctrl-C does."""


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _files_first(list(sys.argv[1:] if argv is None else argv))
    if isinstance(sys.stdout, io.TextIOWrapper):  # a device's name may not fit the terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="synface: %(message)s")
    logging.getLogger("synface").setLevel(logging.INFO)
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), _terminate)
    try:
        args = _parser(arguments).parse_args(arguments)
        with guarding_inputs(), warnings.catch_warnings():
            warnings.showwarning = show_warning
            code: int | None = args.run(args)
        sys.stdout.flush()
        return code or 0
    except BrokenPipeError:  # the reader has what it wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except SynfaceError as error:
        print(f"synface: error: {error}", file=sys.stderr)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"synface: error: {where}{reason(error)}", file=sys.stderr)
    except MemoryError:
        print("synface: error: there is not enough memory for this", file=sys.stderr)
    except KeyboardInterrupt as stop:
        return 143 if isinstance(stop, Terminated) else 130
    return 1


def _files_first(arguments: list[str]) -> list[str]:
    """In `play --live-link talk.wav`, the file is not the option's optional address."""
    for n, (flag, value) in enumerate(pairwise(arguments)):
        if flag in _WITH_ADDRESS and (value == "-" or os.path.isfile(value)):
            return [*arguments[:n], value, flag, *arguments[n + 2 :]]
    return arguments


def _terminate(*_: object) -> NoReturn:
    raise Terminated


def _parser(arguments: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="synface", description="Lips that follow speech, live.")
    parser.add_argument("--version", action="version", version=f"synface {synface.__version__}")
    chosen = arguments[0] if arguments else "-"
    if not chosen.startswith("-") and chosen not in COMMANDS:
        parser.error(str(unknown("command", chosen, COMMANDS)))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    if not arguments:
        arguments.append("--help")
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(
            name, help=summary, description=description, allow_abbrev=False
        )
        if name == chosen:
            module = importlib.import_module(f"synface.cli.{name.replace('-', '_')}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser
