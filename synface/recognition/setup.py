"""A model made ready for one latency: all that its streams share."""

import threading
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from synface.recognition.confidence import make_confidence_model
from synface.recognition.decided import Decided, make_decided
from synface.recognition.decoding import Decoding, make_decoding
from synface.recognition.detector import PackedDetector, load_packed_detector
from synface.recognition.gate import GateSettings
from synface.recognition.layers import PackedLayers, pack_layers
from synface.recognition.model import BUNDLED_MODEL, Model, load_model
from synface.recognition.network import MOST_FRAMES, Batch, Network, make_batch, quantise_network
from synface.recognition.settings import DecoderSettings
from synface.recognition.viterbi import make_loop


class PackedModel(NamedTuple):
    model: Model
    network: Network
    heads: PackedLayers


class Workspace(NamedTuple):
    """One thread's room to work in. No stream keeps anything here between pushes."""

    batch: Batch
    decided: Decided


class PerThread(threading.local):
    """A place for each thread's own `value`. A copy or a pickle of it starts empty."""

    value: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return PerThread, ()


@dataclass(eq=False)
class Setup:
    """Safe to share between threads."""

    packed: PackedModel
    settings: DecoderSettings
    visemes: dict[str, str]  # phone -> viseme
    gate: GateSettings = field(default_factory=lambda: GateSettings(opening=0.0))
    detector: PackedDetector = field(default_factory=lambda: load_packed_detector(None))
    _workspaces: PerThread = field(default_factory=PerThread, init=False)

    def __post_init__(self) -> None:
        self.model, self.network = self.packed.model, self.packed.network
        self.loop = make_loop(self.model, self.settings, self.visemes)
        self._confidence = make_confidence_model(self.model, self.settings.latency_ms)
        self.most_decided = MOST_FRAMES + self.loop.look_ahead + 2  # frames or onsets at once

    def start_decoding(self, is_detailed: bool) -> Decoding:
        shared = self.model.header, self.packed.heads, self.loop, self._confidence, self.settings
        return make_decoding(*shared, self.gate, is_detailed)

    def workspace(self) -> Workspace:
        space: Workspace | None = self._workspaces.value
        if space is None:
            decided = make_decided(self.model.header, self.most_decided)
            space = self._workspaces.value = Workspace(make_batch(self.model), decided)
        return space


def pack_model(model: Model) -> PackedModel:
    heads = pack_layers(model, [f"head{delay}" for delay in model.header.delays])
    return PackedModel(model, quantise_network(model), heads)


def load_packed(path: str | Path | None) -> PackedModel:
    """A model file, or the bundled model, which is read only once."""
    return pack_model(load_model(path)) if path else _bundled()


@lru_cache(maxsize=1)
def _bundled() -> PackedModel:
    return load_packed(BUNDLED_MODEL)
