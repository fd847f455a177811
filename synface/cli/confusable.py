"""`synface confusable`."""

import argparse
from pathlib import Path

from synface.cli.options import number, require
from synface.errors import SynfaceError


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("entries", nargs="*", metavar="WORD",
        help='a word, a "quoted phrase" or "word = PHONES"; several are compared')  # fmt: skip
    add("--words", type=Path, metavar="FILE",
        help="a list to search in place of CMUdict; with no WORD, the list to compare")  # fmt: skip
    add("--channel", default="ear", metavar="NAME|FILE", help="ear (default), lips, cues or a file")
    add("--top", type=number(int, 1, 1000), default=20, metavar="N", help="rows (default: 20)")
    add = parser.add_argument_group("learning a channel of your own").add_argument
    add("--learn", nargs="+", type=Path, metavar="MANIFEST", help="labelled speech")
    add("--recipe", metavar="NAME|FILE", help="ear (default), lips, cues or a file")
    add("--model", type=Path, metavar="FILE", help="the recogniser (default: the bundled one)")
    add("-o", "--output", type=Path, metavar="FILE", help="the confusion file to write")


def run(args: argparse.Namespace) -> None:
    require("words", "kaldifst", "pocketsphinx")
    if args.learn:
        if args.entries or args.words or not args.output:
            raise SynfaceError("--learn takes manifests and -o FILE, and no words")
        from synface.words.learning import learn_channel

        learn_channel(args.learn, args.recipe or "ear", args.model, args.output)
    elif args.recipe or args.model or args.output:
        raise SynfaceError("--recipe, --model and -o go with --learn")
    elif args.entries or args.words:
        from synface.words.report import report

        print(*report(args.entries, args.words, args.channel, args.top), sep="\n")
    else:
        raise SynfaceError("give a word, or a list with --words FILE")
