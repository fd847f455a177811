"""`synface-rhubarb`: Rhubarb Lip Sync's command line. It imports nothing heavy until it works."""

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
    def error(self, message: str) -> NoReturn:
        self.exit(1, f"{self.prog}: error: {message}\nSee {self.prog} --help.\n")


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(_VERSION)
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    given = sys.argv[1:] if argv is None else argv
    args = parser.parse_args(["--" if word == "--ignore_rest" else word for word in given])
    if args.install:
        from synface.export.rhubarb.launcher import install

        return install(args.install)
    if not args.file:
        parser.error("name the input file")
    if args.threads < 1:
        parser.error("--threads must be 1 or more")
    if unknown := set(args.extended) - set("ABCDEFGHX"):
        parser.error(f"--extendedShapes takes any of G, H and X, not {min(unknown)}")
    try:
        from synface.export.rhubarb.work import Request, run
    except SynfaceError as error:  # the engine cannot be compiled
        parser.exit(1, f"{parser.prog}: error: {error}\n")

    options = vars(args)
    return run(Request(**{name: options[name] for name in Request.__annotations__}))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="synface-rhubarb",
        description="synface, called as Rhubarb Lip Sync is.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="the recording")
    add("-r", "--recognizer", type=str.lower, choices=("pocketsphinx", "phonetic"),
        help="phonetic, for other languages, leaves the dialog file unused")  # fmt: skip
    add(
        "-f",
        "--exportFormat",
        dest="format",
        type=str.lower,
        choices=("tsv", "xml", "json", "dat"),
        default="tsv",
    )
    add("-o", "--output", type=Path, metavar="FILE", help="default: standard output")
    add("-d", "--dialogFile", dest="script", type=Path, metavar="FILE", help="the script")
    add(
        "--extendedShapes",
        dest="extended",
        type=str.upper,
        default="GHX",
        metavar="LETTERS",
        help="default: GHX",
    )
    add(
        "--datFrameRate",
        dest="dat_rate",
        type=float,
        default=24,
        metavar="N",
        help="24 to 100 (default: 24)",
    )
    add("--datUsePrestonBlair", dest="preston_blair", action="store_true")
    add("--threads", type=int, default=1, metavar="N", help="one is always enough")
    add("-q", "--quiet", action="store_true")
    add(
        "--machineReadable",
        dest="machine_readable",
        action="store_true",
        help="JSON lines on stderr",
    )
    for flag, name, usual in (
        ("--consoleLevel", "console_level", "Error"),
        ("--logLevel", "log_level", "Debug"),
    ):
        add(
            flag,
            dest=name,
            type=str.capitalize,
            choices=LEVELS,
            default=usual,
            help=f"default: {usual}",
        )
    add("--logFile", dest="log_file", type=Path, metavar="FILE")
    add("--version", action=_ShowVersion, nargs=0)
    add("--install", type=Path, metavar="FOLDER", help="put a launcher named rhubarb there")
    return parser


if __name__ == "__main__":
    sys.exit(main())
