"""The speaker detector: a small causal network that says whether the near speaker is talking.

The phone network recognises speech at any level, so it follows a television as readily as its
user. The detector reads the same features, and each frame's level against the speaker's own. It
uses nothing of the phone network, so it works the same beside every model. See docs/speaker.md.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np

from synface._support import schema
from synface._support.archive import Archive
from synface._support.arrays import Floats
from synface._support.bundled import MODELS
from synface._support.jit import leaf, stage
from synface._support.structs import Matrix, Struct
from synface.errors import SynfaceError
from synface.recognition.features import FEATURES
from synface.recognition.layers import PackedLayers, linear, pack_layers
from synface.recognition.model import Block, body_layers, check_shapes, weight_shapes
from synface.recognition.network import (
    Batch,
    LstmState,
    Network,
    add_member,
    make_batch,
    make_state,
    quantise_network,
    run_network,
)
from synface.recognition.simd import TILE
from synface.recognition.speaker_level import (
    LEVEL_INPUTS,
    Envelope,
    SpeakerLevel,
    describe_level,
    learn_level,
)

BUNDLED_DETECTOR = MODELS / "near-speaker.detector"
_FILE = Archive("synface-detector", 1, "a speaker detector")
INPUTS = FEATURES + 1 + LEVEL_INPUTS  # the features, the kurtosis and the relative levels
USUAL_KURTOSIS = 1.5  # a typical log kurtosis, which is subtracted to centre that input
DELAY = 4  # frames that the detector reads beyond the one that it describes
HEAD = "head0"  # the name of its only head in the file
# NEAR is the logit that the mouth may move, and is free to stay high in a quiet pause. SPEECH is
# the logit that the speaker is saying words, and picks the frames that give their level. DRR is the
# direct-to-reverberant ratio of whoever is talking, in units of DRR_UNIT_DB.
NEAR, SPEECH, DRR = range(3)
OUTPUTS = 3
DRR_UNIT_DB = 10.0


@dataclass
class DetectorHeader:
    """The shape of a detector's network."""

    width: Annotated[int, schema.Between(32, 1024)]
    blocks: list[Block]

    def layers(self) -> dict[str, tuple[int, int]]:
        """Return (outputs, inputs) of each weight matrix, in the order of use."""
        return body_layers(INPUTS, self.width, self.blocks) | {HEAD: (OUTPUTS, self.width)}


@dataclass(frozen=True)
class Detector:
    """A trained detector, as its file holds it."""

    header: DetectorHeader
    arrays: dict[str, Floats]


class PackedDetector(NamedTuple):
    """A detector with its weights quantised for the engine. All streams share it."""

    detector: Detector
    network: Network
    head: PackedLayers


class Detection(Struct):
    """One stream's state in the detector.

    Attributes:
        network: The shared weights below the head.
        head: The shared weights of the head.
        batch: A batch of one frame, since each frame's inputs depend on the output before it.
        lstm: The state of the detector's network.
        outputs: (1, TILE). Scratch: the head's outputs, which are NEAR, SPEECH and DRR.
        envelope: The recent peak and noise floor of the audio.
        speaker: The near speaker's level.
    """

    network: Network
    head: PackedLayers
    batch: Batch
    lstm: LstmState
    outputs: Matrix[np.float32]
    envelope: Envelope
    speaker: SpeakerLevel


def load_detector(path: str | Path) -> Detector:
    """Read a detector's file. Raises SynfaceError if it cannot be read or is damaged."""
    with _FILE.read(path) as (fields, arrays):
        header = schema.convert(DetectorHeader, fields)
        if header.width % 2:
            raise SynfaceError("it needs an even width")
        floats = {name: np.ascontiguousarray(array, np.float32) for name, array in arrays.items()}
        check_shapes(floats, weight_shapes(header))
    return Detector(header, floats)


def save_detector(detector: Detector, path: str | Path) -> None:
    """Write a detector's file, whole or not at all."""
    _FILE.write(path, detector.header, detector.arrays)


def pack_detector(detector: Detector) -> PackedDetector:
    """Quantise a detector's weights for the engine."""
    return PackedDetector(detector, quantise_network(detector), pack_layers(detector, [HEAD]))


def load_packed_detector(path: str | Path | None) -> PackedDetector:
    """Load and quantise the detector at `path`, or the bundled one, which is read only once."""
    return pack_detector(load_detector(path)) if path else _bundled()


@lru_cache(maxsize=1)
def _bundled() -> PackedDetector:
    return load_packed_detector(BUNDLED_DETECTOR)


def start_detection(packed: PackedDetector, speaker: SpeakerLevel) -> Detection:
    """Make the state for a new stream. The detector reads and updates `speaker`."""
    return Detection(
        network=packed.network,
        head=packed.head,
        batch=make_batch(packed.detector, frames=1),
        lstm=make_state(packed.detector),
        outputs=np.zeros((1, TILE), np.float32),
        envelope=Envelope(),
        speaker=speaker,
    )


@stage
def detect(detection: Detection, frames: Batch, first: int, end: int) -> None:
    """Run the detector on a batch's frames from `first` up to `end`, into `near_probabilities`."""
    for t in range(first, end):
        frames.near_probabilities[t] = detect_frame(
            detection, frames.frame_features[t], frames.levels[t], frames.kurtosis[t]
        )


@leaf
def detect_frame(detection: Detection, features: Floats, level_db: float, kurtosis: float) -> float:
    """Advance by one frame, and return the probability that the near speaker is talking.

    The network's inputs stay in `detection.batch.features[0]`, where training collects them.
    """
    batch = detection.batch
    inputs = batch.features[0]
    for k in range(FEATURES):
        inputs[k] = features[k]
    inputs[FEATURES] = 2 * (kurtosis - USUAL_KURTOSIS)
    describe_level(detection.speaker, detection.envelope, float(level_db), inputs[FEATURES + 1 :])
    add_member(batch, 0, detection.lstm, 1)
    run_network(detection.network, batch)
    linear(detection.head, 0, batch.rows, 0, 1, detection.outputs)
    outputs = detection.outputs[0]
    drr_db = DRR_UNIT_DB * outputs[DRR]
    speech = _sigmoid(outputs[SPEECH])
    learn_level(detection.speaker, detection.envelope, float(level_db), speech, drr_db)
    return _sigmoid(outputs[NEAR])


@leaf
def _sigmoid(logit: float) -> float:
    return 1 / (1 + math.exp(-logit))
