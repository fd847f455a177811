"""A server's counters, and the routes for them and for health checks.

Packets change them too often for the library's own, which would take a lock for each.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import accumulate

from aiohttp import web
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Metric,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from synface.live.backlog import Usage
from synface.live.load import Load
from synface.live.pacing import clock

_BUCKETS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.5)


class Metrics:
    def __init__(self, count_active: Callable[[], int], load: Load) -> None:
        self.usage, self.dropped, self.calls = Usage(), Counter[str](), 0
        self._count_active, self._load = count_active, load
        self._waited, self._packets = 0.0, [0] * (len(_BUCKETS) + 1)

    def count_handled(self, now: float) -> None:
        """Of the packets that have been recognised by `now`."""
        for due in self.usage.dues:
            self._packets[bisect_left(_BUCKETS, now - due)] += 1
            self._waited += now - due
        self.usage.dues.clear()

    def collect(self) -> Iterator[Metric]:
        usage, counter, gauge = self.usage, CounterMetricFamily, GaugeMetricFamily
        yield gauge("synface_calls_active", "Calls in progress.", self._count_active())
        yield gauge("synface_lag_seconds", "Of the call that is furthest behind.", self._load.lag)
        yield counter("synface_calls", "Calls started.", self.calls)
        yield counter("synface_audio_seconds", "Audio recognised.", usage.audio_seconds)
        yield counter("synface_gap_seconds", "Audio lost or never sent.", usage.gap_seconds)
        dropped = counter("synface_dropped", "What was not taken.", labels=["reason"])
        counts = self.dropped + Counter(malformed=usage.malformed)
        for reason, count in (*counts.items(), ("overload", usage.shed)):
            dropped.add_metric([reason], count)
        yield dropped
        yield HistogramMetricFamily(
            "synface_packet_seconds",
            "From when a packet of audio is due until it has been recognised.",
            list(zip([*map(str, _BUCKETS), "+Inf"], accumulate(self._packets), strict=True)),
            self._waited,
        )

    def routes(self) -> list[web.RouteDef]:
        registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(self)

        async def health(_: web.Request) -> web.Response:
            status, code = ("overloaded", 503) if self._load.is_full(clock()) else ("ok", 200)
            return web.json_response({"status": status, "calls": self._count_active()}, status=code)

        async def metrics(_: web.Request) -> web.Response:
            headers = {"Content-Type": CONTENT_TYPE_LATEST}
            return web.Response(body=generate_latest(registry), headers=headers)

        return [web.get("/health", health), web.get("/metrics", metrics)]
