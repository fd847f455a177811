"""What `synface confusable` prints: tab-separated rows under a header."""

import gc
from collections.abc import Iterator
from pathlib import Path

from synface.words.alphabet import spell
from synface.words.channel import load_channel
from synface.words.dictionary import cmudict
from synface.words.lexicon import make_lexicon, read_lexicon
from synface.words.rivals import Ranker, assess

_SPELLINGS = 4  # of one pronunciation, in a row


def report(entries: list[str], words: Path | None, channel: str, top: int) -> list[str]:
    """One entry's rivals, among `words` or all of CMUdict; or the risks within a list."""
    gc.disable()  # it would walk the growing dictionary over and over, and find nothing
    try:
        return list(_rows(entries, words, channel, top))
    finally:
        gc.freeze()
        gc.enable()


def _rows(entries: list[str], words: Path | None, channel: str, top: int) -> Iterator[str]:
    model = load_channel(channel).confusions
    listed = read_lexicon(words) if words else {}
    asked = make_lexicon((("", entry) for entry in entries), listed)
    if len(entries) != 1:
        score, risks = assess(model, listed | asked, top)
        yield f"score\t{100 * score:.1f}"
        yield "risk\tsaid\ttaken for"
        yield from (f"{100 * risk.chance:.1f}\t{risk.said}\t{risk.taken_for}" for risk in risks)
        return
    ((entry, variants),) = asked.items()
    ranker = Ranker(model, listed or cmudict())
    if " " in entry and not listed:
        rivals = ranker.phrases(entry, variants[0], top)
    else:
        rivals = ranker.words(entry, variants, top, favour_known=not listed)
    yield "cost\ttaken for\tphones"
    for cost, phones, spellings in rivals:
        yield f"{cost:.1f}\t{', '.join(spellings[:_SPELLINGS])}\t{spell(phones)}"
