"""The features and the network as one ONNX graph that takes 10 ms at a time. See docs/onnx.md."""

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np
import onnx

from synface._support.atomic import replacing
from synface.errors import SynfaceError
from synface.export.onnx_graph import Graph, Node
from synface.export.onnx_mouth import CUE_GROUPS, CUE_PHONES, HEAD_DELAY, channels, weights
from synface.lips import pose
from synface.lips.rigs import Rig
from synface.phones import VISEMES
from synface.recognition import features
from synface.recognition.hmm import STATES_PER_PHONE
from synface.recognition.model import Model
from synface.timebase import FRAME_MS, HOP, SAMPLE_RATE


def write_onnx(model: Model, latency_ms: float, path: Path, rig: Rig | None = None) -> int:
    """Returns the size of the state."""
    if rig and rig.shapes:
        raise SynfaceError("an ONNX file needs a rig of weights, such as arkit, oculus or vrm1")
    g, delay, header = Graph(), int(latency_ms // FRAME_MS) - 1, model.header
    heard, mel = hear(g, model)
    head = max(d for d in header.delays if d <= delay)
    visemes = _classes(g, model, heard, head, VISEMES, [header.visemes[p] for p in header.phones])
    g("Identity", g.delayed(visemes, pose.REST[pose.SIL :], delay - head), name="visemes")
    outputs = {"visemes": len(VISEMES)}
    facts = {"visemes": " ".join(VISEMES), "sample_rate": SAMPLE_RATE, "delay_frames": delay}
    if rig:
        mouth = channels(g, cues(g, model, heard, mel, min(delay, HEAD_DELAY)))
        weights(g, g.delayed(mouth, pose.REST, delay - HEAD_DELAY), rig, name="weights")
        outputs["weights"] = len(rig.names)
        facts["weights"] = " ".join(re.sub(r"[\s%]", lambda c: quote(c[0]), n) for n in rig.names)
    whole = g.finish(outputs)
    onnx.helper.set_model_props(whole, {key: str(value) for key, value in facts.items()})
    onnx.checker.check_model(whole, full_check=True)
    with replacing(path) as partial:
        partial.write_bytes(whole.SerializeToString())
    return g.state_size


def hear(g: Graph, model: Model) -> tuple[Node, Node]:
    """The network's last layer, and the log mel energies."""
    inputs, mel = _features(g)
    return _network(g, model, inputs), mel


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


def _features(g: Graph) -> tuple[Node, Node]:
    """`recognition.features`, with the offset, the window and the transform as one matrix."""
    bank = features.make_front_end().bank
    size, bins = len(bank.window), bank.filters.shape[1]
    waves = (
        2 * bank.window[:, None] * np.exp(-1j * np.pi * np.outer(range(size), range(bins)) / bins)
    )
    waves -= np.outer(bank.window, waves.sum(axis=0))
    window = g.join(earlier := g.remembered(size - HOP), "audio")
    spectrum = g("MatMul", window, np.hstack([waves.real, waves.imag]))
    energies = g("MatMul", g("Mul", spectrum, spectrum), np.vstack([bank.filters.T] * 2))
    mel = g("Log", g("Add", energies, features.FLOOR))
    last, before_last, mean = (g.remembered(features.BANDS) for _ in range(3))
    count = g.remembered(1)
    at_start = g("Mul", mel, g("Relu", g("Sub", 1, count)))  # the first frame is its own past
    known_last, next_count = (
        g("Add", last, at_start),
        g("Min", g("Add", count, 1), features.MEAN_FRAMES),
    )
    next_mean = g("Add", mean, g("Div", g("Sub", mel, mean), next_count))
    g.next_state |= {
        earlier: g.part(window, HOP, size - HOP), last: mel, before_last: known_last,
        mean: next_mean, count: next_count,
    }  # fmt: skip
    shape = g("Div", g("Add", g("Sub", mel, g("Mul", g.mean(mel), 0.75)), 1.5), 2.5)
    stride = g("Div", g("Sub", mel, g("Add", before_last, at_start)), 1.5)
    contrast = g("Div", g("Sub", mel, next_mean), 2.5)
    return g.join(shape, g("Sub", mel, known_last), stride, contrast), mel


def _network(g: Graph, model: Model, x: Node) -> Node:
    def linear(name: str, x: Node) -> Node:
        return g("Gemm", x, model.arrays[f"{name}.weight"].T, model.arrays[f"{name}.bias"])

    def normalised(x: Node) -> Node:
        centred = g("Sub", x, g.mean(x))
        return g("Div", centred, g("Sqrt", g("Add", g.mean(g("Mul", centred, centred)), 1e-5)))

    x, width = linear("input", x), model.header.width
    for n, kind in enumerate(model.header.blocks):
        if kind == "mlp":
            x = g("Add", x, linear(f"{n}.down", g("Relu", linear(f"{n}.up", normalised(x)))))
            continue
        hidden, cell = g.remembered(width), g.remembered(width)
        gates = g("Add", linear(f"{n}.input", normalised(x)), linear(f"{n}.recurrent", hidden))
        admit, keep, new, show = (
            g(squash, g.part(gates, k * width, width))
            for k, squash in enumerate(("Sigmoid", "Sigmoid", "Tanh", "Sigmoid"))
        )
        next_cell = g("Add", g("Mul", keep, cell), g("Mul", admit, new))
        next_hidden = g("Mul", show, g("Tanh", next_cell))
        g.next_state |= {hidden: next_hidden, cell: next_cell}
        x = g("Add", x, g("Mul", next_hidden, 2))
    return normalised(x)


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
