"""Follows a speaker through a script of any length, a window of speech at a time."""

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
from synface.recognition.script_search import OUTSIDE, Ways, best_nodes, make_graph
from synface.recognition.setup import Setup
from synface.recognition.viterbi import decode, make_viterbi
from synface.timebase import FRAME_RATE

_OUTSIDE_COST = 1.5  # nats a frame, of speech that is not the script's
_FLOOR = 1e-5  # of a posterior, so that one misheard sound does not lose its word
_BORROWED = 1 / 3  # of its viseme's other phones: a foreign sound falls between the English ones
_UNSETTLED = 300  # frames at a window's end, which later speech may still change
_BEHIND, _AHEAD, _AROUND = 40, 140, 60  # words that are tried, about each likely place
_CLUE, _COMMON, _PLACES = 4, 30, 3  # phones in a clue; uses that spoil it; places tried
_TRUSTED_SHARE = 0.55  # of a window's speech. With less in the script, matches are mostly chance,
_SURE_RUN = 14  # unless they run on for this many phones.
_MOST_UNREAD = 3  # words in a row that may be said otherwise than they were read


class SpokenWord(NamedTuple):
    start: float  # seconds
    end: float
    text: str


class ScriptFollower:
    is_exact = False

    def __init__(self, setup: Setup, script: Script) -> None:
        self.words: deque[SpokenWord] = deque()  # as they are found, for the reader to take
        self.speech = self.scripted = 0  # frames so far
        self._setup, self._texts = setup, [word.text for word in script.words]
        self._doubtful = [word.is_doubtful for word in script.words]
        phones = {phone: number for number, phone in enumerate(setup.model.header.phones)}
        try:
            self._ways = [[[phones[p] for p in way] for way in word.ways] for word in script.words]
        except KeyError as error:
            raise SynfaceError(
                f"a script needs ARPAbet phones, and the model has no {error}"
            ) from None
        self._silence, self._next, self._frames = phones[SILENCE], 0, 0
        self._shares = None if script.is_english else borrowed_shares(setup.loop.visemes)
        self._clues: dict[tuple[int, ...], list[int]] = defaultdict(list)
        said = [(phone, number) for number, ways in enumerate(self._ways) for phone in ways[0]]
        for clue, (_, number) in zip(_clues([phone for phone, _ in said]), said, strict=False):
            self._clues[clue].append(number)

    def follow(self, logits: Floats, is_end: bool) -> tuple[Ints, np.ndarray]:
        """Decide the first frames of `logits` (frames, states), or at the end all of them.

        Returns each one's HMM state, and whether it lies in a word of the script.
        """
        search = make_viterbi(self._setup.loop, self._setup.settings)
        free = decode(search, np.ascontiguousarray(logits[:, None])).astype(np.int64)
        scores, is_speech = self._scores(logits), phone_of(free) != self._silence
        outside = scores[np.arange(len(free)), free] - np.float32(_OUTSIDE_COST) * is_speech
        graph = make_graph(self._likely_words(free), self._next, self._silence)
        nodes = best_nodes(graph, scores, outside, is_end)
        words, states = graph.words[nodes], graph.states[nodes]
        starts = np.flatnonzero(np.diff(words, prepend=-2) | (np.diff(nodes, prepend=0) < 0))
        for start, end in self._chance_runs(states, words, is_speech):
            states[start:end] = words[start:end] = OUTSIDE
        count = len(free) if is_end else _settled(words, starts)
        for start, end in pairwise([*starts[starts < count].tolist(), count]):
            if words[start] != OUTSIDE:
                times = ((self._frames + frame) / FRAME_RATE for frame in (start, end))
                self.words.append(SpokenWord(next(times), next(times), self._texts[words[start]]))
                self._next = int(words[start]) + 1
        self._frames += count
        self.speech += int(is_speech[:count].sum())
        self.scripted += int((is_speech & (words != OUTSIDE))[:count].sum())
        return np.where(states == OUTSIDE, free, states)[:count], words[:count] != OUTSIDE

    def _scores(self, logits: Floats) -> Floats:
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        odds /= odds.sum(axis=1, keepdims=True)
        odds = odds if self._shares is None else odds @ self._shares
        return np.log(odds + np.float32(_FLOOR)) + self._setup.loop.offsets

    def _likely_words(self, free: Ints) -> dict[int, Ways]:
        """Those about the speaker's place, and about the places that sound like this speech."""
        heard = [phone for phone, _ in groupby(phone_of(free).tolist()) if phone != self._silence]
        uses = (self._clues.get(clue, ()) for clue in _clues(heard))
        votes = Counter(n // _AROUND for found in uses if len(found) < _COMMON for n in found)
        spans = [range(self._next - _BEHIND, self._next + _AHEAD)]
        for place, _ in votes.most_common(_PLACES):
            spans.append(range(place * _AROUND - _BEHIND, (place + 1) * _AROUND + _BEHIND))
        return {n: self._ways[n] for span in spans for n in span if 0 <= n < len(self._ways)}

    def _chance_runs(self, states: Ints, words: Ints, is_speech: np.ndarray) -> list[list[int]]:
        is_word = words != OUTSIDE
        due = is_speech & ~self._excused(words)
        if (is_word & is_speech).sum() >= _TRUSTED_SHARE * due.sum():
            return []
        runs = np.flatnonzero(np.diff(states != OUTSIDE, prepend=False, append=False)).reshape(
            -1, 2
        )
        return [
            [a, b]
            for a, b in runs.tolist()
            if len(phone_starts(states[a:b][is_word[a:b]])) < _SURE_RUN
        ]

    def _excused(self, words: Ints) -> np.ndarray:
        """The frames outside the script that lie where it has a word whose reading is a guess."""
        excused, frames = np.zeros(len(words), bool), np.flatnonzero(words != OUTSIDE)
        if len(frames):
            numbers = [self._next - 1, *words[frames].tolist(), int(words[frames[-1]]) + 2]
            places = pairwise([-1, *frames.tolist(), len(words)])
            for (before, after), (start, end) in zip(pairwise(numbers), places, strict=True):
                is_near = 0 < after - before <= _MOST_UNREAD + 1
                excused[start + 1 : end] = is_near and any(
                    self._doubtful[max(before, 0) : after + 1]
                )
        return excused


def borrowed_shares(visemes: Ints) -> Floats:
    """(states, states): what each state's posterior adds to another's, for a foreign language."""
    shares = np.maximum(np.eye(len(visemes)), _BORROWED * (visemes[:, None] == visemes))
    return np.kron(shares, np.eye(STATES_PER_PHONE)).astype(np.float32)


def _clues(phones: list[int]) -> Iterator[tuple[int, ...]]:
    return (tuple(phones[at : at + _CLUE]) for at in range(len(phones) - _CLUE + 1))


def _settled(words: Ints, starts: Ints) -> int:
    """How many frames can be kept: up to a pause or the start of a word."""
    last = len(words) - _UNSETTLED
    start = int(starts[starts <= last][-1])
    return start if words[last] != OUTSIDE and start > last // 2 else last
