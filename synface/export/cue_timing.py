"""Times the cues of drawn mouths as an animator would: few, readable and a little early."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby

_LEAD = 0.02  # seconds. Lips move before their sound, and a late drawing is noticed first.
_READABLE = 0.07  # A drawing that is up for less only flickers,
_GLIMPSE = 0.05  # though a contact or an in-between reads in one frame of film.
_WORTH_KEEPING = 0.6  # of its least time; a shorter cue is dropped rather than stretched
_AT_ONCE, _UNSETTLED = 60, 8  # cues


@dataclass
class TimedCue:
    start: int  # in frames
    end: int
    shape: str

    @property
    def length(self) -> int:
        return self.end - self.start


@dataclass(frozen=True)
class CueTiming:
    fps: float
    contacts: frozenset[str] = frozenset()  # shapes that must never be lost
    tweens: dict[str, dict[str, str]] = field(default_factory=dict)  # from -> to -> between
    hold: float = 0.0  # seconds that the user asks of every cue but a contact

    def time(self, changes: Iterable[tuple[float, str | None]]) -> Iterator[TimedCue]:
        """From (seconds, shape) changes that end with (the duration, None). No gap is left."""
        return joined(self._with_tweens(self._readable(joined(self._on_frames(changes)))))

    def _on_frames(self, changes: Iterable[tuple[float, str | None]]) -> Iterator[TimedCue]:
        start, shape = 0, None
        held: list[TimedCue] = []
        for seconds, following in changes:
            end = (
                round((seconds - _LEAD) * self.fps) if following else int(seconds * self.fps + 1e-6)
            )
            if shape is not None and (end := max(end, start + (shape in self.contacts))) > start:
                held.append(TimedCue(start, end, shape))
                start = end
            if following is None:  # contacts may have been pushed beyond the end
                last = int(seconds * self.fps + 1e-6)
                yield from (
                    TimedCue(c.start, min(c.end, last), c.shape) for c in held if c.start < last
                )
            elif len(held) > _UNSETTLED:
                yield held.pop(0)
            shape = following

    def _readable(self, cues: Iterator[TimedCue]) -> Iterator[TimedCue]:
        waiting: list[TimedCue] = []
        for cue in cues:
            waiting.append(cue)
            if len(waiting) > _AT_ONCE:
                self._settle(waiting, _UNSETTLED // 2)
                yield from waiting[:-_UNSETTLED]
                del waiting[:-_UNSETTLED]
        self._settle(waiting, 0)
        yield from waiting

    def _settle(self, cues: list[TimedCue], spared: int) -> None:
        """Stretch or drop each short cue but the last `spared`, the shortest first."""
        accepted: set[int] = set()
        while len(cues) > 1:
            short = [
                n
                for n, cue in enumerate(cues[: max(len(cues) - spared, 0)])
                if cue.length < self._least(cue.shape) and id(cue) not in accepted
            ]
            if not short:
                return
            at = min(short, key=lambda n: (cues[n].shape not in self.contacts, cues[n].length))
            cue, sides = cues[at], [cues[n] for n in (at - 1, at + 1) if 0 <= n < len(cues)]
            parts_contacts = len(sides) == 2 and all(s.shape in self.contacts for s in sides)
            if cue.shape in self.contacts or (parts_contacts and not self.hold):
                self._stretch(cue, sides, is_needed=True)
                accepted.add(id(cue))
            elif cue.length < _WORTH_KEEPING * self._least(cue.shape) or not self._stretch(
                cue, sides
            ):
                self._drop(cue, [s for s in sides if s.shape not in self.contacts] or sides)
                cues[:] = joined(c for c in cues if c is not cue)

    def _stretch(self, cue: TimedCue, sides: list[TimedCue], is_needed: bool = False) -> bool:
        """Take frames from the neighbours' spare ones. A contact leaves them one, if need be."""

        def spare(side: TimedCue) -> int:
            gives_way = cue.shape in self.contacts and side.shape not in self.contacts
            return max(side.length - (1 if gives_way else self._least(side.shape)), 0)

        lacking = self._least(cue.shape) - cue.length
        if sum(map(spare, sides)) < lacking and not is_needed:
            return False
        for _ in range(min(lacking, sum(map(spare, sides)))):
            if (side := max(sides, key=spare)).end == cue.start:
                side.end = cue.start = cue.start - 1
            else:
                side.start = cue.end = cue.end + 1
        return True

    def _drop(self, cue: TimedCue, heirs: list[TimedCue]) -> None:
        """The shorter neighbour gets its time."""
        heir = min(reversed(heirs), key=lambda side: side.length)
        heir.start, heir.end = min(heir.start, cue.start), max(heir.end, cue.end)

    def _with_tweens(self, cues: Iterator[TimedCue]) -> Iterator[TimedCue]:
        before, frames = "", self._frames(max(_GLIMPSE, self.hold))
        for cue in cues:
            if between := self.tweens.get(before, {}).get(cue.shape):
                if cue.length < frames + self._least(cue.shape):  # no time to get there at all
                    cue.shape = between
                else:
                    yield TimedCue(cue.start, cue.start + frames, between)
                    cue.start += frames
            before = cue.shape
            yield cue

    def _least(self, shape: str) -> int:
        return self._frames(_GLIMPSE if shape in self.contacts else max(_READABLE, self.hold))

    def _frames(self, seconds: float) -> int:
        """The user's hold is rounded up, and our own times to the nearest frame."""
        frames = seconds * self.fps
        return max(math.ceil(frames - 1e-6) if seconds == self.hold else round(frames), 1)


def joined(cues: Iterable[TimedCue]) -> Iterator[TimedCue]:
    """Neighbours of one shape become one cue."""
    for _, same in groupby(cues, lambda cue: cue.shape):
        first, *others = same
        first.end = (others or [first])[-1].end
        yield first
