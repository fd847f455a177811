"""How many calls the core can serve just now."""

import math

_SLOW_TICK = 0.035  # seconds. With packets every 20 ms, ticks this long mean a growing backlog,
_SUSTAINED, _LEAST_TICKS = 0.4, 3  # if there is nothing else for this long. One stall is not that.
_CALM = 2.0  # seconds without overload before more is taken on


class Load:
    """Falls quickly under overload and recovers slowly, so the older calls keep whole lips."""

    def __init__(self, now: float) -> None:
        self.capacity = math.inf
        self._last_tick = self._last_quick = now
        self._slow_ticks, self._calm_at = 0, -math.inf

    def is_full(self, now: float) -> bool:
        return self.capacity < math.inf or now < self._calm_at

    def tick(self, now: float, calls: int) -> bool:
        """Note a turn of the loop. Returns whether it has just found overload."""
        is_slow, self._last_tick = now - self._last_tick > _SLOW_TICK, now
        self._slow_ticks = self._slow_ticks + 1 if is_slow else 0
        self._last_quick = self._last_quick if is_slow else now
        if self._slow_ticks >= _LEAST_TICKS and now - self._last_quick > _SUSTAINED:
            self.capacity = max(int(0.75 * min(self.capacity, calls)), 1)
            self._slow_ticks, self._last_quick, self._calm_at = 0, now, now + _CALM
            return True
        if calls <= self.capacity:
            self.capacity = math.inf
        elif now > self._calm_at:
            self.capacity, self._calm_at = int(1.05 * self.capacity) + 1, now + _CALM / 4
        return False
