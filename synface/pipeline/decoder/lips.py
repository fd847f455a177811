"""Turns a user's posteriors into the frames of a rig, by the lip passes that audio goes through."""

import math
import threading

import numpy as np
from numpy.typing import ArrayLike

from synface._support.arrays import Floats
from synface._support.structs import addresses_of
from synface.animation.lips.animator import Animator
from synface.animation.lips.frame_rows import take_frames
from synface.animation.lips.frames import Update, segment_from
from synface.animation.lips.mouth import animate, make_mouth, restart_mouth
from synface.pipeline.decoder.search import Decisions, PosteriorSearch
from synface.recognition.decided import OUTLOOK, make_frames
from synface.recognition.events import Event
from synface.recognition.hmm import states_of
from synface.recognition.network import MAX_BATCH_FRAMES
from synface.recognition.phone_set import nearest_phones

_LEVEL_DBFS = -25.0  # posteriors have no loudness, so the jaw is that of an even voice


class DecoderLips:
    """Turns one stream of posteriors into the frames of a rig. Make it with `Decoder.lips`.

    It is a `LipStream` for posteriors. Each phone takes the shape of the nearest English one, and a
    segment has the confidence of its event.
    """

    def __init__(self, search: PosteriorSearch, animator: Animator) -> None:
        header = animator.setup.model.header
        nearest = nearest_phones(search.phones.model.header.visemes, animator.setup.visemes)
        self._search = search
        self._animator = animator
        self._shown_states = states_of(nearest).ravel()  # the animator's, for each of the search's
        self._decided = make_frames(MAX_BATCH_FRAMES, header.states)
        self._mouth = make_mouth(animator, self._decided, search.settings.latency_ms)
        self._lock = threading.Lock()  # the compiled code runs without the GIL
        self._restart(0)

    def push(self, posteriors: ArrayLike) -> Update:
        """Animate the next frames of posteriors, which are as for `Decoder.push`.

        Returns:
            The events, frames and segments that they have decided. There may be none.

        Raises:
            SynfaceError: They have the wrong shape, or are not probabilities.
        """
        with self._lock:
            update = Update()
            for decisions in self._search.push(posteriors):
                self._add(decisions, update)
            return update

    def flush(self) -> Update:
        """End the utterance, and return what remains of it. The last frame is at rest."""
        with self._lock:
            update = Update()
            self._add(self._search.flush(), update)
            number = self._mouth.sampler.next_frame
            if self._current:
                self._end_segment(self._search.time, update)
                update.frames.append(self._animator.rest(number / self._animator.fps))
                number += 1
            self._restart(number)
            return update

    def _restart(self, next_number: int) -> None:
        origin = self._search.time
        number = max(next_number, math.ceil(origin * self._animator.fps - 1e-6))
        restart_mouth(self._mouth, self._animator, self._search.settings.latency_ms)
        self._mouth.sampler.origin = origin
        self._mouth.sampler.next_frame = number
        self._current: Event | None = None

    def _add(self, decisions: Decisions, update: Update) -> None:
        confidences = [self._current.confidence if self._current else 0.0]
        for event in decisions.events:
            self._end_segment(event.time, update)
            self._current = event
            confidences.append(event.confidence)
        update.events += decisions.events
        step_confidences = np.array(confidences)[np.cumsum(decisions.is_onset)]

        frames = self._decided
        for start in range(0, len(decisions.states), MAX_BATCH_FRAMES):
            steps = np.arange(start, min(start + MAX_BATCH_FRAMES, len(decisions.states)))
            count = frames.count = len(steps)
            frames.states[:count] = self._shown_states[decisions.states[steps]]
            frames.is_onset[:count] = decisions.is_onset[steps]
            frames.confidences[:count] = step_confidences[steps]
            frames.levels[:count] = _LEVEL_DBFS
            rows = np.minimum(steps[:, None] + OUTLOOK, decisions.newest_rows[steps, None])
            frames.outlook[:count] = self._as_shown(decisions.posteriors[rows])
            animate(addresses_of([self._mouth]))
            update.frames += take_frames(self._mouth.frames, self._animator.rest_weights)

    def _as_shown(self, posteriors: Floats) -> Floats:
        """Sum the posteriors of the search's states, on the last axis, into the animator's."""
        shown = np.zeros((self._decided.outlook.shape[2], *posteriors.T.shape[1:]), np.float32)
        np.add.at(shown, self._shown_states, posteriors.T)
        return shown.T

    def _end_segment(self, end: float, update: Update) -> None:
        if (start := self._current) and start.time < end:
            update.segments.append(segment_from(start, end, start.confidence))
