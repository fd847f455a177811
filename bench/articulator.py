"""Repeats Stephenson et al.'s test of whether a hidden articulator lowers the word error rate.

    python -m bench.articulator CORPUS

The words of the lip corpus are cut out and recognised one by one, by plain HMMs and by dynamic
Bayesian networks with an articulator variable. Seven folds cover all the sentences. Each fold fits
its own codebooks and tables on clean speech, and is tested clean and in noise. Intervals are paired
bootstraps over sentences.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from joblib import Memory

from bench.articulator_words import (
    Lexicon,
    SpokenSentence,
    cepstral_streams,
    read_sentences,
    with_noise,
)
from bench.common import TableRow, make_parser, print_table
from synface._support.arrays import Doubles, Ints
from synface.animation.articulator import em
from synface.animation.articulator.codebook import quantise
from synface.animation.articulator.dbn import MISSING, Example, Tables, free_chain, uniform_tables
from synface.animation.articulator.inference import log_likelihood
from synface.animation.articulator.kmeans import fit_codebook
from synface.errors import SynfaceError
from synface.recognition.hmm import STATES_PER_PHONE, states_of

_FOLDS = 7
_ARTICULATOR_VALUES = 4  # the paper's best number
_BACK_OFF_COUNTS = 100.0  # of the acoustics-only table, which each row of emissions starts with
_SNRS_DB = (20, 10)
_CEPSTRAL_CODES = 256
_ENERGY_CODES = 16  # energy and its delta are joined into one stream, also of 256 codes
_CODEBOOK_SIZES = (_CEPSTRAL_CODES, _CEPSTRAL_CODES, _ENERGY_CODES, _ENERGY_CODES)
_BOOTSTRAP_SAMPLES = 2000
_BASELINE = "Acoustics alone"


class AcousticQuantiser:
    """The paper's codebooks for `cepstral_streams`, fitted to the words of some sentences."""

    def __init__(self, sentences: list[SpokenSentence]) -> None:
        by_sentence = [cepstral_streams(sentence.audio) for sentence in sentences]
        self._codebooks = []
        for stream, size in enumerate(_CODEBOOK_SIZES):
            words = _cut_into_words([streams[stream] for streams in by_sentence], sentences)
            self._codebooks.append(fit_codebook(np.concatenate(words), size))

    def word_codes(self, sentences: list[SpokenSentence]) -> list[Ints]:
        """Return the acoustic codes of each word of the sentences, shaped (frames, 3)."""
        by_sentence = []
        for sentence in sentences:
            streams = cepstral_streams(sentence.audio)
            cepstra, deltas, energy, energy_delta = map(quantise, streams, self._codebooks)
            joint_energy = energy * _ENERGY_CODES + energy_delta
            by_sentence.append(np.stack([cepstra, deltas, joint_energy], axis=1))
        return _cut_into_words(by_sentence, sentences)


class WordRecogniser:
    """Recognises isolated words, with three states a phone that are trained from a flat start.

    Args:
        lexicon: The words to choose from.
        sentences: The training speech, with its tracked lips.
        codes: The acoustic codes of each word of those sentences.
        articulator_values: How many values the lips are quantised to. With 1 it is a plain HMM.
        back_off: A plain HMM, whose emission probabilities are the prior of this one's.
    """

    def __init__(
        self,
        lexicon: Lexicon,
        sentences: list[SpokenSentence],
        codes: list[Ints],
        articulator_values: int,
        back_off: "WordRecogniser | None" = None,
    ) -> None:
        phones = sorted({phone for pronunciation in lexicon.values() for phone in pronunciation})
        self._states = {
            word: states_of([phones.index(phone) for phone in pronunciation]).ravel().tolist()
            for word, pronunciation in lexicon.items()
        }
        lips = np.concatenate(_cut_into_words([sentence.lips for sentence in sentences], sentences))
        self._lip_scale = np.nanstd(lips, axis=0)
        self._lip_codebook = fit_codebook(lips / self._lip_scale, articulator_values)
        words = zip(_words_of(sentences), codes, self._lip_codes(sentences), strict=True)
        examples = [self._example(word, acoustic, lip) for word, acoustic, lip in words]
        stream_count = codes[0].shape[1]
        state_count = STATES_PER_PHONE * len(phones)
        flat = uniform_tables(stream_count, state_count, articulator_values, _CEPSTRAL_CODES)
        prior = Tables(*(np.full(table.shape, em.PRIOR) for table in flat))
        if back_off:
            prior.emission[:] = _BACK_OFF_COUNTS * back_off.tables.emission
        self.tables: Tables = em.fit(flat, examples, prior)

    def error_rates(
        self, sentences: list[SpokenSentence], codes: list[Ints], observes_lips: bool
    ) -> Doubles:
        """Return the percentage of wrong words in each sentence, given each word's codes."""
        if observes_lips:
            lip_codes = self._lip_codes(sentences)
        else:
            lip_codes = [np.full(len(word), MISSING) for word in codes]
        hypotheses = np.array(list(map(self._recognise, codes, lip_codes)))
        is_wrong = hypotheses != _words_of(sentences)
        ends = np.cumsum([len(sentence.words) for sentence in sentences])
        return np.array([100 * sentence.mean() for sentence in np.split(is_wrong, ends[:-1])])

    def _recognise(self, codes: Ints, lip_codes: Ints) -> str:
        def score(word: str) -> float:
            return log_likelihood(self.tables, self._example(word, codes, lip_codes))

        return max(self._states, key=score)

    def _example(self, word: str, codes: Ints, lip_codes: Ints) -> Example:
        return Example(free_chain(self._states[word], len(codes)), codes, lip_codes)

    def _lip_codes(self, sentences: list[SpokenSentence]) -> list[Ints]:
        """Return the articulator's value in each frame of each word."""
        by_sentence = [
            quantise(sentence.lips / self._lip_scale, self._lip_codebook) for sentence in sentences
        ]
        return _cut_into_words(by_sentence, sentences)


