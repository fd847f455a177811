"""`synface lipread`."""

import argparse
from pathlib import Path

from synface.cli.options import require
from synface.errors import SynfaceError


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
    from synface.words.cascade import Cascade
    from synface.words.channel import load_channel
    from synface.words.grammar import any_sequence, read_bigram, read_patterns
    from synface.words.lexicon import read_lexicon
    from synface.words.lipreading import observe

    lexicon = read_lexicon(args.words) if args.words else {}
    if args.grammar:
        grammar = read_patterns(args.grammar, lexicon)
    elif args.bigram:
        grammar = read_bigram(args.bigram, lexicon)
    elif lexicon:
        grammar = any_sequence(lexicon)
    else:
        raise SynfaceError("say what may be read, with --words, --grammar or --bigram")
    chosen = load_channel(args.channel) if args.channel else None
    cascades: dict[int, Cascade] = {}
    for path in args.files:
        channel, strings = observe(path, chosen, args.model)
        if id(channel) not in cascades:
            cascades[id(channel)] = Cascade(channel.confusions, grammar)
        try:
            words = cascades[id(channel)].read(strings) if strings[0] else []
        except SynfaceError as error:
            raise SynfaceError(f"{path}: {error}") from None
        if words is None:
            raise SynfaceError(f"{path}: the channel's confusions lead to none of the sentences")
        print(f"{path}\t" * (len(args.files) > 1) + " ".join(words))
