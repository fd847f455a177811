"""Times the cues of drawn mouths as an animator would: few, readable and a little early.

A cue shows one mouth shape for a span of frames. A contact is a shape in which the lips shut (p, b,
m) or touch the teeth (f, v); viewers miss those most, so they are never dropped. A tween is an
in-between shape on the way from one shape to a very different one.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import NamedTuple

from synface.export.cue_holds import MAX_HOLD_SECONDS, Span, break_hold

_LEAD_SECONDS = 0.02  # lips move before their sound, and a late drawing is noticed first
_MIN_CUE_SECONDS = 0.07  # a drawing that is shown for less only flickers
_MIN_BRIEF_CUE_SECONDS = 0.05  # a contact or a tween can be read in one frame of film
_MIN_STRETCHED_SHARE = 0.6  # of its minimum length; a shorter cue is dropped, not stretched
_WINDOW_CUES = 60  # that are adjusted together, which bounds the memory and the search
_PENDING_CUES = 8  # the newest, which are held back because later cues may still change them
_EPSILON = 1e-6  # frames; keeps a rounding error from moving a time by a whole frame


class Sound(NamedTuple):
    """The start of a sound.

    Attributes:
        seconds: Its time.
        shape: The shape that it shows. None marks the end of the recording.
        alternate: Another shape that it may show, to break a long hold.
    """

    seconds: float
    shape: str | None
    alternate: str | None = None


@dataclass
class TimedCue:
    """A mouth shape that is shown from frame `start` up to, but not including, frame `end`."""

    start: int
    end: int
    shape: str

    @property
    def length(self) -> int:
        """The number of frames for which it is shown."""
        return self.end - self.start


@dataclass(frozen=True)
class CueTiming:
    """Turns the exact times at which a mouth changes shape into cues on whole frames.

    Attributes:
        fps: The cues' frames a second.
        contacts: The shapes that must never be dropped.
        tweens: `tweens[a][b]` is the shape to show on the way from `a` to `b`, if there is one.
        min_hold_seconds: The user's minimum length for every cue that is not a contact.
        rest: The shape of silence, which may be held for any time.
    """

    fps: float
    contacts: frozenset[str] = frozenset()
    tweens: dict[str, dict[str, str]] = field(default_factory=dict)
    min_hold_seconds: float = 0.0
    rest: str = ""

    def make_cues(self, sounds: Iterable[Sound]) -> Iterator[TimedCue]:
        """Yield cues that cover the recording with no gap.

        Args:
            sounds: In order of time. The last must be at the recording's duration, with no shape.
        """
        recent: deque[Sound] = deque()  # from the cue that is next to be broken

        def changes() -> Iterator[Sound]:
            shape: str | None = ""
            for sound in sounds:
                recent.append(sound)
                if sound.shape != shape:
                    yield sound
                shape = sound.shape

        cues = merge_repeats(self._snap_to_frames(changes(), _LEAD_SECONDS))
        cues = self._break_holds(self._enforce_min_lengths(cues), recent)
        return merge_repeats(self._insert_tweens(cues))

    def keep_cues(self, sounds: Iterable[Sound]) -> Iterator[TimedCue]:
        """Like `make_cues`, but for the user's own cues, which are only moved to whole frames."""
        return merge_repeats(self._snap_to_frames(sounds, lead_seconds=0))

    def _break_holds(self, cues: Iterator[TimedCue], sounds: deque[Sound]) -> Iterator[TimedCue]:
        """Yield the cues with the long ones broken. Sounds that are past leave `sounds`."""

        def frame_of(sound: Sound) -> int:
            return round((sound.seconds - _LEAD_SECONDS) * self.fps)

        max_frames = self._to_frames(MAX_HOLD_SECONDS)
        still = {*self.contacts, self.rest}
        for cue in cues:
            while len(sounds) > 1 and frame_of(sounds[1]) <= cue.start:
                sounds.popleft()
            if cue.length <= max_frames or cue.shape in still:
                yield cue
                continue
            accents = []
            for sound, following in pairwise(sounds):
                # A sound with another shape was dropped as too brief, and now has room.
                shape = sound.alternate if sound.shape == cue.shape else sound.shape
                is_whole_cue = (
                    frame_of(sound) <= cue.start + 1 and frame_of(following) >= cue.end - 1
                )
                if shape and shape != cue.shape and shape not in still and not is_whole_cue:
                    accents.append(Span(frame_of(sound), frame_of(following), shape))
            hold = Span(cue.start, cue.end, cue.shape)
            for span in break_hold(hold, accents, max_frames, self._min_frames(cue.shape)):
                yield TimedCue(*span)

    def _snap_to_frames(self, changes: Iterable[Sound], lead_seconds: float) -> Iterator[TimedCue]:
        """Yield a cue for each shape that spans a frame. A contact always gets at least one."""
        start = 0
        shape = None
        pending: list[TimedCue] = []
        for seconds, next_shape, _ in changes:
            whole_frames = int(seconds * self.fps + _EPSILON)
            end = round((seconds - lead_seconds) * self.fps) if next_shape else whole_frames
            if shape in self.contacts:
                end = max(end, start + 1)
            if shape is not None and end > start:
                pending.append(TimedCue(start, end, shape))
                start = end
            if next_shape is None:
                # Contacts may have pushed the last cues beyond the end of the recording.
                for cue in pending:
                    if cue.start < whole_frames:
                        yield TimedCue(cue.start, min(cue.end, whole_frames), cue.shape)
            elif len(pending) > _PENDING_CUES:
                yield pending.pop(0)
            shape = next_shape

    def _enforce_min_lengths(self, cues: Iterator[TimedCue]) -> Iterator[TimedCue]:
        """Yield the cues with the short ones stretched or dropped, a window at a time."""
        window: list[TimedCue] = []
        for cue in cues:
            window.append(cue)
            if len(window) > _WINDOW_CUES:
                self._fix_short_cues(window, skip_last=_PENDING_CUES // 2)
                yield from window[:-_PENDING_CUES]
                del window[:-_PENDING_CUES]
        self._fix_short_cues(window, skip_last=0)
        yield from window

    def _fix_short_cues(self, cues: list[TimedCue], skip_last: int) -> None:
        """Stretch or drop each short cue in place: contacts first, and then the shortest first."""
        kept_ids: set[int] = set()  # of cues that must stay, even if they are still too short
        while len(cues) > 1:
            candidates = cues[: max(len(cues) - skip_last, 0)]
            short = [
                n
                for n, cue in enumerate(candidates)
                if cue.length < self._min_frames(cue.shape) and id(cue) not in kept_ids
            ]
            if not short:
                return
            index = min(short, key=lambda n: (cues[n].shape not in self.contacts, cues[n].length))
            cue = cues[index]
            neighbours = [cues[n] for n in (index - 1, index + 1) if 0 <= n < len(cues)]
            if self._must_keep(cue, neighbours):
                self._stretch(cue, neighbours)
                kept_ids.add(id(cue))
            elif self._is_worth_stretching(cue, neighbours):
                self._stretch(cue, neighbours)
            else:
                self._give_away_frames(cue, neighbours)
                cues[:] = merge_repeats(other for other in cues if other is not cue)

    def _must_keep(self, cue: TimedCue, neighbours: list[TimedCue]) -> bool:
        """Return whether it is a contact, or parts two contacts and the user has set no hold."""
        is_between_contacts = len(neighbours) == 2 and all(
            neighbour.shape in self.contacts for neighbour in neighbours
        )
        return cue.shape in self.contacts or (is_between_contacts and not self.min_hold_seconds)

    def _is_worth_stretching(self, cue: TimedCue, neighbours: list[TimedCue]) -> bool:
        """Return whether it is nearly long enough, and its neighbours can spare the rest."""
        min_frames = self._min_frames(cue.shape)
        if cue.length < _MIN_STRETCHED_SHARE * min_frames:
            return False
        spare = sum(self._spare_frames(neighbour, cue) for neighbour in neighbours)
        return cue.length + spare >= min_frames

    def _stretch(self, cue: TimedCue, neighbours: list[TimedCue]) -> None:
        """Lengthen it towards its minimum, taking each frame from the neighbour with most spare."""
        missing = self._min_frames(cue.shape) - cue.length
        spare = sum(self._spare_frames(neighbour, cue) for neighbour in neighbours)
        for _ in range(min(missing, spare)):
            donor = max(neighbours, key=lambda neighbour: self._spare_frames(neighbour, cue))
            if donor.end == cue.start:
                cue.start -= 1
                donor.end = cue.start
            else:
                cue.end += 1
                donor.start = cue.end

    def _spare_frames(self, donor: TimedCue, receiver: TimedCue) -> int:
        """Return how many frames `donor` can give. For a contact, others give all but one."""
        gives_way = receiver.shape in self.contacts and donor.shape not in self.contacts
        kept_frames = 1 if gives_way else self._min_frames(donor.shape)
        return max(donor.length - kept_frames, 0)

    def _give_away_frames(self, cue: TimedCue, neighbours: list[TimedCue]) -> None:
        """Extend the shorter neighbour over this cue, but a contact only if there is no other."""
        candidates = [other for other in neighbours if other.shape not in self.contacts]
        # Reversed, so that the later one wins a tie.
        receiver = min(reversed(candidates or neighbours), key=lambda other: other.length)
        receiver.start = min(receiver.start, cue.start)
        receiver.end = max(receiver.end, cue.end)

    def _insert_tweens(self, cues: Iterator[TimedCue]) -> Iterator[TimedCue]:
        """Yield the cues, with a tween in the first frames of each one that needs it."""
        tween_frames = self._to_frames(max(_MIN_BRIEF_CUE_SECONDS, self.min_hold_seconds))
        previous_shape = ""
        for cue in cues:
            if tween := self.tweens.get(previous_shape, {}).get(cue.shape):
                if cue.length < tween_frames + self._min_frames(cue.shape):
                    cue.shape = tween  # there is no time to reach the shape itself
                else:
                    yield TimedCue(cue.start, cue.start + tween_frames, tween)
                    cue.start += tween_frames
            previous_shape = cue.shape
            yield cue

    def _min_frames(self, shape: str) -> int:
        if shape in self.contacts:
            return self._to_frames(_MIN_BRIEF_CUE_SECONDS)
        return self._to_frames(max(_MIN_CUE_SECONDS, self.min_hold_seconds))

    def _to_frames(self, seconds: float) -> int:
        """Return one frame or more. The user's hold is rounded up, and others to the nearest."""
        frames = seconds * self.fps
        if seconds == self.min_hold_seconds:
            return max(math.ceil(frames - _EPSILON), 1)
        return max(round(frames), 1)


def merge_repeats(cues: Iterable[TimedCue]) -> Iterator[TimedCue]:
    """Yield one cue for each run of the same shape: the run's first, extended in place."""
    for _, run in groupby(cues, lambda cue: cue.shape):
        first, *others = run
        if others:
            first.end = others[-1].end
        yield first