def run_fold(
    lexicon: Lexicon, train: list[SpokenSentence], test: list[SpokenSentence], noise_folder: Path
) -> dict[str, Doubles]:
    """Train each system, and return its error rates, shaped (clean and each SNR, sentences)."""
    quantiser = AcousticQuantiser(train)
    train_codes = quantiser.word_codes(train)
    hmm = WordRecogniser(lexicon, train, train_codes, articulator_values=1)
    articulated = WordRecogniser(lexicon, train, train_codes, _ARTICULATOR_VALUES)
    backed_off = WordRecogniser(lexicon, train, train_codes, _ARTICULATOR_VALUES, back_off=hmm)
    conditions = [test, *(with_noise(test, noise_folder, snr_db) for snr_db in _SNRS_DB)]
    test_codes = [quantiser.word_codes(sentences) for sentences in conditions]

    def error_rates(system: WordRecogniser, observes_lips: bool = False) -> Doubles:
        return np.array([system.error_rates(test, codes, observes_lips) for codes in test_codes])

    return {
        _BASELINE: error_rates(hmm),
        "Hidden articulator": error_rates(articulated),
        "Hidden, emissions backed off": error_rates(backed_off),
        "Observed, emissions backed off": error_rates(backed_off, observes_lips=True),
    }


def report(corpus: Path, cache: Path | None) -> None:
    """Run all the folds, and print the table. `cache` is a folder for the word alignments."""
    read = Memory(cache, verbose=0).cache(read_sentences)
    train_split, train_lexicon = read(corpus / "lips/train.jsonl.gz")
    dev_split, dev_lexicon = read(corpus / "lips/dev.jsonl.gz")
    sentences = train_split + dev_split
    lexicon = train_lexicon | dev_lexicon
    print(f"{len(sentences)} sentences aligned, with {len(_words_of(sentences))} words")
    folds = []
    for fold in range(_FOLDS):
        train = [sentence for n, sentence in enumerate(sentences) if n % _FOLDS != fold]
        folds.append(run_fold(lexicon, train, sentences[fold::_FOLDS], corpus / "noise" / "dev"))
    error_rates = {name: np.hstack([fold[name] for fold in folds]) for name in folds[0]}
    header = ["System", "Word error, %", "Relative drop, % (95% interval)"]
    header += [f"At {snr_db} dB SNR" for snr_db in _SNRS_DB]
    print_table(header, _rows(error_rates))


def _rows(error_rates: dict[str, Doubles]) -> Iterator[TableRow]:
    baseline = error_rates[_BASELINE][0]
    for name, (clean, *noisy) in error_rates.items():
        drop = "" if name == _BASELINE else _relative_drop(clean, baseline)
        yield [name, f"{clean.mean():.2f}", drop, *(rates.mean() for rates in noisy)]


def _relative_drop(rates: Doubles, baseline: Doubles) -> str:
    """Format the percentage by which error rates are below the baseline's, with a 95% interval."""
    samples = np.random.default_rng(0).integers(len(rates), size=(_BOOTSTRAP_SAMPLES, len(rates)))
    drops = 100 - 100 * rates[samples].sum(axis=1) / baseline[samples].sum(axis=1)
    low, high = np.percentile(drops, [2.5, 97.5])
    return f"{100 - 100 * rates.sum() / baseline.sum():.0f} ({low:.0f} to {high:.0f})"


def _cut_into_words(arrays: list[np.ndarray], sentences: list[SpokenSentence]) -> list[np.ndarray]:
    """Cut an array of frames for each sentence into one for each word."""
    words = []
    for frames, sentence in zip(arrays, sentences, strict=True):
        words += [frames[start:end] for _, start, end in sentence.words]
    return words


def _words_of(sentences: list[SpokenSentence]) -> list[str]:
    return [word for sentence in sentences for word, _, _ in sentence.words]


def main() -> None:
    """Print the table, or exit with a message if the corpus cannot be used."""
    parser = make_parser(__doc__, corpus=False)
    parser.add_argument("corpus", type=Path, help="the folder that holds lips/ and noise/dev/")
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keep the alignments here")
    args = parser.parse_args()
    try:
        report(args.corpus, args.cache)
    except SynfaceError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
