"""Measures how many words a machine reads from real lips, and from synface's mouth.

    python -m bench.lipread CORPUS [--only-paper]

The first table repeats Howell et al.'s methods on the tracked lips of one GRID speaker. The second
reads the same sentences from each rig, and draws docs/img/lipread.png. The third reads them with
the bundled channels, which were trained on other speech.

Every other reader is trained in one way: 500 sentences of `lips/train` fit its phone HMMs, the
other 200 give its confusions, and `lips/dev` is scored. Accuracy is the share of words that are
right in their place.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np

import synface
from bench.common import IMAGES, TableRow, make_parser, print_table
from bench.lipread_grid import (
    CONTOUR_COMPONENTS,
    GRAMMAR,
    LEXICON,
    VIDEO_FPS,
    GridSentence,
    read_sentences,
    train_from_flat_start,
)
from bench.lips import loudness_mouth
from synface._support.arrays import Doubles, Floats
from synface.words.acoustics import AcousticModel
from synface.words.alignment import AlignedWord
from synface.words.alphabet import Phones
from synface.words.cascade import Cascade, compose_dictionary
from synface.words.channel import load_channel
from synface.words.confusions import Confusions, edit_distance
from synface.words.estimation import Estimation, estimate
from synface.words.grammar import Grammar, one_of
from synface.words.learning import decode_and_align, face_track
from synface.words.lip_reader import (
    MAX_COMPONENTS,
    READER_FPS,
    READER_STEP,
    force_align,
    phone_bigram,
)
from synface.words.lipreading import n_best_strings
from synface.words.search import HmmCosts, HmmGraph, decode, phone_loop_graph, word_graph

_TRAINING_SENTENCES = 500
_HELD_OUT_SENTENCES = 200
_WORD_MARGIN_FRAMES = 2  # of 10 ms, on both sides of a word that is cut out
_BLUR_NOISE = 0.05  # its standard deviation, on a weight that runs from 0 to 1
_POSE_LATENCIES_MS = (20, 50, 100, None)
_OTHER_RIGS = ("oculus", "arkit", "vrm1", "rhubarb")
_OTHER_RIGS_LATENCY_MS = 50
_BUNDLED_CHANNEL_RIGS = {"ear": None, "lips": "pose", "cues": "rhubarb"}
# A bigram of these sentences would memorise their 51 words, and do the cascade's work for it.
_UNIFORM_PHONE_LOOP = phone_loop_graph(phone_bigram([]))
# The paper's best way to estimate confusions.
_TIMED = Estimation(timing_window=2.0, vowel_consonant=False, smoothing="base")
# The paper's word accuracy for each method, in percent.
_PAPER_RESULTS = {
    "Standard decoder (baseline 1)": 60.0,
    "String matching (baseline 2)": 20.2,
    "Identity matrix": 35.4,
    "Matrix from the standard decoder": 21.4,
    "Timed, base smoothing": 49.7,
    "Timed, exponential smoothing": 42.7,
    "Timed, viseme smoothing": 46.6,
    "Untimed, base smoothing": "",
}
_PAPER_GAIN = 29.5  # of timed and base smoothing over string matching


class Utterance(NamedTuple):
    """A reader's HMM costs for an utterance, and the words that were said."""

    costs: HmmCosts
    words: list[str]


