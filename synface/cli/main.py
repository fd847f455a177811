"""Parses the command line, runs the command, and turns a failure into one line and an exit code."""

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

# Each command's summary in `--help`. They are here, and not taken from the modules' docstrings,
# so that only the module of the command that is run need be imported.
COMMANDS = {
    "app": "open a page that sets up your microphone, your avatar and OBS",
    "control": "mute the running app, or change its expression or its avatar",
    "demo": "play the bundled speech, with its lips on the preview page and over OSC",
    "live": "follow a microphone, and send the lips over OSC or to an avatar program",
    "play": "follow an audio file in real time, with the same outputs as live",
    "export": "turn recordings into cues, weights, films or 3D animations, at full speed",
    "serve": "follow calls over RTP, AudioSocket or Twilio, or any audio over a WebSocket",
    "rig": "write a rig to edit, with the names of a 3D model's shapes",
    "blender": "write the add-on for Blender",
    "onnx": "write the model as one ONNX file, for browsers and game engines",
    "devices": "list microphones and speakers",
    "warm-up": "compile now, so that the first real start is quick",
    "adapt": "fine-tune the live model for one person, from a few minutes of their speech",
    "label": "label recordings in any language with the teacher, and write a manifest",
    "align": "align recordings with their transcripts, and write a manifest",
    "prepare": "turn downloaded corpora into a training set",
    "train": "train a model from a recipe",
    "train-detector": "train the detector that tells the near speaker from other voices",
    "teach": "train the teacher, the offline model for labelling and for the best exports",
    "eval": "score a model on labelled speech",
    "sweep": "score a grid of look-aheads and insertion penalties on labelled speech",
    "articulator": "train the hidden-articulator model on measured lip movements",
    "lipread": "recognise words from audio, or from exported mouth shapes",
    "confusable": "find the words that would be mistaken for a word, by ear or on the lips",
}
_FLAGS_WITH_OPTIONAL_ADDRESS = ("--vtube-studio", "--vmc", "--vrchat", "--live-link")
# As a shell reports them: 128 plus the signal's number.
_EXIT_INTERRUPTED = 130
_EXIT_BROKEN_PIPE = 141
_EXIT_TERMINATED = 143


class Terminated(KeyboardInterrupt):
    """Raised on SIGTERM and similar signals, so that a command cleans up as it does on Ctrl-C."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run `synface` with these arguments, by default the process's own. Return the exit code."""
    arguments = _move_file_before_flag(list(sys.argv[1:] if argv is None else argv)) or ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The terminal's encoding may lack a character of a device's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="synface: %(message)s")
    logging.getLogger("synface").setLevel(logging.INFO)
    _handle_stop_signals()
    try:
        args = _make_parser(arguments[0]).parse_args(arguments)
        with guarding_inputs(), warnings.catch_warnings():
            warnings.showwarning = show_warning
            exit_code: int | None = args.run(args)
        sys.stdout.flush()
        return exit_code or 0
    except BrokenPipeError:
        # The reader has all it wanted. Python flushes stdout again at exit, which must not fail.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_BROKEN_PIPE
    except SynfaceError as error:
        print(f"synface: error: {error}", file=sys.stderr)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"synface: error: {where}{reason(error)}", file=sys.stderr)
    except MemoryError:
        print("synface: error: there is not enough memory for this", file=sys.stderr)
    except Terminated:
        return _EXIT_TERMINATED
    except KeyboardInterrupt:
        return _EXIT_INTERRUPTED
    return 1


def _move_file_before_flag(arguments: list[str]) -> list[str]:
    """Reorder `play --live-link talk.wav`, or argparse would take the file for an address."""
    for n, (flag, value) in enumerate(pairwise(arguments)):
        if flag in _FLAGS_WITH_OPTIONAL_ADDRESS and (value == "-" or os.path.isfile(value)):
            return [*arguments[:n], value, flag, *arguments[n + 2 :]]
    return arguments


def _handle_stop_signals() -> None:
    """Make each stop signal raise Terminated, unless it is already ignored or handled."""
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)  # no platform has all three
        if number is not None and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _raise_terminated)


def _raise_terminated(*_: object) -> NoReturn:
    raise Terminated


def _make_parser(first_argument: str) -> argparse.ArgumentParser:
    """Return a parser that lists every command, but has the options of only the one named first."""
    parser = argparse.ArgumentParser(prog="synface", description="Lips that follow speech, live.")
    parser.add_argument("--version", action="version", version=f"synface {synface.__version__}")
    if not first_argument.startswith("-") and first_argument not in COMMANDS:
        parser.error(str(unknown("command", first_argument, COMMANDS)))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(
            name, help=summary, description=description, allow_abbrev=False
        )
        if name == first_argument:
            module = importlib.import_module(f"synface.cli.{name.replace('-', '_')}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser
