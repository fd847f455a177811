"""`synface-rhubarb` exports mouth cues through the command line of Rhubarb Lip Sync 1.14.

It is a program of its own, not a command of `synface`. The engine is imported only when there is a
recording to export, so that a host's call of `--version` is answered at once.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import synface
from synface.errors import SynfaceError
from synface.export.rhubarb.log import LEVELS

_VERSION = f"""
Rhubarb Lip Sync version 1.14.0
This is synface {synface.__version__}, compatible with that version.
"""


class _Parser(argparse.ArgumentParser):
    """Exits with 1 after a mistake in the options, as Rhubarb does, and not with argparse's 2."""

    def error(self, message: str) -> NoReturn:
        self.exit(1, f"{self.prog}: error: {message}\nSee {self.prog} --help.\n")


class _ShowVersion(argparse.Action):
    """Prints the version with its line breaks, which argparse's own action would rewrap."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(_VERSION)
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    """Run with these arguments, by default the process's own. Return the exit code."""
    parser = _make_parser()
    arguments = sys.argv[1:] if argv is None else argv
    # --ignore_rest is Rhubarb's other spelling of --, which ends the options.
    args = parser.parse_args(["--" if word == "--ignore_rest" else word for word in arguments])
    if args.install:
        from synface.export.rhubarb.launcher import install

        return install(args.install)
    if not args.file:
        parser.error("name the input file")
    if args.threads < 1:
        parser.error("--threads must be 1 or more")
    if unknown_shapes := set(args.extended_shapes) - set("ABCDEFGHX"):
        parser.error(f"--extendedShapes takes any of G, H and X, not {min(unknown_shapes)}")
    try:
        from synface.export.rhubarb.request import Request, run
    except SynfaceError as error:  # the engine cannot be compiled
        parser.exit(1, f"{parser.prog}: error: {error}\n")

    return run(Request(**{name: getattr(args, name) for name in Request._fields}))


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="synface-rhubarb",
        description="Export mouth cues with synface, taking the options of Rhubarb Lip Sync.",
        allow_abbrev=False,
    )
    _add_export_options(parser)
    _add_logging_options(parser)
    parser.add_argument(
        "--version", action=_ShowVersion, nargs=0, help="print the version and exit"
    )
    parser.add_argument(
        "--install",
        type=Path,
        metavar="FOLDER",
        help="put a launcher named rhubarb in this folder, and exit",
    )
    return parser


def _add_export_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="the recording")
    parser.add_argument(
        "-r",
        "--recognizer",
        type=str.lower,
        choices=("pocketsphinx", "phonetic"),
        help="with phonetic, for languages other than English, ignore the dialog file; "
        "the model is the same (default: pocketsphinx)",
    )
    parser.add_argument(
        "-f",
        "--exportFormat",
        dest="format",
        type=str.lower,
        choices=("tsv", "xml", "json", "dat"),
        default="tsv",
        help="write the cues in this format (default: tsv)",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write to this file (default: standard output)",
    )
    parser.add_argument(
        "-d",
        "--dialogFile",
        dest="script",
        type=Path,
        metavar="FILE",
        help="follow this script of what is said, in English",
    )
    parser.add_argument(
        "--extendedShapes",
        dest="extended_shapes",
        type=str.upper,
        default="GHX",
        metavar="LETTERS",
        help="use these of the optional shapes G, H and X, besides A to F (default: GHX)",
    )
    parser.add_argument(
        "--datFrameRate",
        dest="dat_fps",
        type=float,
        default=24,
        metavar="N",
        help="for dat, count this many frames a second, from 24 to 100 (default: 24)",
    )
    parser.add_argument(
        "--datUsePrestonBlair",
        dest="preston_blair",
        action="store_true",
        help="for dat, write Preston Blair's names for the shapes in place of letters",
    )
    parser.add_argument(
        "--threads",
        type=int,
        default=1,
        metavar="N",
        help="accepted for compatibility; one thread is always used",
    )


def _add_logging_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-q", "--quiet", action="store_true", help="print no status or progress messages"
    )
    parser.add_argument(
        "--machineReadable",
        dest="machine_readable",
        action="store_true",
        help="report status and progress as JSON lines on standard error",
    )
    parser.add_argument(
        "--consoleLevel",
        dest="console_level",
        type=str.capitalize,
        choices=LEVELS,
        default="Error",
        help="print log messages of this level and above (default: Error)",
    )
    parser.add_argument(
        "--logLevel",
        dest="log_level",
        type=str.capitalize,
        choices=LEVELS,
        default="Debug",
        help="write messages of this level and above to the log file (default: Debug)",
    )
    parser.add_argument(
        "--logFile",
        dest="log_file",
        type=Path,
        metavar="FILE",
        help="also write a log to this file",
    )


if __name__ == "__main__":
    sys.exit(main())