class Experiment:
    """Scores ways to find the words in one reader's HMM costs.

    Each score is an array with the share of right words in each test utterance.

    Args:
        grammar: The sentences to choose from.
        phone_loop: The graph that recognises phone strings.
        held_out: The utterances that confusions are estimated from.
        test: The utterances that are scored.
    """

    def __init__(
        self,
        grammar: Grammar,
        phone_loop: HmmGraph,
        held_out: list[Utterance],
        test: list[Utterance],
    ) -> None:
        self.grammar = grammar
        self.phone_loop = phone_loop
        self.held_out = held_out
        self.test = test
        self.word_graph = word_graph(compose_dictionary(grammar))

    def held_out_alignments(self, graph: HmmGraph) -> list[AlignedWord]:
        """Decode the held-out utterances with a graph, and align them with their forced phones."""
        aligned = []
        for costs, words in self.held_out:
            reference = force_align(costs, [LEXICON[word][0] for word in words])
            aligned += decode_and_align(graph, costs, reference)
        return aligned

    def score_standard_decoder(self) -> Doubles:
        """Score a Viterbi search straight through the grammar's words, with no confusion model."""
        entries = list(self.grammar.lexicon)
        answers: list[list[str] | None] = []
        for costs, _ in self.test:
            hypotheses = decode(self.word_graph, costs)
            if hypotheses:
                answers.append([entries[label - 1] for label in hypotheses[0].words])
            else:
                answers.append(None)
        return self._accuracies(answers)

    def score_cascade(self, confusions: Confusions, max_strings: int | None = None) -> Doubles:
        """Score the cascade, on all of the N best phone strings or on the first few."""
        cascade = Cascade(confusions, self.grammar)
        return self._accuracies([cascade.recognise(found[:max_strings]) for found in self._n_best])

    def score_string_matching(self) -> Doubles:
        """Score the sentence that is nearest to the best phone string, by edit distance."""
        return self.score_cascade(edit_distance(), max_strings=1)

    @cached_property
    def _n_best(self) -> list[list[Phones]]:
        return [n_best_strings(self.phone_loop, costs) for costs, _ in self.test]

    def _accuracies(self, answers: Sequence[list[str] | None]) -> Doubles:
        accuracies = []
        for answer, utterance in zip(answers, self.test, strict=True):
            accuracies.append(np.mean(np.array(answer) == utterance.words) if answer else 0.0)
        return np.array(accuracies)


def sentence_experiment(
    sentences: list[GridSentence], tracks: list[Floats], max_components: int = MAX_COMPONENTS
) -> Experiment:
    """Train a reader on the first sentences' tracks, and return its experiment on the others."""
    split = _TRAINING_SENTENCES
    reader = train_from_flat_start(sentences[:split], tracks[:split], max_components)
    utterances = [
        Utterance(reader.hmm_costs(track), sentence.text)
        for sentence, track in zip(sentences[split:], tracks[split:], strict=True)
    ]
    held_out = utterances[:_HELD_OUT_SENTENCES]
    test = utterances[_HELD_OUT_SENTENCES:]
    return Experiment(GRAMMAR, _UNIFORM_PHONE_LOOP, held_out, test)


def isolated_word_experiment(whole: Experiment, sentences: list[GridSentence]) -> Experiment:
    """Cut an experiment into single words, at the times in its held-out and test `sentences`."""

    def cut(utterances: list[Utterance], their_sentences: list[GridSentence]) -> list[Utterance]:
        words = []
        for (costs, _), sentence in zip(utterances, their_sentences, strict=True):
            for word, start, end in sentence.words:
                span = costs.between(start - _WORD_MARGIN_FRAMES, end + _WORD_MARGIN_FRAMES)
                words.append(Utterance(span, [word]))
        return words

    split = len(whole.held_out)
    held_out = cut(whole.held_out, sentences[:split])
    test = cut(whole.test, sentences[split:])
    return Experiment(one_of(LEXICON), whole.phone_loop, held_out, test)


def score_paper_methods(experiment: Experiment) -> dict[str, Doubles]:
    """Score each method of `_PAPER_RESULTS`."""

    def cascade(alignments: list[AlignedWord], settings: Estimation) -> Doubles:
        return experiment.score_cascade(estimate(alignments, settings))

    from_phones = experiment.held_out_alignments(experiment.phone_loop)
    from_words = experiment.held_out_alignments(experiment.word_graph)
    barely_smoothed = Estimation(smoothing="base", strength=0.01)
    identity = replace(barely_smoothed, matrix="identity")
    exponential = replace(_TIMED, smoothing="exponential")
    by_viseme = replace(_TIMED, smoothing="viseme")
    untimed = replace(_TIMED, timing_window=None, vowel_consonant=True)
    return {
        "Standard decoder (baseline 1)": experiment.score_standard_decoder(),
        "String matching (baseline 2)": experiment.score_string_matching(),
        "Identity matrix": cascade([], identity),
        "Matrix from the standard decoder": cascade(from_words, barely_smoothed),
        "Timed, base smoothing": cascade(from_phones, _TIMED),
        "Timed, exponential smoothing": cascade(from_phones, exponential),
        "Timed, viseme smoothing": cascade(from_phones, by_viseme),
        "Untimed, base smoothing": cascade(from_phones, untimed),
    }


