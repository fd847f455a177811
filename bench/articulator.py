"""The three tables of Stephenson et al., on the words of the lip corpus.

python -m bench.articulator CORPUS [--cache FOLDER]

Every seventh sentence of `lips/train` is in the paper's validation set, and `lips/dev` is its
test set.
"""

import sys
from pathlib import Path

import numpy as np
from joblib import Memory
from scipy.stats import bootstrap

from bench.articulator_words import SpokenSentence, cepstra, read_sentences, with_noise
from bench.common import arguments, print_table
from synface._support.arrays import Doubles, Ints
from synface.articulator import em
from synface.articulator.codebook import quantise
from synface.articulator.dbn import MISSING, Example, free_chain, uniform_tables
from synface.articulator.inference import log_likelihood
from synface.articulator.kmeans import fit_codebook
from synface.errors import SynfaceError
from synface.recognition.hmm import STATES_PER_PHONE, states_of

VALUES = (2, 4, 8)
SNRS_DB = (20, 10)
_CODEBOOKS = (256, 256, 16, 16)  # the last two make one stream


class Acoustics:
    """The paper's codebooks, fitted to the words of some sentences."""

    def __init__(self, sentences: list[SpokenSentence]) -> None:
        parts = zip(*(cepstra(sentence.audio) for sentence in sentences), strict=True)
        self._books = [
            fit_codebook(np.concatenate(_cut(list(part), sentences)), size)
            for part, size in zip(parts, _CODEBOOKS, strict=True)
        ]

    def codes(self, sentences: list[SpokenSentence]) -> list[Ints]:
        """(frames, 3) for each word."""
        whole = []
        for sentence in sentences:
            shape, slope, energy, rise = map(quantise, cepstra(sentence.audio), self._books)
            whole.append(np.stack([shape, slope, energy * _CODEBOOKS[3] + rise], axis=1))
        return _cut(whole, sentences)


class WordRecogniser:
    """Three states a phone, trained from a flat start. One articulator value is the plain HMM."""

    def __init__(
        self,
        lexicon: dict[str, list[str]],
        sentences: list[SpokenSentence],
        codes: list[Ints],
        size: int,
    ) -> None:
        phones = sorted({phone for spelling in lexicon.values() for phone in spelling})
        self._states = {
            word: states_of([phones.index(phone) for phone in spelling]).ravel().tolist()
            for word, spelling in lexicon.items()
        }
        lips = np.concatenate(_cut([sentence.lips for sentence in sentences], sentences))
        self._scale = np.nanstd(lips, axis=0)
        self._book = fit_codebook(lips / self._scale, size)
        examples = [
            Example(free_chain(self._states[word], len(x)), x, a)
            for word, x, a in zip(_said(sentences), codes, self._values(sentences), strict=True)
        ]
        flat = uniform_tables(
            codes[0].shape[1], STATES_PER_PHONE * len(phones), size, _CODEBOOKS[0]
        )
        self._tables = em.fit(flat, examples)
        self.parameters = sum(table.size - table[..., 0].size for table in self._tables)

    def errors(
        self, sentences: list[SpokenSentence], codes: list[Ints], seen: bool = False
    ) -> Doubles:
        """Each sentence's share of wrong words, in percent. `seen` shows the network the lips."""
        values = self._values(sentences) if seen else [np.full(len(x), MISSING) for x in codes]
        wrong = np.array(list(map(self._recognise, codes, values))) != _said(sentences)
        ends = np.cumsum([len(sentence.words) for sentence in sentences])
        return np.array([100 * part.mean() for part in np.split(wrong, ends[:-1])])

    def _recognise(self, codes: Ints, values: Ints) -> str:
        def score(word: str) -> float:
            chain = free_chain(self._states[word], len(codes))
            return log_likelihood(self._tables, Example(chain, codes, values))

        return max(self._states, key=score)

    def _values(self, sentences: list[SpokenSentence]) -> list[Ints]:
        return _cut([quantise(s.lips / self._scale, self._book) for s in sentences], sentences)


