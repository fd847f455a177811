"""How well confusion models foretell real recognition errors, after Fosler-Lussier et al.

Each word of dev-clean and dev-other is cut out and recognised by itself, among 8,000 equally likely
words. Models learn from half of the speakers and rank the errors of the other half, both ways
round. Only words that the learning half never said are scored, and a homophone is not an error.
"""

import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import psutil

from bench.common import IMAGES, arguments, machine, print_table
from synface._support import schema
from synface._support.arrays import Doubles
from synface._support.bundled import find_config
from synface.audio.files import read_speech
from synface.evaluation.manifest import Clip, read_manifest
from synface.words.acoustics import AcousticModel
from synface.words.alignment import Token, align_words, sides
from synface.words.cascade import spoken
from synface.words.confusions import Confusions, edit_distance
from synface.words.discriminative import minimise_errors
from synface.words.estimation import estimate
from synface.words.grammar import one_of
from synface.words.learning import ChannelRecipe, phone_tokens, read_alone, reference, vocabulary
from synface.words.lexicon import Lexicon
from synface.words.matching import IMPOSSIBLE, Pronunciations
from synface.words.rivals import Ranker
from synface.words.search import word_graph

RANKS = (10, 100, 1000)
LONG = 6  # phones
PAPER = ChannelRecipe(recognised="words", longest=4, smoothing="none")
SMOOTHED = replace(PAPER, smoothing="phonetic")
BUNDLED = "The `ear` recipe"
RECIPES = {
    "Plain edit distance": None,
    "The paper's: all utterances": PAPER,
    "Errors only": replace(PAPER, utterances="errors"),
    "Mappings seen 3 times or more": replace(PAPER, min_count=3),
    "In context alone": replace(PAPER, context="alone"),
    "In context and out of it": replace(PAPER, context="combined"),
    "From the phone loop": replace(PAPER, recognised="phones"),
    "Phonetic smoothing": SMOOTHED,
    "Phonetic smoothing, discriminative": replace(SMOOTHED, discriminative_rounds=2),
    BUNDLED: schema.load(ChannelRecipe, find_config("confusions", "recipe", "ear")),
}
PLOTTED = ("Plain edit distance", "The paper's: all utterances", "Errors only", BUNDLED)


@dataclass
class Half:
    tokens: dict[str, list[Token]] = field(default_factory=lambda: {"phones": [], "words": []})
    results: list[tuple[str, str]] = field(default_factory=list)  # (said, recognised)


def recognise(clips: Sequence[Clip], lexicon: Lexicon, model: Path | None) -> list[Half]:
    listener, graph = AcousticModel(model), word_graph(spoken(one_of(lexicon)))
    names, speakers, halves = list(lexicon), sorted({c.speaker for c in clips}), [Half(), Half()]
    for clip in clips:
        half = halves[speakers.index(clip.speaker) % 2]
        evidence, words = listener.evidence(read_speech(clip.audio)), reference(clip)
        half.tokens["phones"] += phone_tokens(listener.loop, evidence, words)
        for (text, _, _), word in zip(clip.words, words, strict=True):
            if text in lexicon and (path := read_alone(graph, evidence, word)):
                half.tokens["words"] += align_words([word], path.phones)
                right = path.string in lexicon[text]
                half.results.append((text, text if right else names[path.words[0] - 1]))
    return halves


def unseen_errors(learnt: Half, scored: Half) -> list[tuple[str, str]]:
    seen = {said for said, _ in learnt.results}
    return [(said, got) for said, got in scored.results if said != got and said not in seen]


def fit(half: Half, recipe: ChannelRecipe | None, lexicon: Lexicon) -> Confusions:
    if recipe is None:
        return edit_distance()
    tokens = half.tokens[recipe.recognised]
    targets = Pronunciations(phones for variants in lexicon.values() for phones in variants)
    model = estimate(tokens, recipe)
    return minimise_errors(model, map(sides, tokens), targets, recipe.discriminative_rounds)


def ranks(model: Confusions, lexicon: Lexicon, errors: list[tuple[str, str]]) -> Iterator[float]:
    """Among all the words, the said one included. Ties share their mean rank; no path is last."""
    ranker, names = Ranker(model, lexicon), list(lexicon)
    for said, got in errors:
        costs = ranker.entry_costs(lexicon[said])
        cost = costs[names.index(got)]
        rank = np.count_nonzero(costs < cost) + (np.count_nonzero(costs == cost) + 1) / 2
        yield rank if cost < IMPOSSIBLE else len(names)


def plot(curves: dict[str, Doubles], words: int) -> None:
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    for name in PLOTTED:
        axes.ecdf(curves[name], label=name.replace("`", ""))
    axes.plot(1000, 0.713, "kx", label="Reported in the paper, on its own corpus")
    axes.set(xscale="log", xlim=(1, words), ylim=(0, 1.01), ylabel="errors within that rank")
    axes.set_xlabel(f"predicted rank of the recognised word, among {words:,}")
    axes.yaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    IMAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(IMAGES / "confusable.png", dpi=100)


def speed(word: str) -> list[object]:
    """The whole command in a new process, on its second run."""
    command = [sys.executable, "-m", "synface", "confusable", word]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    start, peak, used = time.perf_counter(), 0, 0.0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            try:
                peak, used = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
            except psutil.Error:  # it has just ended
                continue
            time.sleep(0.01)
    return [word, f"{time.perf_counter() - start:.2f}", f"{used:.2f}", peak // 10**6]


def accuracy(corpus: Path, model: Path | None) -> None:
    clips = [c for s in ("clean", "other") for c in read_manifest(corpus / f"dev-{s}.jsonl.gz")]
    lexicon = vocabulary(clips)
    halves = recognise(clips, lexicon, model)
    folds = [(a, unseen_errors(a, b)) for a, b in (halves, halves[::-1])]
    results = [result for half in halves for result in half.results]
    long = np.array([len(lexicon[said][0]) >= LONG for _, errors in folds for said, _ in errors])
    print(
        f"{len(results)} words, {np.mean([a != b for a, b in results]):.1%} misrecognised; "
        f"{len(long)} errors scored, {long.sum()} of them on words of {LONG} phones or more"
    )
    curves = {}

    def rows() -> Iterator[list[object]]:
        for name, recipe in RECIPES.items():
            each = (ranks(fit(half, recipe, lexicon), lexicon, errors) for half, errors in folds)
            found = curves[name] = np.array([rank for fold in each for rank in fold])
            within = [100 * np.mean(found <= rank) for rank in RANKS]
            yield [name, *within, 100 * np.mean(found[long] <= RANKS[-1])]

    print_table(["Model", *(f"Within {n:,}, %" for n in RANKS), "Long words, 1,000"], rows())
    plot(curves, len(lexicon))


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--only", choices=["ranks", "speed"])
    args = parser.parse_args()
    if args.only != "speed":
        accuracy(args.corpus, args.model)
    if args.only != "ranks":
        header = ["One word against CMUdict", "Seconds", "CPU seconds", "Peak MB"]
        print_table(header, map(speed, ("pat", "internationalization")))
        print(f"\n{machine()}")


if __name__ == "__main__":
    main()
