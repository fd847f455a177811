"""What a client asks for in `/lips?...`."""

import asyncio
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache
from typing import Annotated

from synface._support import schema
from synface._support.bundled import config_names
from synface.animation.lips.animator import Animator
from synface.animation.lips.rigs import load_rig
from synface.audio.codecs import Encoding
from synface.audio.formats.pcm import find_form
from synface.audio.resampler import MAX_RATE, MIN_RATE
from synface.errors import SynfaceError
from synface.pipeline.configuration import Fps
from synface.pipeline.pipeline import Pipeline
from synface.recognition.settings import LatencyMs
from synface.timebase import FRAME_MS, SAMPLE_RATE

_KEYS = ("rate", "format", "rig", "fps", "latency", "alive", "token")
_Rate = Annotated[int, schema.Between(MIN_RATE, MAX_RATE)]
_LONGEST_VALUE = 64


class Queries:
    """The server's own options are the defaults."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._usual = pipeline
        self._pipeline = lru_cache(None)(self._make_pipeline)  # there are 31 latencies
        self._animator = lru_cache(64)(self._make_animator)
        self._builder = ThreadPoolExecutor(1)  # on the loop, that would stall every client

    async def read(self, query: Iterable[tuple[str, str]]) -> tuple[Pipeline, Animator, Encoding]:
        asked: dict[str, str] = {}
        for key, value in query:
            if key not in _KEYS:
                raise schema.unknown("query key", key[:_LONGEST_VALUE], _KEYS)
            if key in asked or not value or (len(value) > _LONGEST_VALUE and key != "token"):
                raise SynfaceError(f"the query must give {key} one short value")
            asked[key] = value
        rig, latency = asked.get("rig", "").lower(), self._usual.latency_ms
        if rig and rig not in config_names("rigs"):
            raise schema.unknown("bundled rig", rig, config_names("rigs"))
        if "latency" in asked:
            wanted = schema.convert(LatencyMs, asked["latency"], "latency")
            latency = wanted and int(wanted // FRAME_MS) * FRAME_MS
        fps = schema.convert(Fps, asked.get("fps", self._usual.animator().fps), "fps")
        alive = asked.get("alive", bool(self._usual.config.alive))
        alive = schema.convert(bool, {"1": True, "0": False}.get(str(alive), alive), "alive")
        rate = schema.convert(_Rate, asked.get("rate", SAMPLE_RATE), "rate")
        encoding = Encoding(find_form(asked.get("format", "s16le")), rate)
        building = self._builder.submit(self._animator, latency, rig, fps, alive)
        animator = await asyncio.wrap_future(building)
        return self._pipeline(latency), animator, encoding

    def _make_pipeline(self, latency: int | None) -> Pipeline:
        if latency == self._usual.latency_ms:
            return self._usual
        return Pipeline(replace(self._usual.config, latency_ms=latency))

    def _make_animator(self, latency: int | None, rig: str, fps: float, alive: bool) -> Animator:
        chosen = load_rig(rig) if rig else self._usual.animator().mouth_rig
        return self._pipeline(latency).make_animator(chosen, fps, alive)
