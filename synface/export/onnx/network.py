"""The features and a network's layers as ONNX nodes: the twins of those in `recognition`."""

from typing import NamedTuple

import numpy as np

from synface.export.onnx.graph import Graph, Node
from synface.recognition import features
from synface.recognition.model import Weights
from synface.timebase import HOP


class FrontEndNodes(NamedTuple):
    """What the front end gives for the newest frame."""

    samples: Node  # the window of audio that ends with it
    mel: Node  # its log mel energies
    features: Node


def front_end(g: Graph) -> FrontEndNodes:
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
    return FrontEndNodes(window, mel, g.join(shape, g("Sub", mel, known_last), stride, contrast))


def network_body(g: Graph, model: Weights, x: Node) -> Node:
    """Take the inputs `x` through all layers below the heads, and return what those read."""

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
