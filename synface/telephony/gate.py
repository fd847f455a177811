"""What every server has: who is let in, and the count of what was not."""

import asyncio
import logging

from synface.runtime.pacing import clock
from synface.telephony.limits import Limits
from synface.telephony.metrics import Metrics

log = logging.getLogger("synface")
_COMPLAINT_EVERY = 10.0
CTRL_C_POLL = 0.2  # seconds. Windows sees Ctrl-C only when the loop wakes.


class Gate:
    def __init__(self, limits: Limits) -> None:
        self.limits, self.metrics = limits, Metrics()
        self._complaints: dict[str, float] = {}

    def admits(self, host: str) -> bool:
        if not (allowed := self.limits.allows(host)):
            self.refuse("not_allowed", f"ignored {host}, which is not in --allow")
        return allowed

    def refuse(self, reason: str, complaint: str = "") -> None:
        """Count something that was not taken."""
        self.metrics.dropped.labels(reason).inc()
        if complaint:
            self.complain(reason, complaint)

    def complain(self, reason: str, complaint: str) -> None:
        """A flood cannot fill the log."""
        if clock() >= self._complaints.get(reason, 0):
            self._complaints[reason] = clock() + _COMPLAINT_EVERY
            log.warning("%s", complaint)

    async def run(self) -> None:
        """Do the server's own work, until cancelled."""
        while True:
            await asyncio.sleep(CTRL_C_POLL)
