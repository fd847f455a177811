"""The decoder's settings, and the choice of a preset for a latency. See docs/configuration.md."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Annotated, Any, Literal, Protocol

from synface._support import schema
from synface._support.bundled import CONFIGS
from synface._support.schema import Between
from synface.errors import SynfaceError
from synface.timebase import FRAME_MS

LatencyMs = Annotated[float, Between(10, 300)] | None  # None is unlimited, as for files
DEFAULT_LATENCY_MS = 50
Dynamic = Literal["static", "similarity", "divergence", "information", "entropy", "learned"]


@dataclass(frozen=True)
class DecoderSettings:
    """The `decoder` section of a configuration, and one preset of `configs/presets.yaml`.

    Attributes:
        delay: Selects the network's head: the frames that it reads beyond the one it describes.
        look_ahead: The frames that the Viterbi search waits before it decides a frame.
        peek: The frames of further look-ahead that come from the heads with shorter delays.
        penalty: The insertion penalty: the cost of entering a phone, in nats.
        dynamic: What makes that penalty vary; see `insertion_penalty.py`.
        dynamic_weight: The weight of that term.
        entropy_weight: The weight of the `entropy` term, beside any other.
        grammar: The probability of each phone after another: all equal, or the model's bigram.
        grammar_factor: The weight of the grammar's log probability.
        acoustic_scale: The weight of the network's scores.
        prior_weight: The power of the state priors by which the posteriors are divided.
        rest_bonus: Nats in favour of the middle state of silence, in every frame.
        decide: Whether the best survivor decides ("path"), or all survivors vote ("viseme").
        margin: In a vote, the nats by which another viseme must beat the one last decided.
        closure_margin: In a vote, the further nats that closed lips need.
        posterior_share: In a vote, the share that goes to the frame's own posteriors.
    """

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
        """The time from the start of a frame to its decision, or None if that is unlimited."""
        if self.look_ahead == "unlimited":
            return None
        return FRAME_MS * (1 + self.delay + self.look_ahead)


@dataclass
class _PresetFile:
    presets: list[DecoderSettings] = field(default_factory=list)


class Tuning(Protocol):
    """What the choice of settings needs of a model's header."""

    delays: list[int]
    presets: list[DecoderSettings]


def choose_settings(
    latency_ms: float | None, model: Tuning, overrides: dict[str, Any]
) -> DecoderSettings:
    """Return the preset for a latency, fitted to a model's heads, with the user's overrides.

    Args:
        latency_ms: The latency to fill, or None for unlimited look-ahead.
        model: The model's header. If it has no presets of its own, the bundled ones are used.
        overrides: Values for any fields of DecoderSettings. If only one of `delay` and `look_ahead`
            is among them, the other fills the latency.

    Raises:
        SynfaceError: The model has no head with that delay, or the overrides exceed the latency.
    """
    delays = model.delays
    presets = model.presets or _presets()
    if latency_ms is None:
        preset = presets[-1]
        budget = max(delays)
    else:
        preset = [preset for preset in presets if _fits(preset, latency_ms)][-1]
        budget = int(latency_ms // FRAME_MS) - 1  # frames for the delay and the look-ahead

    delay = overrides.get("delay")
    if delay is None:
        max_delay = min(preset.delay, budget)
        if isinstance(overrides.get("look_ahead"), int) and latency_ms is not None:
            max_delay = budget - overrides["look_ahead"]
        delay = max((d for d in delays if d <= max_delay), default=0)
    elif delay not in delays:
        nearest = min(delays, key=lambda d: abs(d - delay))
        raise SynfaceError(f"decoder.delay must be one of {delays}; the nearest valid is {nearest}")
    look_ahead = "unlimited" if latency_ms is None else max(budget - delay, 0)

    # Whoever names a dynamic penalty or a decision rule gets that alone, with no preset additions.
    if "dynamic" in overrides or "dynamic_weight" in overrides:
        preset = replace(preset, entropy_weight=0.0)
    if "decide" in overrides:
        preset = replace(preset, closure_margin=0.0, posterior_share=0.0)
    settings = replace(preset, **{"delay": delay, "look_ahead": look_ahead, **overrides})
    if latency_ms is not None and not _fits(settings, latency_ms):
        raise SynfaceError(
            f"decoder.delay {delay} and look_ahead {settings.look_ahead} do not fit in a latency "
            f"of {latency_ms:g} ms; each frame is {FRAME_MS} ms, and the first is always needed"
        )

    # Each peeked frame needs a head whose delay is one frame shorter than the last.
    peek = 0
    while peek < settings.peek and delay - peek - 1 in delays:
        peek += 1
    return replace(settings, peek=peek)


def _fits(settings: DecoderSettings, latency_ms: float) -> bool:
    return settings.latency_ms is not None and settings.latency_ms <= latency_ms


@cache
def _presets() -> list[DecoderSettings]:
    """Return the bundled presets, in order of latency. The last has unlimited look-ahead."""
    return schema.load(_PresetFile, CONFIGS / "presets.yaml").presets
