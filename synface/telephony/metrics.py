"""A server's counters, and the HTTP endpoint for them and for health checks."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate

from aiohttp import web
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Counter,
    Gauge,
    Metric,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily

_BUCKETS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.5)


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.active = Gauge("synface_calls_active", "Calls in progress.", registry=registry)
        self.calls = Counter("synface_calls", "Calls started.", registry=registry)
        self.gaps = Counter("synface_gap_seconds", "Audio lost or never sent.", registry=registry)
        self.dropped = Counter(
            "synface_dropped",
            "Packets, messages and calls not taken.",
            ["reason"],
            registry=registry,
        )
        self.shed = self.dropped.labels("overload")
        # Every packet changes these, and the library's own counters would take a lock for each.
        self.audio_seconds = self._waited = 0.0
        self._packets = [0] * (len(_BUCKETS) + 1)
        registry.register(self)

    def handled(self, dues: list[float], now: float) -> None:
        """Count packets that have been recognised by `now`."""
        for due in dues:
            self._packets[bisect_left(_BUCKETS, now - due)] += 1
            self._waited += now - due

    def collect(self) -> Iterator[Metric]:
        yield CounterMetricFamily("synface_audio_seconds", "Audio recognised.", self.audio_seconds)
        yield HistogramMetricFamily(
            "synface_packet_seconds",
            "From when a packet of audio is due until it has been recognised.",
            list(zip([*map(str, _BUCKETS), "+Inf"], accumulate(self._packets), strict=True)),
            self._waited,
        )

    def application(self) -> web.Application:
        async def health(_: web.Request) -> web.Response:
            calls = self._registry.get_sample_value("synface_calls_active") or 0
            return web.json_response({"status": "ok", "calls": int(calls)})

        async def metrics(_: web.Request) -> web.Response:
            headers = {"Content-Type": CONTENT_TYPE_LATEST}
            return web.Response(body=generate_latest(self._registry), headers=headers)

        app = web.Application()
        app.add_routes([web.get("/health", health), web.get("/metrics", metrics)])
        return app