def score_timed_cascade(experiment: Experiment) -> Doubles:
    """Score the cascade with the paper's best way to estimate its confusions."""
    alignments = experiment.held_out_alignments(experiment.phone_loop)
    return experiment.score_cascade(estimate(alignments, _TIMED))


def rig_tracks(
    sentences: list[GridSentence], rig: str, latency_ms: int | None, model: Path | None
) -> list[Floats]:
    """Animate a rig from each sentence's audio, and return its weights."""
    recognizer = synface.Recognizer(latency_ms, model=model)
    return [face_track(recognizer, rig, sentence.audio) for sentence in sentences]


def loudness_track(sentence: GridSentence) -> Floats:
    """Return the track of a mouth with one control, which follows the loudness."""
    return loudness_mouth(sentence.audio)[:: int(READER_STEP), :1].astype(np.float32)


def animated_mouths(
    sentences: list[GridSentence], model: Path | None
) -> Iterator[tuple[str, list[Floats]]]:
    """Yield each mouth's name, with its track for each sentence."""
    yield "Loudness alone", [loudness_track(sentence) for sentence in sentences]
    cases = [("pose", latency_ms) for latency_ms in _POSE_LATENCIES_MS]
    cases += [(rig, _OTHER_RIGS_LATENCY_MS) for rig in _OTHER_RIGS]
    for rig, latency_ms in cases:
        latency = f"{latency_ms} ms" if latency_ms else "files"
        yield f"`{rig}`, {latency}", rig_tracks(sentences, rig, latency_ms, model)


def blurred(tracks: list[Floats]) -> list[Floats]:
    """Return tracks as if sampled at the video's frame rate, with noise.

    This hides what only a rig's exact numbers would tell.
    """
    rng = np.random.default_rng(0)
    step = READER_FPS // VIDEO_FPS
    result = []
    for track in tracks:
        frames = np.arange(len(track))
        sampled = track[::step] + rng.normal(0, _BLUR_NOISE, track[::step].shape)
        columns = [np.interp(frames, frames[::step], column) for column in sampled.T]
        result.append(np.array(columns, np.float32).T)
    return result


def margin_of_error(accuracies: Doubles) -> float:
    """Return half of the mean's 95% interval, in percentage points."""
    return float(196 * accuracies.std(ddof=1) / np.sqrt(len(accuracies)))


def format_score(accuracies: Doubles) -> str:
    """Return the mean in percent, with its margin of error."""
    return f"{100 * accuracies.mean():.1f} ± {margin_of_error(accuracies):.1f}"


def plot(exact: dict[str, Doubles], with_blur: dict[str, Doubles], real: Doubles) -> None:
    """Draw two bars for each mouth's scores, and a line for those of the real lips."""
    figure, axes = plt.subplots(figsize=(7, 4.6), layout="constrained")
    positions = np.arange(len(exact))
    series = {"exact weights": exact, f"{VIDEO_FPS} fps, with noise": with_blur}
    for number, (label, scores) in enumerate(series.items()):
        means = [100 * accuracies.mean() for accuracies in scores.values()]
        margins = [margin_of_error(accuracies) for accuracies in scores.values()]
        axes.barh(positions + 0.4 * number - 0.2, means, 0.4, xerr=margins, label=label)
    axes.set_yticks(positions, [name.replace("`", "") for name in exact])
    axes.invert_yaxis()
    axes.set(xlim=(0, 100), xlabel="words right, % (standard decoder, 95% intervals)")
    axes.set_title("GRID sentences read from the mouth by a machine")
    axes.axvline(100 * real.mean(), color="black", linestyle="--", label="the real lips")
    figure.legend(loc="outside lower center", ncols=3)
    IMAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(IMAGES / "lipread.png", dpi=100)


