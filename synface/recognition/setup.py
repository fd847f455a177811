"""Prepares what all streams of a recogniser share: packed weights, the HMM and the settings."""

import threading
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from synface.recognition.confidence import make_confidence_model
from synface.recognition.decoding import Decoding, make_decoding
from synface.recognition.detector import PackedDetector, load_packed_detector
from synface.recognition.gate import GateSettings
from synface.recognition.layers import PackedLayers, pack_layers
from synface.recognition.model import BUNDLED_MODEL, Model, load_model
from synface.recognition.network import (
    MAX_BATCH_FRAMES,
    Batch,
    Network,
    make_batch,
    quantise_network,
)
from synface.recognition.settings import DecoderSettings
from synface.recognition.sleep import CATCH_UP_FRAMES
from synface.recognition.viterbi import make_loop


class PackedModel(NamedTuple):
    """A model with its weights quantised for the engine. The heads are in order of delay."""

    model: Model
    network: Network
    heads: PackedLayers


class _PerThread(threading.local):
    """Holds a separate `value` for each thread. A copy or a pickle of it starts empty."""

    value: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _PerThread, ()


@dataclass(eq=False)
class Setup:
    """A model that is ready to decode with one choice of settings. Threads may share it.

    Args:
        packed: The model.
        settings: The decoder's settings, which fix the latency.
        visemes: The viseme of each of the model's phones.
        gate: The gate's settings. The default lets every voice through.
        detector: The speaker detector. The default is the bundled one.

    Attributes:
        model: The model as its file holds it.
        network: Its quantised layers below the heads.
        loop: The HMM and the decision rule.
        max_decided_rows: The maximum number of frames or onsets that one decoding step can give.
    """

    packed: PackedModel
    settings: DecoderSettings
    visemes: dict[str, str]
    gate: GateSettings = field(default_factory=lambda: GateSettings(opening=0.0))
    detector: PackedDetector = field(default_factory=lambda: load_packed_detector(None))
    _batches: _PerThread = field(default_factory=_PerThread, init=False)

    def __post_init__(self) -> None:
        self.model = self.packed.model
        self.network = self.packed.network
        self.loop = make_loop(self.model, self.settings, self.visemes)
        self._confidence = make_confidence_model(self.model, self.settings.latency_ms)
        self.max_decided_rows = MAX_BATCH_FRAMES + self.loop.look_ahead + 2

    def start_decoding(self, is_detailed: bool) -> Decoding:
        """Make a new stream's decoding state. A detailed one reports frames as well as onsets."""
        return make_decoding(
            header=self.model.header,
            heads=self.packed.heads,
            loop=self.loop,
            confidence=self._confidence,
            settings=self.settings,
            gate=self.gate,
            is_detailed=is_detailed,
        )

    def batch(self) -> Batch:
        """Return the calling thread's batch. No stream keeps anything in it between steps."""
        batch: Batch | None = self._batches.value
        if batch is None:  # it has room for one stream that wakes with a full inbox
            batch = self._batches.value = make_batch(self.model, MAX_BATCH_FRAMES + CATCH_UP_FRAMES)
        return batch


def pack_model(model: Model) -> PackedModel:
    """Quantise a model's weights for the engine."""
    heads = pack_layers(model, [f"head{delay}" for delay in model.header.delays])
    return PackedModel(model, quantise_network(model), heads)


def load_packed(path: str | Path | None) -> PackedModel:
    """Load and quantise the model at `path`, or the bundled one, which is read only once.

    Raises:
        SynfaceError: The file cannot be read, or is not a valid model.
    """
    return pack_model(load_model(path)) if path else _bundled()


@lru_cache(maxsize=1)
def _bundled() -> PackedModel:
    return load_packed(BUNDLED_MODEL)
