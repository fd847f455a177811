"""Measures how well confusion models predict real recognition errors, after Fosler-Lussier et al.

    python -m bench.confusable CORPUS [--only ranks|speed]

Each word of dev-clean and dev-other is cut out and recognised by itself, among 8,000 equally likely
words. Models learn from half of the speakers and rank the errors of the other half, both ways
round. Only words that the learning half never said are scored, and a homophone is not an error. It
draws docs/img/confusable.png, and then times the command `synface confusable`.
"""

import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import psutil

from bench.common import IMAGES, TableRow, describe_machine, make_parser, print_table
from synface._support import schema
from synface._support.arrays import Doubles
from synface._support.bundled import find_config
from synface.audio.files import read_speech
from synface.evaluation.manifest import Clip, read_manifest
from synface.words.acoustics import AcousticModel
from synface.words.alignment import AlignedWord, align_words
from synface.words.cascade import compose_dictionary
from synface.words.confusions import Confusions, edit_distance
from synface.words.grammar import one_of
from synface.words.learning import (
    ChannelRecipe,
    decode_and_align,
    decode_isolated_word,
    fit_confusions,
    make_vocabulary,
    reference_words,
)
from synface.words.lexicon import Lexicon
from synface.words.matching import IMPOSSIBLE
from synface.words.ranking import Ranker
from synface.words.search import word_graph

_RANKS = (10, 100, 1000)
_LONG_WORD_PHONES = 6
_PAPER_SHARE_WITHIN_1000 = 0.713
_PAPER_RECIPE = ChannelRecipe(recognised="words", longest=4, smoothing="none")
_SMOOTHED_RECIPE = replace(_PAPER_RECIPE, smoothing="phonetic")
_RECIPES = {
    "Plain edit distance": None,  # learns nothing
    "The paper's: all utterances": _PAPER_RECIPE,
    "Errors only": replace(_PAPER_RECIPE, utterances="errors"),
    "Mappings seen 3 times or more": replace(_PAPER_RECIPE, min_count=3),
    "In context alone": replace(_PAPER_RECIPE, context="alone"),
    "In context and out of it": replace(_PAPER_RECIPE, context="combined"),
    "From the phone loop": replace(_PAPER_RECIPE, recognised="phones"),
    "Phonetic smoothing": _SMOOTHED_RECIPE,
    "Phonetic smoothing, discriminative": replace(_SMOOTHED_RECIPE, discriminative_rounds=2),
    "The `ear` recipe": schema.load(ChannelRecipe, find_config("confusions", "recipe", "ear")),
}
_PLOTTED = ("Plain edit distance", "The paper's: all utterances", "Errors only", "The `ear` recipe")


class WordResult(NamedTuple):
    """A word that was said, and the word that it was recognised as."""

    said: str
    recognised: str


@dataclass
class SpeakerGroup:
    """What was recognised from half of the speakers."""

    phone_loop_alignments: list[AlignedWord] = field(default_factory=list)
    word_alignments: list[AlignedWord] = field(default_factory=list)
    results: list[WordResult] = field(default_factory=list)


def recognise(
    clips: Sequence[Clip], lexicon: Lexicon, model: Path | None
) -> tuple[SpeakerGroup, SpeakerGroup]:
    """Recognise clips with a phone loop and word by word. Speakers join the two groups in turn."""
    acoustics = AcousticModel(model)
    graph = word_graph(compose_dictionary(one_of(lexicon)))
    entries = list(lexicon)
    speakers = sorted({clip.speaker for clip in clips})
    groups = (SpeakerGroup(), SpeakerGroup())
    for clip in clips:
        group = groups[speakers.index(clip.speaker) % 2]
        costs = acoustics.hmm_costs(read_speech(clip.audio))
        words = reference_words(clip)
        group.phone_loop_alignments += decode_and_align(acoustics.phone_loop, costs, words)
        for (said, _, _), word in zip(clip.words, words, strict=True):
            if said not in lexicon:
                continue
            if hypothesis := decode_isolated_word(graph, costs, word):
                group.word_alignments += align_words([word], hypothesis.phones)
                is_right = hypothesis.phone_string in lexicon[said]
                recognised = said if is_right else entries[hypothesis.words[0] - 1]
                group.results.append(WordResult(said, recognised))
    return groups


def unseen_errors(training: SpeakerGroup, test: SpeakerGroup) -> list[WordResult]:
    """Return the test group's errors on words that the training group never said."""
    seen = {result.said for result in training.results}
    errors = [result for result in test.results if result.said != result.recognised]
    return [error for error in errors if error.said not in seen]


