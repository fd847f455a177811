"""Assembles the recogniser, the gate and a mouth into one ONNX file. See docs/onnx.md."""

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np
import onnx

from synface._support.atomic import replacing
from synface.animation.lips import pose
from synface.animation.lips.rigs import Rig
from synface.errors import SynfaceError
from synface.export.onnx.gate import gate_node
from synface.export.onnx.graph import Graph, Node
from synface.export.onnx.mouth import (
    ENGLISH_PHONES,
    ENGLISH_PHONES_BY_VISEME,
    MOUTH_DELAY_FRAMES,
    mouth_channels,
    rig_weights,
)
from synface.export.onnx.network import front_end, network_body
from synface.phones import SILENCE, VISEMES
from synface.recognition import features
from synface.recognition.detector import DELAY, Detector
from synface.recognition.gate import GateSettings
from synface.recognition.hmm import STATES_PER_PHONE
from synface.recognition.model import Model
from synface.timebase import FRAME_MS, SAMPLE_RATE

_SILENT_VISEMES = pose.REST[pose.SIL :]  # the viseme posteriors of certain silence
_LOG_ENERGY_UNIT = 4  # by which the mouth network's two inputs of loudness are divided


def write_onnx(
    model: Model,
    detector: Detector,
    gate: GateSettings,
    latency_ms: float,
    path: Path,
    rig: Rig | None = None,
) -> int:
    """Write a graph that takes 10 ms of audio at a time, and gives the visemes' posteriors.

    Args:
        model: The phone network.
        detector: The speaker detector.
        gate: The gate's settings, which are fixed in the file.
        latency_ms: The delay from a sound to the outputs that describe it, its own frame included.
        path: The file to write.
        rig: If given, the graph also gives this rig's weights.

    Returns:
        The number of values in the graph's state.

    Raises:
        SynfaceError: The rig has fixed shapes in place of weights.
    """
    if rig and rig.shapes:
        raise SynfaceError("an ONNX file needs a rig of weights, such as arkit, oculus or vrm1")
    delay = int(latency_ms // FRAME_MS) - 1  # frames
    g = Graph()
    front = front_end(g)
    encoded = network_body(g, model, front.features)
    is_open = gate_node(g, front, detector, gate)

    g("Identity", _gated_visemes(g, model, encoded, is_open, delay), name="visemes")
    outputs = {"visemes": len(VISEMES)}
    metadata = {
        "visemes": " ".join(VISEMES),
        "sample_rate": str(SAMPLE_RATE),
        "delay_frames": str(delay),
    }
    if rig:
        mouth_inputs = mouth_network_inputs(
            g, model, encoded, front.mel, min(delay, MOUTH_DELAY_FRAMES)
        )
        mouth = mouth_channels(g, model, g.where(is_open, mouth_inputs, _silent_mouth_inputs()))
        rig_weights(g, g.delay(mouth, pose.REST, delay - MOUTH_DELAY_FRAMES), rig, name="weights")
        outputs["weights"] = len(rig.names)
        metadata["weights"] = " ".join(_escape_spaces(name) for name in rig.names)

    onnx_model = g.finish(outputs)
    onnx.helper.set_model_props(onnx_model, metadata)
    onnx.checker.check_model(onnx_model, full_check=True)
    with replacing(path) as unfinished:
        unfinished.write_bytes(onnx_model.SerializeToString())
    return g.state_size


def mouth_network_inputs(g: Graph, model: Model, encoded: Node, mel: Node, delay: int) -> Node:
    """Return the inputs of the mouth network, in terms that any model can supply.

    They are the square roots of three sets of posteriors, and then two measures of loudness. The
    posteriors are of the English phones in the frame that the mouth shows, of the visemes half as
    far back, and of the visemes in the newest frame.

    Args:
        g: The graph to add to.
        model: The phone network.
        encoded: The output of its body.
        mel: The newest frame's log mel energies.
        delay: How many frames back the mouth shows.
    """
    header = model.header
    visemes = [header.visemes[phone] for phone in header.phones]
    # A phone that English lacks counts as the first English phone of the same viseme.
    english_phones = [
        phone if phone in ENGLISH_PHONES else ENGLISH_PHONES_BY_VISEME[viseme][0]
        for phone, viseme in zip(header.phones, visemes, strict=True)
    ]

    def head_within(max_delay: int) -> int:
        return max((d for d in header.delays if d <= max_delay), default=min(header.delays))

    posteriors = g.concat(
        _class_posteriors(g, model, encoded, head_within(delay), ENGLISH_PHONES, english_phones),
        _class_posteriors(g, model, encoded, head_within(delay // 2), VISEMES, visemes),
        _class_posteriors(g, model, encoded, head_within(0), VISEMES, visemes),
    )
    log_mean_energy = g("Log", g.mean(g("Exp", mel)))
    return g.concat(
        g("Sqrt", posteriors),
        g("Div", log_mean_energy, _LOG_ENERGY_UNIT),
        g("Div", g.mean(mel), _LOG_ENERGY_UNIT),
    )


def _silent_mouth_inputs() -> list[float]:
    """Return the mouth network's inputs for digital silence, used while the gate is shut."""
    phones = [float(phone == SILENCE) for phone in ENGLISH_PHONES]
    visemes = _SILENT_VISEMES.tolist()
    loudness = np.log(features.FLOOR) / _LOG_ENERGY_UNIT
    return [*phones, *visemes, *visemes, loudness, loudness]


def _gated_visemes(g: Graph, model: Model, encoded: Node, is_open: Node, delay: int) -> Node:
    """Return the viseme posteriors of `delay` frames back, or silence if the gate is shut."""
    header = model.header
    # The network has heads for only some delays. A delay line makes up the difference.
    head_delay = max(d for d in header.delays if d <= delay)
    visemes = [header.visemes[phone] for phone in header.phones]
    posteriors = _class_posteriors(g, model, encoded, head_delay, VISEMES, visemes)
    posteriors = g.delay(posteriors, _SILENT_VISEMES, delay - head_delay)
    was_open = g.delay(is_open, [0], delay - DELAY)
    return g.where(was_open, posteriors, _SILENT_VISEMES)


def _class_posteriors(
    g: Graph,
    model: Model,
    encoded: Node,
    head_delay: int,
    classes: Sequence[str],
    phone_classes: list[str],
) -> Node:
    """Return the posterior of each class, summed over the HMM states of its phones.

    Args:
        g: The graph to add to.
        model: The phone network.
        encoded: The output of its body.
        head_delay: Which of its heads to use, by that head's delay in frames.
        classes: The classes' names, in the order of the result.
        phone_classes: The class of each of the model's phones.
    """
    # A head's first outputs are the states. The articulatory features follow them.
    weight = model.arrays[f"head{head_delay}.weight"][: model.header.states]
    bias = model.arrays[f"head{head_delay}.bias"][: model.header.states]
    state_posteriors = g("Softmax", g("Gemm", encoded, weight.T, bias), axis=1)
    phone_to_class = np.eye(len(classes))[[classes.index(name) for name in phone_classes]]
    return g("MatMul", state_posteriors, phone_to_class.repeat(STATES_PER_PHONE, axis=0))


def _escape_spaces(name: str) -> str:
    """Percent-encode white space and %, so that the name can go in a space-separated list."""
    return re.sub(r"[\s%]", lambda match: quote(match[0]), name)