class Experiment:
    """Recognisers trained on clean sentences, and the clean and noisy sentences that test them."""

    def __init__(
        self,
        lexicon: dict[str, list[str]],
        train: list[SpokenSentence],
        test: list[SpokenSentence],
        noise: Path,
        sizes: tuple[int, ...],
    ) -> None:
        acoustics = Acoustics(train)
        codes = acoustics.codes(train)
        self.systems = {size: WordRecogniser(lexicon, train, codes, size) for size in (1, *sizes)}
        versions = [test, *(with_noise(test, noise, snr) for snr in SNRS_DB)]
        self._test, self._codes = test, [acoustics.codes(version) for version in versions]
        self._baseline = self._errors(1, False)

    def table(self, title: str, sizes: tuple[int, ...], seen: bool = False) -> dict[int, float]:
        """Print a table; return the clean word error rate of each size."""
        print(f"\n{title} ({len(_said(self._test))} words)")
        rows = [["Acoustics alone", self.systems[1].parameters, *map(_interval, self._baseline)]]
        rates = {}
        for size in sizes:
            errors = self._errors(size, seen)
            name = f"{size} values, {'observed' if seen else 'hidden'}"
            rows.append([name, self.systems[size].parameters, *map(_interval, errors)])
            rows.append(["change", "", *(_interval(e, "+") for e in errors - self._baseline)])
            rates[size] = errors[0].mean()
        print_table(["System", "Parameters", "Clean", *(f"{snr} dB SNR" for snr in SNRS_DB)], rows)
        return rates

    def _errors(self, size: int, seen: bool) -> Doubles:
        return np.array([self.systems[size].errors(self._test, x, seen) for x in self._codes])


def _cut(arrays: list[np.ndarray], sentences: list[SpokenSentence]) -> list[np.ndarray]:
    pairs = zip(arrays, sentences, strict=True)
    return [array[start:end] for array, sentence in pairs for _, start, end in sentence.words]


def _said(sentences: list[SpokenSentence]) -> list[str]:
    return [word for sentence in sentences for word, _, _ in sentence.words]


def _interval(errors: Doubles, sign: str = "") -> str:
    result = bootstrap(
        (errors,), np.mean, method="percentile", random_state=np.random.default_rng(0)
    )
    low, high = result.confidence_interval
    return f"{errors.mean():{sign}.1f} ({low:{sign}.1f} to {high:{sign}.1f})"


def report(corpus: Path, cache: Path | None) -> None:
    read = Memory(cache, verbose=0).cache(read_sentences)
    train, lexicon = read(corpus / "lips" / "train.jsonl.gz")
    test, more = read(corpus / "lips" / "dev.jsonl.gz")
    lexicon, noise = lexicon | more, corpus / "noise" / "dev"
    kept = [sentence for number, sentence in enumerate(train) if number % 7]
    print(f"{len(train)} train and {len(test)} dev sentences aligned; {len(lexicon)} words.")
    print("Word error rates in percent, with 95% bootstrap intervals over sentences.")
    print("A change is the row above less acoustics alone, paired by sentence.")
    first = Experiment(lexicon, kept, train[::7], noise, VALUES)
    rates = first.table("Table 1: the held-out seventh of train", VALUES)
    best = (min(rates, key=rates.__getitem__),)
    second = Experiment(lexicon, train, test, noise, best)
    second.table("Table 2: dev, trained on all of train", best)
    second.table("Table 3: dev, with the lips observed", best, seen=True)


def main() -> None:
    parser = arguments(__doc__, corpus=False)
    parser.add_argument("corpus", type=Path, help="the folder that holds lips/ and noise/dev/")
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keep the alignments here")
    args = parser.parse_args()
    try:
        report(args.corpus, args.cache)
    except SynfaceError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