def fit(training: SpeakerGroup, recipe: ChannelRecipe | None, lexicon: Lexicon) -> Confusions:
    """Return the model that a recipe learns from a group, or plain edit distance for None."""
    if recipe is None:
        return edit_distance()
    if recipe.recognised == "words":
        return fit_confusions(training.word_alignments, recipe, lexicon)
    return fit_confusions(training.phone_loop_alignments, recipe, lexicon)


def predicted_ranks(
    confusions: Confusions, lexicon: Lexicon, errors: list[WordResult]
) -> Iterator[float]:
    """Yield the rank of each recognised word among all the words, the one that was said included.

    Tied words share their mean rank, and a word that the model cannot reach ranks last.
    """
    ranker = Ranker(confusions, lexicon)
    entries = list(lexicon)
    for said, recognised in errors:
        costs = ranker.entry_costs(lexicon[said])
        cost = costs[entries.index(recognised)]
        rank = np.count_nonzero(costs < cost) + (np.count_nonzero(costs == cost) + 1) / 2
        yield rank if cost < IMPOSSIBLE else len(entries)


def plot(ranks: dict[str, Doubles], word_count: int) -> None:
    """Draw the share of errors within each rank, for some of the models."""
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    for name in _PLOTTED:
        axes.ecdf(ranks[name], label=name.replace("`", ""))
    axes.plot(
        1000, _PAPER_SHARE_WITHIN_1000, "kx", label="Reported in the paper, on its own corpus"
    )
    axes.set(xscale="log", xlim=(1, word_count), ylim=(0, 1.01), ylabel="errors within that rank")
    axes.set_xlabel(f"predicted rank of the recognised word, among {word_count:,}")
    axes.yaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    IMAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(IMAGES / "confusable.png", dpi=100)


def report_ranks(corpus: Path, model: Path | None) -> None:
    """Print how often each model ranks the real errors near the top, and draw the curves."""
    clips = read_manifest(corpus / "dev-clean.jsonl.gz")
    clips += read_manifest(corpus / "dev-other.jsonl.gz")
    lexicon = make_vocabulary(clips)
    first, second = recognise(clips, lexicon, model)
    # Each fold is a group to learn from, and the other group's errors to rank.
    folds = [(first, unseen_errors(first, second)), (second, unseen_errors(second, first))]
    results = first.results + second.results
    error_rate = np.mean([result.said != result.recognised for result in results])
    scored = [error for _, errors in folds for error in errors]
    is_long = np.array([len(lexicon[error.said][0]) >= _LONG_WORD_PHONES for error in scored])
    print(
        f"{len(results)} words, {error_rate:.1%} misrecognised; {len(scored)} errors scored, "
        f"{is_long.sum()} of them on words of {_LONG_WORD_PHONES} phones or more"
    )
    ranks_by_model = {}

    def rows() -> Iterator[TableRow]:
        for name, recipe in _RECIPES.items():
            found: list[float] = []
            for training, errors in folds:
                found += predicted_ranks(fit(training, recipe, lexicon), lexicon, errors)
            ranks = np.array(found)
            ranks_by_model[name] = ranks
            within = [100 * np.mean(ranks <= limit) for limit in _RANKS]
            yield [name, *within, 100 * np.mean(ranks[is_long] <= _RANKS[-1])]

    header = ["Model", *(f"Within {limit:,}, %" for limit in _RANKS), "Long words, 1,000"]
    print_table(header, rows())
    plot(ranks_by_model, len(lexicon))


def speed_row(word: str) -> TableRow:
    """Return the time and memory of `synface confusable WORD` in a new process, on a second run."""
    command = [sys.executable, "-m", "synface", "confusable", word]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    peak_bytes = 0
    cpu_seconds = 0.0
    start = time.perf_counter()
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            try:
                resident_bytes = process.memory_info().rss
                cpu_times = process.cpu_times()
            except psutil.Error:  # it has just ended
                continue
            peak_bytes = max(peak_bytes, resident_bytes)
            cpu_seconds = cpu_times.user + cpu_times.system
            time.sleep(0.01)
    return [word, f"{time.perf_counter() - start:.2f}", f"{cpu_seconds:.2f}", peak_bytes // 10**6]


def main() -> None:
    """Print the table of ranks, and then that of speed."""
    parser = make_parser(__doc__)
    parser.add_argument("--only", choices=["ranks", "speed"], help="one of the two tables")
    args = parser.parse_args()
    if args.only != "speed":
        report_ranks(args.corpus, args.model)
    if args.only != "ranks":
        header = ["One word against CMUdict", "Seconds", "CPU seconds", "Peak MB"]
        print_table(header, map(speed_row, ("pat", "internationalization")))
        print(f"\n{describe_machine()}")


if __name__ == "__main__":
    main()
