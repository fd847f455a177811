"""The features and the network as one ONNX graph that takes 10 ms at a time. See docs/onnx.md."""

from pathlib import Path
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import TensorProto, helper, numpy_helper

import synface
from synface._support.atomic import replacing
from synface.phones import VISEMES
from synface.recognition import features
from synface.recognition.hmm import STATES_PER_PHONE
from synface.recognition.model import Model
from synface.timebase import FRAME_MS, HOP, SAMPLE_RATE

_OPSET, _IR_VERSION = 13, 7  # old enough for the game engines' runtimes
Node = str  # the name of a (batch, values) tensor


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[TensorProto] = []
        self.state_size = 0
        self.next_state: dict[Node, Node] = {}  # for each part of the state, in its order

    def __call__(
        self, kind: str, *inputs: Node | ArrayLike, name: str = "", **settings: Any
    ) -> Node:
        names = [x if isinstance(x, str) else self.constant(x, np.float32) for x in inputs]
        name = name or f"{kind.lower()}{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, names, [name], **settings))
        return name

    def constant(self, value: ArrayLike, kind: type) -> Node:
        name = f"constant{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.asarray(value, kind), name))
        return name

    def part(self, x: Node, start: int, count: int) -> Node:
        return self("Slice", x, *(self.constant([n], np.int64) for n in (start, start + count, 1)))

    def join(self, *parts: Node, name: str = "") -> Node:
        return self("Concat", *parts, axis=1, name=name)

    def mean(self, x: Node) -> Node:
        return self("ReduceMean", x, axes=[1])

    def remembered(self, count: int) -> Node:
        """A new part of the state. Give its next value to `next_state`."""
        part = self.part("state", self.state_size, count)
        self.state_size, self.next_state[part] = self.state_size + count, part
        return part


def write_onnx(model: Model, latency_ms: float, path: Path) -> int:
    """Returns the size of the state."""
    graph, delay = _Graph(), int(latency_ms // FRAME_MS) - 1
    head = max(d for d in model.header.delays if d <= delay)
    visemes = _visemes(graph, model, _network(graph, model, _features(graph)), head)
    graph("Identity", _delayed(graph, visemes, delay - head), name="visemes")
    graph.join(*graph.next_state.values(), name="next_state")
    sizes = {"audio": HOP, "state": graph.state_size}, {
        "visemes": len(VISEMES), "next_state": graph.state_size,
    }  # fmt: skip
    inputs, outputs = (
        [helper.make_tensor_value_info(n, TensorProto.FLOAT, ["batch", s]) for n, s in side.items()]
        for side in sizes
    )
    whole = helper.make_model(
        helper.make_graph(graph.nodes, "synface", inputs, outputs, graph.constants),
        opset_imports=[helper.make_opsetid("", _OPSET)], ir_version=_IR_VERSION,
        producer_name="synface", producer_version=synface.__version__,
    )  # fmt: skip
    facts = {"visemes": " ".join(VISEMES), "sample_rate": SAMPLE_RATE, "delay_frames": delay}
    helper.set_model_props(whole, {key: str(value) for key, value in facts.items()})
    onnx.checker.check_model(whole, full_check=True)
    with replacing(path) as partial:
        partial.write_bytes(whole.SerializeToString())
    return graph.state_size


def _features(g: _Graph) -> Node:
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
    return g.join(shape, g("Sub", mel, known_last), stride, g("Div", g("Sub", mel, next_mean), 2.5))


def _network(g: _Graph, model: Model, x: Node) -> Node:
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


def _visemes(g: _Graph, model: Model, x: Node, head: int) -> Node:
    header = model.header
    weight, bias = (
        model.arrays[f"head{head}.{part}"][: header.states] for part in ("weight", "bias")
    )
    shown = np.eye(len(VISEMES))[[VISEMES.index(header.visemes[phone]) for phone in header.phones]]
    states = g("Softmax", g("Gemm", x, weight.T, bias), axis=1)
    return g("MatMul", states, shown.repeat(STATES_PER_PHONE, axis=0))


def _delayed(g: _Graph, visemes: Node, frames: int) -> Node:
    """Where no head has just the delay that was asked for. A state of zeros stands for rest."""
    rest = np.eye(len(VISEMES))[VISEMES.index("sil")]
    for _ in range(frames):
        waiting = g.remembered(len(VISEMES))
        g.next_state[waiting], visemes = g("Sub", visemes, rest), g("Add", waiting, rest)
    return visemes
