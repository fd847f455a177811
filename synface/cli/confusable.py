"""`synface confusable`."""

import argparse
import gc
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from synface import schema
from synface.atomic import replacing
from synface.bundled import find_config
from synface.cli.options import number, require
from synface.errors import SynfaceError

_SPELLINGS = 4  # of one pronunciation, in a row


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
        _learn(args)
    elif args.recipe or args.model or args.output:
        raise SynfaceError("--recipe, --model and -o go with --learn")
    elif args.entries or args.words:
        gc.disable()  # it would walk the growing dictionary over and over, and find nothing
        try:
            print(*_report(args), sep="\n")
        finally:
            gc.freeze()
            gc.enable()
    else:
        raise SynfaceError("give a word, or a list with --words FILE")


def _report(args: argparse.Namespace) -> Iterator[str]:
    from synface.words.alphabet import spell
    from synface.words.channel import load_channel
    from synface.words.dictionary import cmudict
    from synface.words.lexicon import make_lexicon, read_lexicon
    from synface.words.rivals import Ranker, assess

    model = load_channel(args.channel).confusions
    listed = read_lexicon(args.words) if args.words else {}
    asked = make_lexicon((("", entry) for entry in args.entries), listed)
    if len(args.entries) != 1:
        score, risks = assess(model, listed | asked, args.top)
        yield f"score\t{100 * score:.1f}"
        yield "risk\tsaid\ttaken for"
        yield from (f"{100 * risk.chance:.1f}\t{risk.said}\t{risk.taken_for}" for risk in risks)
        return
    ((entry, variants),) = asked.items()
    ranker = Ranker(model, listed or cmudict())
    if " " in entry and not listed:
        rivals = ranker.phrases(entry, variants[0], args.top)
    else:
        rivals = ranker.words(entry, variants, args.top, favour_known=not listed)
    yield "cost\ttaken for\tphones"
    for cost, phones, spellings in rivals:
        yield f"{cost:.1f}\t{', '.join(spellings[:_SPELLINGS])}\t{spell(phones)}"


def _learn(args: argparse.Namespace) -> None:
    from synface.manifest import read_manifest
    from synface.words.channel import save_channel
    from synface.words.learning import Recipe, learn

    path = find_config("confusions", "recipe", args.recipe or "ear")
    recipe = schema.load(Recipe, path)
    if recipe.rig:
        recipe = replace(recipe, rig=str(find_config("rigs", "rig", recipe.rig, path.parent)))
    clips = [clip for manifest in args.learn for clip in read_manifest(manifest)]
    with replacing(args.output) as partial:  # so that a bad path fails before the work
        save_channel(learn(clips, recipe, args.model), partial)
