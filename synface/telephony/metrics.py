"""A server's counters, and the HTTP endpoint for them and for health checks."""

from aiohttp import web
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

_BUCKETS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.5)


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.active = Gauge("synface_calls_active", "Calls in progress.", registry=registry)
        self.calls = Counter("synface_calls", "Calls started.", registry=registry)
        self.audio = Counter("synface_audio_seconds", "Audio recognised.", registry=registry)
        self.gaps = Counter("synface_gap_seconds", "Audio lost or never sent.", registry=registry)
        self.dropped = Counter(
            "synface_dropped",
            "Packets, messages and calls not taken.",
            ["reason"],
            registry=registry,
        )
        self.handling = Histogram(
            "synface_packet_seconds",
            "From when a packet of audio is due until it has been recognised.",
            buckets=_BUCKETS,
            registry=registry,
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
