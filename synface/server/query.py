"""Turns the query of a WebSocket's URL, `/lips?...`, into the settings of its session."""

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
from synface.audio.formats.pcm import find_pcm_format
from synface.audio.resampler import MAX_RATE, MIN_RATE
from synface.errors import SynfaceError
from synface.pipeline.configuration import Fps
from synface.pipeline.pipeline import Pipeline
from synface.recognition.settings import LatencyMs
from synface.timebase import FRAME_MS, SAMPLE_RATE

_KEYS = ("rate", "format", "rig", "fps", "latency", "alive", "token")
_MAX_VALUE_CHARACTERS = 64  # except for the token
_CACHED_ANIMATORS = 64
_Rate = Annotated[int, schema.Between(MIN_RATE, MAX_RATE)]


class QueryParser:
    """Parses queries, and caches the pipelines and animators that they ask for.

    Args:
        pipeline: The server's own, whose settings are the defaults.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        self._default = pipeline
        self._pipeline_for = lru_cache(None)(self._make_pipeline)  # there are only 31 latencies
        self._animator_for = lru_cache(_CACHED_ANIMATORS)(self._make_animator)
        self._builder = ThreadPoolExecutor(1)  # building on the event loop would stall every client

    async def parse(self, query: Iterable[tuple[str, str]]) -> tuple[Pipeline, Animator, Encoding]:
        """Return what a session needs for these keys and values.

        Raises:
            SynfaceError: A key is unknown or repeated, or a value is wrong.
        """
        values = _check_keys(query)
        rig = values.get("rig", "").lower()
        if rig and rig not in config_names("rigs"):  # a client must not name a file
            raise schema.unknown("bundled rig", rig, config_names("rigs"))
        latency_ms = self._parse_latency(values.get("latency"))
        fps = schema.convert(Fps, values.get("fps", self._default.animator().fps), "fps")
        alive = self._parse_alive(values.get("alive"))
        rate = schema.convert(_Rate, values.get("rate", SAMPLE_RATE), "rate")
        encoding = Encoding(find_pcm_format(values.get("format", "s16le")), rate)
        building = self._builder.submit(self._animator_for, latency_ms, rig, fps, alive)
        animator = await asyncio.wrap_future(building)
        return self._pipeline_for(latency_ms), animator, encoding

    def _parse_latency(self, text: str | None) -> int | None:
        """Return milliseconds, rounded down to whole frames, or None for unlimited latency."""
        if text is None:
            return self._default.latency_ms
        latency_ms = schema.convert(LatencyMs, text, "latency")
        return None if latency_ms is None else int(latency_ms // FRAME_MS) * FRAME_MS

    def _parse_alive(self, text: str | None) -> bool:
        if text is None:
            return bool(self._default.config.alive)
        if text in ("0", "1"):
            return text == "1"
        return bool(schema.convert(bool, text, "alive"))

    def _make_pipeline(self, latency_ms: int | None) -> Pipeline:
        if latency_ms == self._default.latency_ms:
            return self._default
        return Pipeline(replace(self._default.config, latency_ms=latency_ms))

    def _make_animator(self, latency_ms: int | None, rig: str, fps: float, alive: bool) -> Animator:
        mouth_rig = load_rig(rig) if rig else self._default.animator().mouth_rig
        return self._pipeline_for(latency_ms).make_animator(mouth_rig, fps, alive)


def _check_keys(query: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Return the query as a dictionary, if each key is known and has one short value."""
    values: dict[str, str] = {}
    for key, value in query:
        if key not in _KEYS:
            raise schema.unknown("query key", key[:_MAX_VALUE_CHARACTERS], _KEYS)
        is_too_long = len(value) > _MAX_VALUE_CHARACTERS and key != "token"
        if key in values or not value or is_too_long:
            raise SynfaceError(f"the query must give {key} one short value")
        values[key] = value
    return values
