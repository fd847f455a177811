"""Words read from the lips by a machine: Howell et al.'s table, then synface's own mouth.

Every reader is trained in one way: 500 sentences of `lips/train` fit its phone HMMs, the other 200
show its confusions, and `lips/dev` is scored. Accuracy is the share of words right in their place.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np

import synface
from bench.common import IMAGES, arguments, print_table
from bench.lipread_grid import (
    CONTOUR_MODES,
    GRAMMAR,
    LEXICON,
    TRACK_FPS,
    GridSentence,
    read_sentences,
    teach,
)
from bench.lips import loudness
from synface._support.arrays import Doubles, Floats
from synface.words.acoustics import AcousticModel
from synface.words.alignment import Token
from synface.words.alphabet import Phones
from synface.words.cascade import Cascade, spoken
from synface.words.channel import load_channel
from synface.words.confusions import Confusions, edit_distance
from synface.words.estimation import Estimation, estimate
from synface.words.grammar import Grammar, one_of
from synface.words.learning import face_track, phone_tokens
from synface.words.lip_reader import COMPONENTS, RATE, STEP, force_align, phone_bigram
from synface.words.lipreading import phone_strings
from synface.words.search import Evidence, HmmGraph, decode, phone_loop, word_graph

TAUGHT, HELD_OUT = 500, 200
NOISE = 0.05  # standard deviation, of a weight that runs from 0 to 1
LATENCIES = (20, 50, 100, None)
RIGS = ("oculus", "arkit", "vrm1", "rhubarb")
_SLACK = 2  # 10 ms frames on both sides of a word that is cut out
# A bigram of these sentences would memorise their 51 words, and do the cascade's work for it.
_ANY_PHONES = phone_loop(phone_bigram([]))
TIMED = Estimation(timing_window=2.0, vowel_consonant=False, smoothing="base")

Item = tuple[Evidence, list[str]]  # an utterance and its words


class Task(NamedTuple):
    grammar: Grammar
    loop: HmmGraph
    held_out: list[Item]
    scored: list[Item]


class Exam:
    """One reader on one task. Each score is the accuracy of each scored utterance."""

    def __init__(self, task: Task) -> None:
        self.task, self.network = task, word_graph(spoken(task.grammar))

    @cached_property
    def strings(self) -> list[list[Phones]]:
        return [phone_strings(self.task.loop, evidence) for evidence, _ in self.task.scored]

    def tokens(self, graph: HmmGraph) -> list[Token]:
        return [
            token
            for seen, words in self.task.held_out
            for token in phone_tokens(
                graph, seen, force_align(seen, [LEXICON[w][0] for w in words])
            )
        ]

    def standard(self) -> Doubles:
        names = list(self.task.grammar.lexicon)
        paths = (decode(self.network, evidence) for evidence, _ in self.task.scored)
        return self._marks([[names[w - 1] for w in p[0].words] if p else None for p in paths])

    def cascade(self, model: Confusions, strings: int | None = None) -> Doubles:
        cascade = Cascade(model, self.task.grammar)
        return self._marks([cascade.read(found[:strings]) for found in self.strings])

    def _marks(self, answers: Sequence[list[str] | None]) -> Doubles:
        pairs = zip(answers, self.task.scored, strict=True)
        return np.array([np.mean(np.array(a) == said) if a else 0.0 for a, (_, said) in pairs])


def word_task(task: Task, rest: list[GridSentence]) -> Task:
    """The same utterances, cut into single words at GRID's word times."""

    def cut(items: list[Item], sentences: list[GridSentence]) -> list[Item]:
        return [
            (evidence.between(start - _SLACK, end + _SLACK), [word])
            for (evidence, _), sentence in zip(items, sentences, strict=True)
            for word, start, end in sentence.words
        ]

    split = len(task.held_out)
    held_out, scored = cut(task.held_out, rest[:split]), cut(task.scored, rest[split:])
    return Task(one_of(LEXICON), task.loop, held_out, scored)


def paper_column(exam: Exam) -> Iterator[Doubles]:
    free, floor = exam.tokens(exam.task.loop), Estimation(smoothing="base", strength=0.01)
    yield exam.standard()
    yield exam.cascade(edit_distance(), 1)
    yield exam.cascade(estimate([], replace(floor, matrix="identity")))
    yield exam.cascade(estimate(exam.tokens(exam.network), floor))
    yield exam.cascade(estimate(free, TIMED))
    yield exam.cascade(estimate(free, replace(TIMED, smoothing="exponential")))
    yield exam.cascade(estimate(free, replace(TIMED, smoothing="viseme")))
    yield exam.cascade(estimate(free, replace(TIMED, timing_window=None, vowel_consonant=True)))


PAPER = {
    "Standard decoder (baseline 1)": 60.0,
    "String matching (baseline 2)": 20.2,
    "Identity matrix": 35.4,
    "Matrix from the standard decoder": 21.4,
    "Timed, base smoothing": 49.7,
    "Timed, exponential smoothing": 42.7,
    "Timed, viseme smoothing": 46.6,
    "Untimed, base smoothing": "",
}


def meter(sentence: GridSentence) -> Floats:
    return loudness(sentence.audio)[:: int(STEP), :1].astype(np.float32)


def spread(marks: Doubles) -> float:
    """Half the 95% interval, in points."""
    return float(196 * marks.std(ddof=1) / np.sqrt(len(marks)))


