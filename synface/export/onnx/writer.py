"""The recogniser and a mouth as one ONNX graph that takes 10 ms at a time. See docs/onnx.md."""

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
from synface.export.onnx.mouth import CUE_GROUPS, CUE_PHONES, HEAD_DELAY, channels, weights
from synface.export.onnx.network import front_end, network_body
from synface.phones import SILENCE, VISEMES
from synface.recognition import features
from synface.recognition.detector import DELAY, Detector
from synface.recognition.gate import GateSettings
from synface.recognition.hmm import STATES_PER_PHONE
from synface.recognition.model import Model
from synface.timebase import FRAME_MS, SAMPLE_RATE


def write_onnx(
    model: Model,
    detector: Detector,
    gate: GateSettings,
    latency_ms: float,
    path: Path,
    rig: Rig | None = None,
) -> int:
    """Write the graph to `path`, with the weights of `rig` if given, and return its state's size.

    Raises SynfaceError for a rig of fixed shapes.
    """
    if rig and rig.shapes:
        raise SynfaceError("an ONNX file needs a rig of weights, such as arkit, oculus or vrm1")
    g, delay, header = Graph(), int(latency_ms // FRAME_MS) - 1, model.header
    front = front_end(g)
    heard = network_body(g, model, front.features)
    is_open = gate_node(g, front, detector, gate)
    head = max(d for d in header.delays if d <= delay)
    visemes = _classes(g, model, heard, head, VISEMES, [header.visemes[p] for p in header.phones])
    resting = pose.REST[pose.SIL :]
    visemes = g.delayed(visemes, resting, delay - head)
    g(
        "Identity",
        g.choose(g.delayed(is_open, [0], delay - DELAY), visemes, resting),
        name="visemes",
    )
    outputs = {"visemes": len(VISEMES)}
    facts = {"visemes": " ".join(VISEMES), "sample_rate": SAMPLE_RATE, "delay_frames": delay}
    if rig:
        given = cues(g, model, heard, front.mel, min(delay, HEAD_DELAY))
        mouth = channels(g, g.choose(is_open, given, _silent_cues()))
        weights(g, g.delayed(mouth, pose.REST, delay - HEAD_DELAY), rig, name="weights")
        outputs["weights"] = len(rig.names)
        facts["weights"] = " ".join(re.sub(r"[\s%]", lambda c: quote(c[0]), n) for n in rig.names)
    whole = g.finish(outputs)
    onnx.helper.set_model_props(whole, {key: str(value) for key, value in facts.items()})
    onnx.checker.check_model(whole, full_check=True)
    with replacing(path) as partial:
        partial.write_bytes(whole.SerializeToString())
    return g.state_size


def cues(g: Graph, model: Model, heard: Node, mel: Node, delay: int) -> Node:
    """What the mouth's head is given, in terms that any model has: phones, and the loudness.

    The phones are of the frame that it shows, of the newest frame, and of one between.
    """
    header = model.header
    visemes = [header.visemes[p] for p in header.phones]
    phones = [p if p in CUE_PHONES else CUE_GROUPS[header.visemes[p]][0] for p in header.phones]
    shown, between, newest = (
        max([d for d in header.delays if d <= most], default=min(header.delays))
        for most in (delay, delay // 2, 0)
    )
    chances = g.join(
        _classes(g, model, heard, shown, CUE_PHONES, phones),
        *(_classes(g, model, heard, head, VISEMES, visemes) for head in (between, newest)),
    )
    level = g("Log", g.mean(g("Exp", mel)))
    return g.join(g("Sqrt", chances), g("Div", level, 4), g("Div", g.mean(mel), 4))


def _silent_cues() -> list[float]:
    """What `cues` gives in digital silence, which the mouth is given while the gate is shut."""
    phones = [float(phone == SILENCE) for phone in CUE_PHONES]
    visemes = pose.REST[pose.SIL :].tolist()
    return [*phones, *2 * visemes, *2 * [np.log(features.FLOOR) / 4]]


def _classes(
    g: Graph, model: Model, x: Node, head: int, names: Sequence[str], members: list[str]
) -> Node:
    """The probability of each of `names`. `members` has each phone's."""
    weight, bias = (
        model.arrays[f"head{head}.{part}"][: model.header.states] for part in ("weight", "bias")
    )
    shown = np.eye(len(names))[[names.index(member) for member in members]]
    states = g("Softmax", g("Gemm", x, weight.T, bias), axis=1)
    return g("MatMul", states, shown.repeat(STATES_PER_PHONE, axis=0))
