"""The word test of Stephenson et al., in seven folds over all the sentences of the lip corpus.

Each fold fits its own codebooks and tables on clean speech. Intervals are paired bootstraps over
sentences.
"""

import sys
from pathlib import Path

import numpy as np
from joblib import Memory

from bench.articulator_words import SpokenSentence, cepstra, read_sentences, with_noise
from bench.common import arguments, print_table
from synface._support.arrays import Doubles, Ints
from synface.animation.articulator import em
from synface.animation.articulator.codebook import quantise
from synface.animation.articulator.dbn import MISSING, Example, Tables, free_chain, uniform_tables
from synface.animation.articulator.inference import log_likelihood
from synface.animation.articulator.kmeans import fit_codebook
from synface.errors import SynfaceError
from synface.recognition.hmm import STATES_PER_PHONE, states_of

FOLDS, VALUES = 7, 4  # the paper's best number of articulator values
BACK_OFF = 100.0  # counts of the acoustics-only table that each row of emissions starts with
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
        back_off: "WordRecogniser | None" = None,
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
        prior = Tables(*(np.full(table.shape, em.PRIOR) for table in flat))
        if back_off:
            prior.emission[:] = BACK_OFF * back_off.tables.emission
        self.tables: Tables = em.fit(flat, examples, prior)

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
            return log_likelihood(self.tables, Example(chain, codes, values))

        return max(self._states, key=score)

    def _values(self, sentences: list[SpokenSentence]) -> list[Ints]:
        return _cut([quantise(s.lips / self._scale, self._book) for s in sentences], sentences)


def fold(
    lexicon: dict[str, list[str]],
    train: list[SpokenSentence],
    test: list[SpokenSentence],
    noise: Path,
) -> dict[str, Doubles]:
    """Each system's errors, shaped (clean and each SNR, sentences)."""
    acoustics = Acoustics(train)
    codes = acoustics.codes(train)
    alone = WordRecogniser(lexicon, train, codes, 1)
    plain, backed = (WordRecogniser(lexicon, train, codes, VALUES, b) for b in (None, alone))
    heard = [acoustics.codes(v) for v in (test, *(with_noise(test, noise, s) for s in SNRS_DB))]
    systems = {
        "Acoustics alone": (alone, False),
        "Hidden articulator": (plain, False),
        "Hidden, emissions backed off": (backed, False),
        "Observed, emissions backed off": (backed, True),
    }
    return {
        name: np.array([system.errors(test, x, seen) for x in heard])
        for name, (system, seen) in systems.items()
    }


def _cut(arrays: list[np.ndarray], sentences: list[SpokenSentence]) -> list[np.ndarray]:
    pairs = zip(arrays, sentences, strict=True)
    return [array[start:end] for array, sentence in pairs for _, start, end in sentence.words]


def _said(sentences: list[SpokenSentence]) -> list[str]:
    return [word for sentence in sentences for word, _, _ in sentence.words]


def _drop(errors: Doubles, baseline: Doubles) -> str:
    samples = np.random.default_rng(0).integers(len(errors), size=(2000, len(errors)))
    drops = 100 - 100 * errors[samples].sum(axis=1) / baseline[samples].sum(axis=1)
    low, high = np.percentile(drops, [2.5, 97.5])
    return f"{100 - 100 * errors.sum() / baseline.sum():.0f} ({low:.0f} to {high:.0f})"


def report(corpus: Path, cache: Path | None) -> None:
    read = Memory(cache, verbose=0).cache(read_sentences)
    (train, lexicon), (dev, more) = (read(corpus / f"lips/{n}.jsonl.gz") for n in ("train", "dev"))
    sentences, noise = train + dev, corpus / "noise" / "dev"
    print(f"{len(sentences)} sentences aligned, with {len(_said(sentences))} words")
    folds = [
        fold(
            lexicon | more,
            [s for n, s in enumerate(sentences) if n % FOLDS != k],
            sentences[k::FOLDS],
            noise,
        )
        for k in range(FOLDS)
    ]
    errors = {name: np.hstack([found[name] for found in folds]) for name in folds[0]}
    baseline = errors["Acoustics alone"][0]
    print_table(
        [
            "System",
            "Word error, %",
            "Relative drop, % (95% interval)",
            *(f"At {s} dB SNR" for s in SNRS_DB),
        ],
        (
            [
                name,
                f"{clean.mean():.2f}",
                _drop(clean, baseline) * bool(n),
                *(x.mean() for x in noisy),
            ]
            for n, (name, (clean, *noisy)) in enumerate(errors.items())
        ),
    )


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
