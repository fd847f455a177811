"""Counts what a server does, and serves the counts to Prometheus and to health checks.

The counters are plain numbers, because those of prometheus_client take a lock for every packet.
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

_DELAY_BUCKETS_SECONDS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.5)  # their upper bounds


class Metrics:
    """A server's counters, as a Prometheus collector.

    Args:
        count_active: Returns the number of calls in progress.
        load: Gives the lag, and says whether the server is overloaded.

    Attributes:
        usage: The counters that the sessions update themselves.
        dropped: How many messages, connections or calls were refused, by reason.
        calls: How many calls have started.
    """

    def __init__(self, count_active: Callable[[], int], load: Load) -> None:
        self.usage = Usage()
        self.dropped = Counter[str]()
        self.calls = 0
        self._count_active = count_active
        self._load = load
        self._delay_counts = [0] * (len(_DELAY_BUCKETS_SECONDS) + 1)
        self._delay_sum = 0.0

    def record_delays(self, now: float) -> None:
        """Add the packets that have just been recognised to the histogram of delays."""
        for due in self.usage.due_times:
            delay = now - due
            self._delay_counts[bisect_left(_DELAY_BUCKETS_SECONDS, delay)] += 1
            self._delay_sum += delay
        self.usage.due_times.clear()

    def collect(self) -> Iterator[Metric]:
        """Yield the present value of every metric. prometheus_client calls this."""
        usage = self.usage
        yield GaugeMetricFamily("synface_calls_active", "Calls in progress.", self._count_active())
        yield GaugeMetricFamily(
            "synface_lag_seconds", "Of the call that is furthest behind.", self._load.lag
        )
        yield CounterMetricFamily("synface_calls", "Calls started.", self.calls)
        yield CounterMetricFamily("synface_audio_seconds", "Audio recognised.", usage.audio_seconds)
        yield CounterMetricFamily(
            "synface_gap_seconds", "Audio lost or never sent.", usage.gap_seconds
        )

        dropped = CounterMetricFamily("synface_dropped", "What was not taken.", labels=["reason"])
        for reason, count in (self.dropped + Counter(malformed=usage.malformed)).items():
            dropped.add_metric([reason], count)
        dropped.add_metric(["overload"], usage.shed)
        yield dropped

        bounds = [*map(str, _DELAY_BUCKETS_SECONDS), "+Inf"]
        yield HistogramMetricFamily(
            "synface_packet_seconds",
            "From when a packet of audio is due until it has been recognised.",
            list(zip(bounds, accumulate(self._delay_counts), strict=True)),
            self._delay_sum,
        )

    def routes(self) -> list[web.RouteDef]:
        """Return the routes for /health, which answers 503 under overload, and /metrics."""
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
