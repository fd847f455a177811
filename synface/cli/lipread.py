"""`synface lipread`."""

import argparse
from pathlib import Path

from synface.cli.options import require


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE",
        help="audio, exported cues (tsv, json, xml) or an exported pose (csv)")  # fmt: skip
    add("--words", type=Path, metavar="FILE", help="the words or phrases, one a line")
    rule = parser.add_mutually_exclusive_group().add_argument
    rule("--grammar", type=Path, metavar="FILE", help="sentences like: turn (left | right) [now]")
    rule("--bigram", type=Path, metavar="FILE", help="example sentences, one a line")
    add("--channel", metavar="NAME|FILE", help="default: ear, lips or cues, to suit each file")
    add("--model", type=Path, metavar="FILE", help="the recogniser, for audio")


def run(args: argparse.Namespace) -> None:
    require("words", "kaldifst", "pocketsphinx")
    from synface.words.lipreading import choose_grammar, read_files

    grammar = choose_grammar(args.words, args.grammar, args.bigram)
    for path, words in read_files(args.files, grammar, args.channel, args.model):
        print(f"{path}\t" * (len(args.files) > 1) + " ".join(words))
