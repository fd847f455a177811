"""How many sessions the core can serve just now, judged by their backlogs."""

import math
from collections.abc import Sequence

from synface.live.session import Flow, Session

_BEHIND = 0.15  # seconds of lag that a pause of the machine may cause, but steady work does not
_WATCHED = 0.3  # seconds in which such a lag must shrink. After one stall it does.
_CALM = 2.0  # seconds without overload before more is taken on


class Load:
    """Falls quickly under overload and recovers slowly, so the older calls keep whole lips."""

    def __init__(self) -> None:
        self.capacity = math.inf
        self.lag = 0.0  # the longest, when last judged
        self._watched: tuple[float, float] | None = None  # a time, and the lag then
        self._calm_at = -math.inf

    def is_full(self, now: float) -> bool:
        return self.capacity < math.inf or now < self._calm_at

    def judge(self, sessions: Sequence[Session], now: float) -> bool:
        """Shed the paced sessions beyond the capacity. Returns whether overload was just found."""
        self.lag = max((session.lag(now) for session in sessions), default=0.0)
        is_overloaded = (speed := self._speed(now)) <= 1
        if is_overloaded:
            served = min(self.capacity, len(sessions))
            self.capacity, self._calm_at = max(int(0.8 * max(speed, 0.4) * served), 1), now + _CALM
        elif len(sessions) <= self.capacity:
            self.capacity = math.inf
        elif now > self._calm_at and self.lag < _BEHIND:
            self.capacity, self._calm_at = int(1.05 * self.capacity) + 1, now + _CALM / 4
        for number, session in enumerate(sessions):
            if session.is_paced:
                session.set_flow(Flow.SHED if number >= self.capacity else Flow.RUNNING)
        return is_overloaded

    def _speed(self, now: float) -> float:
        """In times real time, if a backlog has been watched for long enough to tell."""
        if self.lag < _BEHIND or not self._watched:
            self._watched = None if self.lag < _BEHIND else (now, self.lag)
            return math.inf
        then, lag = self._watched
        if now < then + _WATCHED:
            return math.inf
        self._watched = now, self.lag
        return 1 - (self.lag - lag) / (now - then)
