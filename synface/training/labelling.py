"""Labels speech in any language with the teacher, by forced alignment or by free recognition."""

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
from synface.training.teacher.pipeline import TEACHER_DECODER
from synface.training.teacher.teacher import Teacher
from synface.training.transcript_check import check_transcript

_MIN_SAMPLES = SAMPLE_RATE // 10
_MAX_ALIGNED_SECONDS = 300  # forced alignment keeps a backpointer for every state of every frame
# Between the alignment and free recognition. A true transcript gets about 0.9, and a wrong one 0.4.
_MIN_ENGLISH_AGREEMENT = 0.68
_MIN_FOREIGN_AGREEMENT = 0.58


class TeacherLabeller:
    """Labels one recording at each call.

    Args:
        teacher: Gives the posteriors.
        language: The language of the transcripts, if there are any. None means English.
    """

    def __init__(self, teacher: Teacher, language: str | None) -> None:
        header = teacher.model.header
        self._teacher = teacher
        self._language = language
        # The English one is made on first use, since there may be no transcripts.
        self._pronouncer = Pronouncer(language) if language else None
        self._phones = header.phones
        self._silence = header.phones.index(SILENCE)
        self._settings = choose_settings(None, header, TEACHER_DECODER)
        self._loop = make_loop(teacher.model, self._settings, header.visemes)
        # Lets a phone take some of the posterior of others with the same viseme.
        self._posterior_sharing = borrowed_shares(self._loop.visemes)

    def __call__(self, speech: Floats, text: str) -> dict[str, Any]:
        """Return the fields of a manifest entry for 16 kHz speech, aligned to `text` if not empty.

        Raises:
            SynfaceError: The recording has no speech, is too long to align, or does not fit `text`.
        """
        if len(speech) < _MIN_SAMPLES:
            raise SynfaceError("it has no sound")
        if text and len(speech) > _MAX_ALIGNED_SECONDS * SAMPLE_RATE:
            raise SynfaceError(f"with a transcript it may last {_MAX_ALIGNED_SECONDS} s; cut it up")
        log_posteriors = self._teacher.log_posteriors(speech)
        viterbi = make_viterbi(self._loop, self._settings)
        recognised = decode(viterbi, log_posteriors[:, None].copy())
        if (phone_of(recognised) == self._silence).all():
            raise SynfaceError("no speech is heard in it")
        fields: dict[str, Any] = {"language": self._language} if self._language else {}
        if not text:
            return fields | {"labels": "heard", "phones": self._segments(recognised)}
        aligned, words = self._align(log_posteriors, text)
        is_english = (self._language or "en").lower().startswith("en")
        min_agreement = _MIN_ENGLISH_AGREEMENT if is_english else _MIN_FOREIGN_AGREEMENT
        visemes = self._loop.visemes
        check_transcript(visemes[phone_of(aligned)], visemes[phone_of(recognised)], min_agreement)
        return fields | {"labels": "aligned", "words": words, "phones": self._segments(aligned)}

    def _align(self, log_posteriors: Floats, text: str) -> tuple[Ints, list[list[Any]]]:
        """Return each frame's state, and [word, start frame, end frame] for each word.

        Each word has its first pronunciation, and an optional silence on either side.
        """
        self._pronouncer = self._pronouncer or Pronouncer()
        words = self._pronouncer.words(text)
        if not words:
            raise SynfaceError("its transcript has no word of this language; see --language")
        names = [SILENCE]
        for word in words:
            names += [*word.ways[0], SILENCE]
        if missing := set(names) - set(self._phones):
            raise SynfaceError(f"the teacher has no phone {min(missing)}")
        phones = [self._phones.index(name) for name in names]
        is_optional = [name == SILENCE for name in names]
        scores = np.log(np.exp(log_posteriors) @ self._posterior_sharing + 1e-9)
        durations = force_align(scores, phones, is_optional)
        if durations is None:
            raise SynfaceError("the transcript does not fit the speech: it is too long")
        phone_ends = np.cumsum(durations.sum(axis=1)).tolist()
        pauses = np.flatnonzero(is_optional)
        timed_words = [
            [word.text, phone_ends[pause_before], phone_ends[pause_after - 1]]
            for word, (pause_before, pause_after) in zip(words, pairwise(pauses), strict=True)
        ]
        return np.repeat(states_of(phones).ravel(), durations.ravel()), timed_words

    def _segments(self, states: NDArray[Any]) -> list[list[Any]]:
        """Turn frame states into a manifest's [phone, start, end, frames of each state] lists."""
        segments = []
        for start, end in pairwise([*phone_starts(states).tolist(), len(states)]):
            durations = np.bincount(position_of(states[start:end]), minlength=STATES_PER_PHONE)
            segments.append([self._phones[phone_of(states[start])], start, end, durations.tolist()])
        return segments
