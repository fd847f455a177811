"""`synface confusable` finds the words that would be mistaken for each other, by ear or by eye.

A channel is a model of which phones are confused with which. `--learn` estimates a new one.
"""

import argparse
from pathlib import Path

from synface.cli.argument_types import number
from synface.cli.extras import require_extra
from synface.errors import SynfaceError


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "entries",
        nargs="*",
        metavar="WORD",
        help='a word, a "quoted phrase" or "word = PHONES"; several are compared with each other',
    )
    parser.add_argument(
        "--words",
        type=Path,
        metavar="FILE",
        help="search this word list, or with no WORD compare its entries with each other "
        "(default: search CMUdict)",
    )
    parser.add_argument(
        "--channel",
        default="ear",
        metavar="NAME|FILE",
        help="judge by this model of confusions: ear, lips, cues, or a file from --learn "
        "(default: ear)",
    )
    parser.add_argument(
        "--top",
        type=number(int, 1, 1000),
        default=20,
        metavar="N",
        help="print at most this many results (default: 20)",
    )
    group = parser.add_argument_group("learning a channel of your own")
    group.add_argument(
        "--learn",
        nargs="+",
        type=Path,
        metavar="MANIFEST",
        help="learn the confusions from this labelled speech",
    )
    group.add_argument(
        "--recipe",
        metavar="NAME|FILE",
        help="learn them by this recipe: ear, lips, cues or a YAML file (default: ear)",
    )
    group.add_argument(
        "--model",
        type=Path,
        metavar="FILE",
        help="recognise the speech with this model (default: the bundled one)",
    )
    group.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="write the channel to this file"
    )


def run(args: argparse.Namespace) -> None:
    """Print the confusable words, or with `--learn` write a channel."""
    require_extra("words", "kaldifst", "pocketsphinx")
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
