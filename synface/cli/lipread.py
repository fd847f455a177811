"""`synface lipread` recognises words from a list or a grammar, in audio or in exported mouths."""

import argparse
from pathlib import Path

from synface.cli.extras import require_extra


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="audio, exported cues (tsv, json or xml), or a csv exported with --rig pose",
    )
    parser.add_argument(
        "--words",
        type=Path,
        metavar="FILE",
        help="recognise the words or phrases in this file, one a line",
    )
    language_model = parser.add_mutually_exclusive_group()
    language_model.add_argument(
        "--grammar",
        type=Path,
        metavar="FILE",
        help="allow only this file's sentences, written like: turn (left | right) [now]",
    )
    language_model.add_argument(
        "--bigram",
        type=Path,
        metavar="FILE",
        help="favour the word order of this file's example sentences, one a line",
    )
    parser.add_argument(
        "--channel",
        metavar="NAME|FILE",
        help="use this model of confusions: ear, lips, cues, or a file from `synface confusable "
        "--learn` (default: the one that suits each input)",
    )
    parser.add_argument(
        "--model",
        type=Path,
        metavar="FILE",
        help="recognise audio with this model (default: the bundled one)",
    )


def run(args: argparse.Namespace) -> None:
    """Print each file's words on a line, after its name if there are several files."""
    require_extra("words", "kaldifst", "pocketsphinx")
    from synface.words.lipreading import choose_grammar, read_files

    grammar = choose_grammar(args.words, args.grammar, args.bigram)
    for path, words in read_files(args.files, grammar, args.channel, args.model):
        prefix = f"{path}\t" if len(args.files) > 1 else ""
        print(prefix + " ".join(words))
