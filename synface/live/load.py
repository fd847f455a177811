"""Detects overload from the sessions' backlogs, and sheds the sessions that do not fit."""

from collections.abc import Sequence

from synface.live.pacing import AT_ONCE
from synface.live.session import Flow, Session

_SUSPECT_LAG_SECONDS = 0.15  # a pause of the machine may cause this much, but steady work does not
_WATCH_SECONDS = 0.3  # in which such a lag must shrink, as it does after a single stall
_COOL_DOWN_SECONDS = 2.0  # without overload, before the capacity grows again
_GROWTH_INTERVAL_SECONDS = 0.5
_GROWTH_FACTOR = 1.05
_SAFETY_FACTOR = 0.8  # the share of the measured capacity that is used
_MIN_SPEED = 0.4  # limits how far one measurement can cut the capacity


class Load:
    """Estimates how many sessions the core can serve in real time.

    The estimate falls quickly and recovers slowly, so the older calls keep unbroken lips.

    Attributes:
        capacity: How many sessions are served, or None if there is no overload.
        lag: The seconds by which the slowest session was behind at the last `update`.
    """

    def __init__(self) -> None:
        self.capacity: int | None = None
        self.lag = 0.0
        self._watched: tuple[float, float] | None = None  # a time, and the suspect lag at that time
        self._may_grow_at = AT_ONCE

    def is_full(self, now: float) -> bool:
        """Return whether new sessions should be refused."""
        return self.capacity is not None or now < self._may_grow_at

    def update(self, sessions: Sequence[Session], now: float) -> bool:
        """Revise the capacity, and shed the paced sessions beyond it.

        Args:
            sessions: All sessions, the most important first.
            now: The time on their clock.

        Returns:
            Whether this update found overload.
        """
        self.lag = max((session.lag(now) for session in sessions), default=0.0)
        is_overloaded = False
        speed = self._measure_speed(now)
        if speed is not None and speed <= 1:
            is_overloaded = True
            served = len(sessions) if self.capacity is None else min(self.capacity, len(sessions))
            self.capacity = max(int(_SAFETY_FACTOR * max(speed, _MIN_SPEED) * served), 1)
            self._may_grow_at = now + _COOL_DOWN_SECONDS
        elif self.capacity is None or len(sessions) <= self.capacity:
            self.capacity = None
        elif now > self._may_grow_at and self.lag < _SUSPECT_LAG_SECONDS:
            self.capacity = int(_GROWTH_FACTOR * self.capacity) + 1
            self._may_grow_at = now + _GROWTH_INTERVAL_SECONDS
        for rank, session in enumerate(sessions):
            if session.is_paced:
                fits = self.capacity is None or rank < self.capacity
                session.set_flow(Flow.RUNNING if fits else Flow.SHED)
        return is_overloaded

    def _measure_speed(self, now: float) -> float | None:
        """Return the core's speed in times real time, or None until a lag has lasted a while."""
        if self.lag < _SUSPECT_LAG_SECONDS:
            self._watched = None
            return None
        if not self._watched:
            self._watched = (now, self.lag)
            return None
        then, earlier_lag = self._watched
        if now < then + _WATCH_SECONDS:
            return None
        self._watched = (now, self.lag)
        return 1 - (self.lag - earlier_lag) / (now - then)
