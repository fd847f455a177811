"""Makes the lines that `synface confusable` prints: tab-separated rows under a header."""

import gc
from collections.abc import Iterator
from pathlib import Path

from synface.words.alphabet import Phones, format_phones
from synface.words.channel import load_channel
from synface.words.confusions import Confusions
from synface.words.dictionary import cmudict
from synface.words.lexicon import Lexicon, make_lexicon, read_lexicon
from synface.words.ranking import Ranker, assess_list

_MAX_SPELLINGS = 4  # of one pronunciation, in a row


def report(entries: list[str], words: Path | None, channel: str, top: int) -> list[str]:
    """Return the lines of a report on what is mistaken for what.

    Args:
        entries: Words or phrases, each with or without `= PHONES`. For exactly one, the report
            lists what it would be taken for. Otherwise it compares the entries with each other.
        words: A word list. It is searched in place of CMUdict, or added to the comparison.
        channel: A bundled channel's name, or the path of a confusion file.
        top: The most rows under the header.

    Raises:
        SynfaceError: The channel or the list cannot be used, or an entry has no pronunciation.
    """
    gc.disable()  # it would walk the growing dictionary over and over, and find nothing
    try:
        confusions = load_channel(channel).confusions
        listed = read_lexicon(words) if words else {}
        asked = make_lexicon((("", entry) for entry in entries), listed)
        if len(entries) != 1:
            return list(_comparison_lines(confusions, listed | asked, top))
        ((entry, variants),) = asked.items()
        return list(_competitor_lines(confusions, entry, variants, listed, top))
    finally:
        gc.freeze()
        gc.enable()


def _comparison_lines(confusions: Confusions, lexicon: Lexicon, top: int) -> Iterator[str]:
    score, risks = assess_list(confusions, lexicon, top)
    yield f"score\t{100 * score:.1f}"
    yield "risk\tsaid\ttaken for"
    for risk in risks:
        yield f"{100 * risk.probability:.1f}\t{risk.said}\t{risk.taken_for}"


def _competitor_lines(
    confusions: Confusions, entry: str, variants: list[Phones], listed: Lexicon, top: int
) -> Iterator[str]:
    ranker = Ranker(confusions, listed or cmudict())
    if " " in entry and not listed:
        competitors = ranker.nearest_phrases(entry, variants[0], top)
    else:
        competitors = ranker.nearest_entries(entry, variants, top, penalise_rare=not listed)
    yield "cost\ttaken for\tphones"
    for cost, phones, spellings in competitors:
        yield f"{cost:.1f}\t{', '.join(spellings[:_MAX_SPELLINGS])}\t{format_phones(phones)}"