def cell(marks: Doubles) -> str:
    return f"{100 * marks.mean():.1f} ± {spread(marks):.1f}"


def blurred(tracks: list[Floats]) -> list[Floats]:
    """At the real lips' frame rate and with noise, which hides what only exact numbers tell."""
    random, every = np.random.default_rng(0), RATE // TRACK_FPS
    rough = []
    for track in tracks:
        frames = np.arange(len(track))
        seen = track[::every] + random.normal(0, NOISE, track[::every].shape)
        rough.append(
            np.array([np.interp(frames, frames[::every], c) for c in seen.T], np.float32).T
        )
    return rough


def plot(scores: dict[str, tuple[Doubles, Doubles]], real: Doubles) -> None:
    figure, axes = plt.subplots(figsize=(7, 4.6), layout="constrained")
    places = np.arange(len(scores))
    for k, label in enumerate(("exact weights", f"{TRACK_FPS} fps, with noise")):
        marks = [pair[k] for pair in scores.values()]
        means, errors = [100 * m.mean() for m in marks], list(map(spread, marks))
        axes.barh(places + 0.4 * k - 0.2, means, 0.4, xerr=errors, label=label)
    axes.set_yticks(places, [name.replace("`", "") for name in scores])
    axes.invert_yaxis()
    axes.set(xlim=(0, 100), xlabel="words right, % (standard decoder, 95% intervals)")
    axes.set_title("GRID sentences read from the mouth by a machine")
    axes.axvline(100 * real.mean(), color="black", linestyle="--", label="the real lips")
    figure.legend(loc="outside lower center", ncols=3)
    IMAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(IMAGES / "lipread.png", dpi=100)


def drawn(
    data: list[GridSentence], rig: str, latency: int | None, model: Path | None
) -> list[Floats]:
    recognizer = synface.Recognizer(latency, model=model)
    return [face_track(recognizer, rig, sentence.audio) for sentence in data]


def examine(data: list[GridSentence], tracks: list[Floats], components: int = COMPONENTS) -> Exam:
    reader = teach(data[:TAUGHT], tracks[:TAUGHT], components)
    items = [(reader.evidence(tracks[n]), data[n].text) for n in range(TAUGHT, len(data))]
    return Exam(Task(GRAMMAR, _ANY_PHONES, items[:HELD_OUT], items[HELD_OUT:]))


def paper_table(data: list[GridSentence], real: Exam) -> None:
    words = Exam(word_task(real.task, data[TAUGHT:]))
    columns = list(paper_column(words)), list(paper_column(real))
    rows = [
        [*paper, *map(cell, marks)] for paper, *marks in zip(PAPER.items(), *columns, strict=True)
    ]
    gains = (cell(marks[4] - marks[1]) for marks in columns)
    rows.append(["Timed and base, less string matching", 29.5, *gains])
    print_table(["Method", "The paper, 211 words", "51 words, cut out", "Sentences"], rows)


def product_table(data: list[GridSentence], real: Exam, model: Path | None) -> None:
    def mouths() -> Iterator[tuple[str, list[Floats]]]:
        yield "Loudness alone", [meter(sentence) for sentence in data]
        for ms, rig in [*((ms, "pose") for ms in LATENCIES), *((50, rig) for rig in RIGS)]:
            yield f"`{rig}`, {f'{ms} ms' if ms else 'files'}", drawn(data, rig, ms, model)

    def by_cascade(exam: Exam) -> str:
        return cell(exam.cascade(estimate(exam.tokens(exam.task.loop), TIMED)))

    def rows() -> Iterator[list[str]]:
        yield ["The real lips", by_cascade(real), cell(real.standard()), ""]
        for name, tracks in mouths():
            exam = examine(data, tracks)
            scores[name] = exam.standard(), examine(data, blurred(tracks)).standard()
            yield [name, by_cascade(exam), *map(cell, scores[name])]

    scores: dict[str, tuple[Doubles, Doubles]] = {}
    print_table(["Mouth", "Timed cascade", "Standard decoder", "The same, blurred"], rows())
    plot(scores, real.standard())


def bundled_row(
    name: str, rig: str | None, dev: list[GridSentence], model: Path | None
) -> list[str]:
    channel = load_channel(name)
    if channel.reader and rig:
        loop, seen = channel.reader.loop, map(channel.reader.evidence, drawn(dev, rig, None, model))
    else:
        listener = AcousticModel(model)
        loop, seen = listener.loop, map(listener.evidence, (sentence.audio for sentence in dev))
    exam = Exam(Task(GRAMMAR, loop, [], [(e, s.text) for e, s in zip(seen, dev, strict=True)]))
    marks = exam.cascade(edit_distance(), 1), exam.cascade(channel.confusions)
    return [f"`{name}`", *map(cell, marks)]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--only-paper", action="store_true", help="only Howell's table")
    args = parser.parse_args()
    dev = read_sentences(args.corpus, "dev")
    data = read_sentences(args.corpus, "train")[: TAUGHT + HELD_OUT] + dev
    real = examine(data, [sentence.contour for sentence in data], CONTOUR_MODES)
    paper_table(data, real)
    if args.only_paper:
        return
    product_table(data, real, args.model)
    channels = (("ear", None), ("lips", "pose"), ("cues", "rhubarb"))
    rows = (bundled_row(name, rig, dev, args.model) for name, rig in channels)
    print_table(["Bundled channel", "String matching", "`lipread`"], rows)


if __name__ == "__main__":
    main()
