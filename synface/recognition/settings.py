"""Decoder settings, and the presets that `latency_ms` picks among. See docs/configuration.md."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Annotated, Any, Literal

from synface._support import schema
from synface._support.bundled import CONFIGS
from synface._support.schema import Between
from synface.errors import SynfaceError
from synface.timebase import FRAME_MS

LatencyMs = Annotated[float, Between(10, 300)] | None
DEFAULT_LATENCY_MS = 50
Dynamic = Literal["static", "similarity", "divergence", "information", "entropy", "learned"]


@dataclass(frozen=True)
class DecoderSettings:
    delay: Annotated[int, Between(0, 29)] = 0
    look_ahead: Annotated[int, Between(0, 500)] | Literal["unlimited"] = 0
    peek: Annotated[int, Between(0, 4)] = 0
    penalty: Annotated[float, Between(-20, 50)] = 0.0
    dynamic: Dynamic = "static"
    dynamic_weight: Annotated[float, Between(-50, 50)] = 1.0
    entropy_weight: Annotated[float, Between(-50, 50)] = 0.0
    grammar: Literal["uniform", "bigram"] = "uniform"
    grammar_factor: Annotated[float, Between(0, 20)] = 0.0
    acoustic_scale: Annotated[float, Between(0.01, 100)] = 1.0
    prior_weight: Annotated[float, Between(0, 2)] = 0.0
    rest_bonus: Annotated[float, Between(-10, 10)] = 0.0
    decide: Literal["path", "viseme"] = "path"
    margin: Annotated[float, Between(0, 20)] = 0.0
    closure_margin: Annotated[float, Between(-20, 20)] = 0.0
    posterior_share: Annotated[float, Between(0, 1)] = 0.0

    @property
    def latency_ms(self) -> int | None:
        if self.look_ahead == "unlimited":
            return None
        return FRAME_MS * (1 + self.delay + self.look_ahead)


@dataclass
class _Presets:
    presets: list[DecoderSettings] = field(default_factory=list)


def choose_settings(
    latency_ms: float | None, delays: list[int], overrides: dict[str, Any]
) -> DecoderSettings:
    """The preset for a latency, fitted to a model's delays, with `overrides` on top.

    If only one of `delay` and `look_ahead` is overridden, the other fills the latency.
    """
    if latency_ms is None:
        preset, budget = _presets()[-1], max(delays)
    else:
        preset = [p for p in _presets() if (p.latency_ms or 1e9) <= latency_ms][-1]
        budget = int(latency_ms // FRAME_MS) - 1
    fixed, delay = overrides.get("look_ahead"), overrides.get("delay")
    if delay is None:
        room = min(preset.delay, budget)
        if isinstance(fixed, int) and latency_ms is not None:
            room = budget - fixed
        delay = max((d for d in delays if d <= room), default=0)
    elif delay not in delays:
        nearest = min(delays, key=lambda d: abs(d - delay))
        raise SynfaceError(f"decoder.delay must be one of {delays}; the nearest valid is {nearest}")
    rest = "unlimited" if latency_ms is None else max(budget - delay, 0)
    if {"dynamic", "dynamic_weight"} & set(overrides):  # then that is the whole dynamic penalty
        preset = replace(preset, entropy_weight=0.0)
    if "decide" in overrides:  # and that the whole rule
        preset = replace(preset, closure_margin=0.0, posterior_share=0.0)
    settings = replace(preset, **{"delay": delay, "look_ahead": rest, **overrides})
    if latency_ms is not None and (settings.latency_ms or 1e9) > latency_ms:
        raise SynfaceError(
            f"decoder.delay {delay} and look_ahead {settings.look_ahead} do not fit in a latency "
            f"of {latency_ms:g} ms; each frame is {FRAME_MS} ms, and the first is always needed"
        )
    peek = 0
    while peek < settings.peek and delay - peek - 1 in delays:
        peek += 1
    return replace(settings, peek=peek)


@cache
def _presets() -> list[DecoderSettings]:
    return schema.load(_Presets, CONFIGS / "presets.yaml").presets
