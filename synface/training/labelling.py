"""Labels from the teacher, in any language: aligned to a transcript, or else as it hears them."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from synface._support.arrays import Floats, Ints
from synface.errors import SynfaceError
from synface.language.pronouncer import Pronouncer
from synface.phones import SILENCE
from synface.recognition.alignment import force_align
from synface.recognition.hmm import STATES_PER_PHONE, phone_of, phone_starts, position_of, states_of
from synface.recognition.script_follower import borrowed_shares
from synface.recognition.settings import choose_settings
from synface.recognition.viterbi import decode, make_loop, make_viterbi
from synface.timebase import SAMPLE_RATE
from synface.training.fit import check_fit
from synface.training.teacher.pipeline import DECODER
from synface.training.teacher.teacher import Teacher

_LONGEST_SECONDS = 300  # with a transcript: the search keeps every state of every frame
# The least agreement with what is heard. A true transcript gets about 0.9, and a wrong one 0.4.
_ENGLISH_FIT, _FOREIGN_FIT = 0.68, 0.58


class TeacherLabeller:
    """`language` is that of the transcripts; None is English, unless there are none."""

    def __init__(self, teacher: Teacher, language: str | None) -> None:
        self._teacher, self._language = teacher, language
        self._pronouncer = Pronouncer(language) if language else None
        header = teacher.model.header
        self._phones, self._silence = header.phones, header.phones.index(SILENCE)
        self._settings = choose_settings(None, header.delays, DECODER)
        self._loop = make_loop(teacher.model, self._settings, header.visemes)
        self._shares = borrowed_shares(self._loop.visemes)

    def __call__(self, speech: Floats, text: str) -> dict[str, Any]:
        """The fields of a manifest entry, for 16 kHz speech."""
        if len(speech) < SAMPLE_RATE // 10:
            raise SynfaceError("it has no sound")
        if text and len(speech) > _LONGEST_SECONDS * SAMPLE_RATE:
            raise SynfaceError(f"with a transcript it may last {_LONGEST_SECONDS} s; cut it up")
        scores = self._teacher.log_posteriors(speech)
        heard = decode(make_viterbi(self._loop, self._settings), scores[:, None].copy())
        if (phone_of(heard) == self._silence).all():
            raise SynfaceError("no speech is heard in it")
        fields: dict[str, Any] = {"language": self._language} if self._language else {}
        if not text:
            return fields | {"labels": "heard", "phones": self._rows(heard)}
        states, words = self._align(scores, text)
        least = _ENGLISH_FIT if (self._language or "en").lower().startswith("en") else _FOREIGN_FIT
        check_fit(self._loop.visemes[phone_of(states)], self._loop.visemes[phone_of(heard)], least)
        return fields | {"labels": "aligned", "words": words, "phones": self._rows(states)}

    def _align(self, scores: Floats, text: str) -> tuple[Ints, list[list[Any]]]:
        """Each frame's state, and each word with its frames. Silence is optional between words."""
        self._pronouncer = self._pronouncer or Pronouncer()
        words = self._pronouncer.words(text)
        if not words:
            raise SynfaceError("its transcript has no word of this language; see --language")
        names = [SILENCE, *(phone for word in words for phone in (*word.ways[0], SILENCE))]
        if missing := set(names) - set(self._phones):
            raise SynfaceError(f"the teacher has no phone {min(missing)}")
        phones, optional = [self._phones.index(n) for n in names], [n == SILENCE for n in names]
        lengths = force_align(np.log(np.exp(scores) @ self._shares + 1e-9), phones, optional)
        if lengths is None:
            raise SynfaceError("the transcript does not fit the speech: it is too long")
        edges, pauses = np.cumsum(lengths.sum(axis=1)).tolist(), np.flatnonzero(optional)
        timed = [
            [word.text, edges[before], edges[after - 1]]
            for word, (before, after) in zip(words, pairwise(pauses), strict=True)
        ]
        return np.repeat(states_of(phones).ravel(), lengths.ravel()), timed

    def _rows(self, states: NDArray[Any]) -> list[list[Any]]:
        rows = []
        for start, end in pairwise([*phone_starts(states).tolist(), len(states)]):
            lengths = np.bincount(position_of(states[start:end]), minlength=STATES_PER_PHONE)
            rows.append([self._phones[phone_of(states[start])], start, end, lengths.tolist()])
        return rows
