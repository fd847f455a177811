"""Follows a speaker through a script of any length, a window of speech at a time.

The speaker may skip, repeat or improvise. So each window goes through these steps:

1. The ordinary decoder recognises it without the script. This gives the free path.
2. Candidate words are chosen: those around the speaker's last place, and those around the places
   where the script has the same phone n-grams as the free path.
3. `script_search.py` aligns the window with those words, and may leave any part outside the script.
4. If little of the speech matched, the short matches are dropped as chance.
5. The frames that matched take the script's states, and all others keep the free path's.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Floats, Ints
from synface.errors import SynfaceError
from synface.language.script import Script
from synface.phones import SILENCE
from synface.recognition.hmm import STATES_PER_PHONE, phone_of, phone_starts
from synface.recognition.script_search import OUTSIDE, Pronunciations, best_path, make_graph
from synface.recognition.setup import Setup
from synface.recognition.viterbi import decode, make_viterbi
from synface.timebase import FRAME_RATE

_OUTSIDE_COST_NATS = 1.5  # for each frame of speech that is not in the script
_POSTERIOR_FLOOR = 1e-5  # so that one misrecognised sound does not lose its word
_BORROWED_SHARE = 1 / 3  # see `borrowed_shares`
_UNSETTLED_FRAMES = 300  # at the end of a window, which later speech may still change

# The choice of candidate words.
_WORDS_BEHIND = 40  # the speaker's place; also the margin on each side of a region
_WORDS_AHEAD = 140  # of the speaker's place
_REGION_WORDS = 60  # the script is cut into regions of this size, for which n-grams vote
_MAX_REGIONS = 3
_NGRAM_PHONES = 4
_COMMON_NGRAM_USES = 30  # an n-gram that the script has this often does not vote

# The test for chance matches.
_MIN_MATCHED_SHARE = 0.55  # of a window's speech; with less, the matches are mostly chance
_MIN_RUN_PHONES = 14  # a match of this length is trusted even then
_MAX_DOUBTFUL_WORDS = 3  # in a row, which may be spoken quite unlike their guessed pronunciation


class SpokenWord(NamedTuple):
    """A word that was spoken, with its start and its end in seconds."""

    start: float
    end: float
    text: str


class ScriptFollower:
    """The `guide.Follower` that decides one recording's states with the help of its script.

    Args:
        setup: The model and the decoder settings.
        script: The words, with their pronunciations.

    Attributes:
        words: The words that have been found, in order. The caller may remove those it has used.
        speech: The frames of speech so far.
        scripted: How many of those were in a word of the script.

    Raises:
        SynfaceError: The script has a phone that the model lacks.
    """

    is_exact = False

    def __init__(self, setup: Setup, script: Script) -> None:
        self.words: deque[SpokenWord] = deque()
        self.speech = 0
        self.scripted = 0
        self._setup = setup
        self._texts = [word.text for word in script.words]
        self._is_doubtful = [word.is_doubtful for word in script.words]
        self._pronunciations = _index_pronunciations(script, setup.model.header.phones)
        self._ngram_uses = _index_ngrams(self._pronunciations)
        self._silence = setup.model.header.phones.index(SILENCE)
        self._shares = None if script.is_english else borrowed_shares(setup.loop.visemes)
        self._next_word = 0  # the index of the word that is expected next
        self._frames_decided = 0

    def follow(self, logits: Floats, is_end: bool) -> tuple[Ints, np.ndarray]:
        """Decide the first frames of `logits` (frames, states), or at the end all of them.

        Returns:
            The HMM state of each decided frame, and whether it lies in a word of the script.
        """
        search = make_viterbi(self._setup.loop, self._setup.settings)
        free_path = decode(search, np.ascontiguousarray(logits[:, None])).astype(np.int64)
        is_speech = phone_of(free_path) != self._silence

        scores = self._state_scores(logits)
        free_scores = scores[np.arange(len(free_path)), free_path]
        outside_scores = free_scores - np.float32(_OUTSIDE_COST_NATS) * is_speech
        graph = make_graph(self._candidate_words(free_path), self._next_word, self._silence)
        nodes = best_path(graph, scores, outside_scores, is_end)
        words = graph.words[nodes]
        states = graph.states[nodes]
        starts = _segment_starts(words, nodes)
        for start, end in self._chance_matches(states, words, is_speech):
            states[start:end] = OUTSIDE
            words[start:end] = OUTSIDE

        count = len(free_path) if is_end else _settled_frames(words, starts)
        for start, end in pairwise([*starts[starts < count].tolist(), count]):
            if words[start] != OUTSIDE:
                self._add_word(int(words[start]), start, end)
        is_in_word = words != OUTSIDE
        self._frames_decided += count
        self.speech += int(is_speech[:count].sum())
        self.scripted += int((is_speech & is_in_word)[:count].sum())
        return np.where(states == OUTSIDE, free_path, states)[:count], is_in_word[:count]

    def _add_word(self, word: int, start: int, end: int) -> None:
        """Record that the script's word number `word` was spoken in these frames of the window."""
        start_seconds = (self._frames_decided + start) / FRAME_RATE
        end_seconds = (self._frames_decided + end) / FRAME_RATE
        self.words.append(SpokenWord(start_seconds, end_seconds, self._texts[word]))
        self._next_word = word + 1

    def _state_scores(self, logits: Floats) -> Floats:
        """Return floored log posteriors, with the decoder's offsets for the priors."""
        posteriors = np.exp(logits - logits.max(axis=1, keepdims=True))
        posteriors /= posteriors.sum(axis=1, keepdims=True)
        if self._shares is not None:
            posteriors = posteriors @ self._shares
        return np.log(posteriors + np.float32(_POSTERIOR_FLOOR)) + self._setup.loop.score_offsets

    def _candidate_words(self, free_path: Ints) -> dict[int, Pronunciations]:
        """Return the words near the speaker's place, and in the regions most like this speech."""
        runs = groupby(phone_of(free_path).tolist())
        phones = [phone for phone, _ in runs if phone != self._silence]
        votes: Counter[int] = Counter()
        for ngram in _ngrams(phones):
            uses = self._ngram_uses.get(ngram, ())
            if len(uses) < _COMMON_NGRAM_USES:
                votes.update(word // _REGION_WORDS for word in uses)
        spans = [range(self._next_word - _WORDS_BEHIND, self._next_word + _WORDS_AHEAD)]
        for region, _ in votes.most_common(_MAX_REGIONS):
            first = region * _REGION_WORDS
            spans.append(range(first - _WORDS_BEHIND, first + _REGION_WORDS + _WORDS_BEHIND))
        return {
            word: self._pronunciations[word]
            for span in spans
            for word in span
            if 0 <= word < len(self._pronunciations)
        }

    def _chance_matches(
        self, states: Ints, words: Ints, is_speech: np.ndarray
    ) -> list[tuple[int, int]]:
        """Return the (start, end) frames of the runs in the script that are probably chance."""
        is_in_word = words != OUTSIDE
        should_match = is_speech & ~self._doubtful_frames(words)
        if (is_in_word & is_speech).sum() >= _MIN_MATCHED_SHARE * should_match.sum():
            return []
        edges = np.flatnonzero(np.diff(states != OUTSIDE, prepend=False, append=False))
        short_runs = []
        for start, end in edges.reshape(-1, 2).tolist():
            word_states = states[start:end][is_in_word[start:end]]
            if len(phone_starts(word_states)) < _MIN_RUN_PHONES:
                short_runs.append((start, end))
        return short_runs

    def _doubtful_frames(self, words: Ints) -> np.ndarray:
        """Mark the unmatched frames at which the script has a word whose pronunciation is a guess.

        Such speech may well be that word, so it is no evidence that the script is the wrong one.
        """
        is_doubtful = np.zeros(len(words), bool)
        matched = np.flatnonzero(words != OUTSIDE)
        if not len(matched):
            return is_doubtful
        # Each gap lies between two matched frames. The window's two ends count as matches too: of
        # the word before the expected one, and of the word after the next one.
        frames = [-1, *matched.tolist(), len(words)]
        indices = [self._next_word - 1, *words[matched].tolist(), int(words[matched[-1]]) + 2]
        for (start, end), (before, after) in zip(pairwise(frames), pairwise(indices), strict=True):
            skipped = after - before - 1
            if 0 <= skipped <= _MAX_DOUBTFUL_WORDS:
                is_doubtful[start + 1 : end] = any(self._is_doubtful[max(before, 0) : after + 1])
        return is_doubtful


def borrowed_shares(visemes: Ints) -> Floats:
    """Return the matrix that lets each phone borrow posterior from the other phones of its viseme.

    A foreign sound falls between the English phones, so its posterior is spread over several.

    Args:
        visemes: (phones,). The viseme of each phone.

    Returns:
        (states, states). The share of each state's posterior that is added to each state's.
    """
    is_same_viseme = visemes[:, None] == visemes
    shares = np.maximum(np.eye(len(visemes)), _BORROWED_SHARE * is_same_viseme)
    return np.kron(shares, np.eye(STATES_PER_PHONE)).astype(np.float32)


def _index_pronunciations(script: Script, phones: list[str]) -> list[Pronunciations]:
    """Return each word's pronunciations as indices into `phones`."""
    index_of = {phone: index for index, phone in enumerate(phones)}

    def to_indices(pronunciation: tuple[str, ...]) -> list[int]:
        return [index_of[phone] for phone in pronunciation]

    try:
        return [list(map(to_indices, word.ways)) for word in script.words]
    except KeyError as error:
        raise SynfaceError(f"a script needs ARPAbet phones, and the model has no {error}") from None


def _index_ngrams(words: list[Pronunciations]) -> dict[tuple[int, ...], list[int]]:
    """Map each phone n-gram of the script to the words in which it starts.

    Only the first pronunciation of each word counts.
    """
    phones: list[int] = []
    word_of_phone: list[int] = []
    for word, pronunciations in enumerate(words):
        phones += pronunciations[0]
        word_of_phone += [word] * len(pronunciations[0])
    uses = defaultdict(list)
    for ngram, word in zip(_ngrams(phones), word_of_phone, strict=False):
        uses[ngram].append(word)
    return uses


def _ngrams(phones: list[int]) -> Iterator[tuple[int, ...]]:
    for start in range(len(phones) - _NGRAM_PHONES + 1):
        yield tuple(phones[start : start + _NGRAM_PHONES])


def _segment_starts(words: Ints, nodes: Ints) -> Ints:
    """Return the frames at which a word, or a stretch between words, starts. Frame 0 is one."""
    word_changes = np.diff(words, prepend=OUTSIDE - 1) != 0
    goes_back = np.diff(nodes, prepend=0) < 0  # as when the same word is said again
    return np.flatnonzero(word_changes | goes_back)


def _settled_frames(words: Ints, starts: Ints) -> int:
    """Return how many of a window's frames to decide now.

    A word is not cut in two, unless stopping at its start would give up half of the frames.
    """
    limit = len(words) - _UNSETTLED_FRAMES
    start = int(starts[starts <= limit][-1])
    return start if words[limit] != OUTSIDE and start > limit // 2 else limit