def report_paper_methods(sentences: list[GridSentence], real: Experiment) -> None:
    """Print the paper's table beside ours for the real lips, on single words and on sentences."""
    isolated = isolated_word_experiment(real, sentences[_TRAINING_SENTENCES:])
    columns = [score_paper_methods(isolated), score_paper_methods(real)]
    rows: list[TableRow] = []
    for method, published in _PAPER_RESULTS.items():
        rows.append([method, published, *(format_score(scores[method]) for scores in columns)])
    gains = [
        scores["Timed, base smoothing"] - scores["String matching (baseline 2)"]
        for scores in columns
    ]
    rows.append(["Timed and base, less string matching", _PAPER_GAIN, *map(format_score, gains)])
    print_table(["Method", "The paper, 211 words", "51 words, cut out", "Sentences"], rows)


def report_mouths(sentences: list[GridSentence], real: Experiment, model: Path | None) -> None:
    """Print how well each animated mouth is read, beside the real lips, and draw the chart."""
    on_real_lips = real.score_standard_decoder()
    exact: dict[str, Doubles] = {}
    with_blur: dict[str, Doubles] = {}

    def rows() -> Iterator[TableRow]:
        timed = score_timed_cascade(real)
        yield ["The real lips", format_score(timed), format_score(on_real_lips), ""]
        for name, tracks in animated_mouths(sentences, model):
            experiment = sentence_experiment(sentences, tracks)
            timed = score_timed_cascade(experiment)
            exact[name] = experiment.score_standard_decoder()
            blurred_experiment = sentence_experiment(sentences, blurred(tracks))
            with_blur[name] = blurred_experiment.score_standard_decoder()
            yield [name, *map(format_score, (timed, exact[name], with_blur[name]))]

    print_table(["Mouth", "Timed cascade", "Standard decoder", "The same, blurred"], rows())
    plot(exact, with_blur, on_real_lips)


def bundled_channel_row(
    name: str, rig: str | None, sentences: list[GridSentence], model: Path | None
) -> TableRow:
    """Score a bundled channel on the rig that it reads, or on the audio if it has none."""
    channel = load_channel(name)
    if channel.reader and rig:
        phone_loop = channel.reader.phone_loop
        tracks = rig_tracks(sentences, rig, latency_ms=None, model=model)
        costs = [channel.reader.hmm_costs(track) for track in tracks]
    else:
        acoustics = AcousticModel(model)
        phone_loop = acoustics.phone_loop
        costs = [acoustics.hmm_costs(sentence.audio) for sentence in sentences]
    test = [Utterance(own, sentence.text) for own, sentence in zip(costs, sentences, strict=True)]
    experiment = Experiment(GRAMMAR, phone_loop, held_out=[], test=test)
    by_matching = experiment.score_string_matching()
    by_cascade = experiment.score_cascade(channel.confusions)
    return [f"`{name}`", format_score(by_matching), format_score(by_cascade)]


def main() -> None:
    """Print the three tables."""
    parser = make_parser(__doc__)
    parser.add_argument("--only-paper", action="store_true", help="only Howell's table")
    args = parser.parse_args()
    dev = read_sentences(args.corpus, "dev")
    train = read_sentences(args.corpus, "train")[: _TRAINING_SENTENCES + _HELD_OUT_SENTENCES]
    sentences = train + dev
    contours = [sentence.contour for sentence in sentences]
    real = sentence_experiment(sentences, contours, CONTOUR_COMPONENTS)
    report_paper_methods(sentences, real)
    if args.only_paper:
        return
    report_mouths(sentences, real, args.model)
    rows = (
        bundled_channel_row(name, rig, dev, args.model)
        for name, rig in _BUNDLED_CHANNEL_RIGS.items()
    )
    print_table(["Bundled channel", "String matching", "`lipread`"], rows)


if __name__ == "__main__":
    main()
