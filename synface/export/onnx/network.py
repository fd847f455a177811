"""Builds the feature front end and a network's layers as ONNX nodes.

They must compute what `recognition.features` and `recognition.network` do, which explain them.
"""

from typing import NamedTuple

import numpy as np

from synface.export.onnx.graph import Graph, Node
from synface.recognition import features
from synface.recognition.model import Weights
from synface.timebase import HOP

_LAYER_NORM_EPSILON = 1e-5


class FrontEndNodes(NamedTuple):
    """What the front end gives for the newest frame."""

    samples: Node  # the window of audio that ends with it
    mel: Node  # its log mel energies
    features: Node  # the network's input


def front_end(g: Graph) -> FrontEndNodes:
    """Add the nodes that turn the input "audio" into one frame of features."""
    bank = features.make_front_end().bank
    overlap = len(bank.window) - HOP
    earlier_samples = g.add_state(overlap)
    samples = g.concat(earlier_samples, "audio")
    spectrum = g("MatMul", samples, _windowed_dft(bank.window, bins=bank.filters.shape[1]))
    # The filters are stacked twice, to sum the squares of the real and the imaginary parts.
    energies = g("MatMul", g("Mul", spectrum, spectrum), np.vstack([bank.filters.T] * 2))
    mel = g("Log", g("Add", energies, features.FLOOR))

    last_mel = g.add_state(features.BANDS)
    before_last_mel = g.add_state(features.BANDS)
    mean = g.add_state(features.BANDS)
    frame_count = g.add_state(1)
    # The first frame stands in for the two before it. In all later frames this is zero.
    first_mel = g("Mul", mel, g("Relu", g("Sub", 1, frame_count)))
    previous_mel = g("Add", last_mel, first_mel)
    next_count = g("Min", g("Add", frame_count, 1), features.MEAN_FRAMES)
    next_mean = g("Add", mean, g("Div", g("Sub", mel, mean), next_count))
    g.next_state[earlier_samples] = g.slice(samples, HOP, overlap)
    g.next_state[last_mel] = mel
    g.next_state[before_last_mel] = previous_mel
    g.next_state[mean] = next_mean
    g.next_state[frame_count] = next_count

    # The four parts of the features. The numbers scale each to about unit variance.
    relative_mel = g("Sub", mel, g("Mul", g.mean(mel), 0.75))
    spectral_shape = g("Div", g("Add", relative_mel, 1.5), 2.5)
    two_frame_delta = g("Div", g("Sub", mel, g("Add", before_last_mel, first_mel)), 1.5)
    from_mean = g("Div", g("Sub", mel, next_mean), 2.5)
    delta = g("Sub", mel, previous_mel)
    return FrontEndNodes(samples, mel, g.concat(spectral_shape, delta, two_frame_delta, from_mean))


def network_body(g: Graph, model: Weights, x: Node) -> Node:
    """Take the inputs `x` through all layers below the heads, and return what the heads read."""
    x = linear(g, model, "input", x)
    for number, kind in enumerate(model.header.blocks):
        block = _feed_forward_block if kind == "mlp" else _lstm_block
        x = g("Add", x, block(g, model, number, x))
    return _layer_norm(g, x)


def linear(g: Graph, model: Weights, name: str, x: Node) -> Node:
    """Apply the model's linear layer `name` to `x`."""
    return g("Gemm", x, model.arrays[f"{name}.weight"].T, model.arrays[f"{name}.bias"])


def _windowed_dft(window: np.ndarray, bins: int) -> np.ndarray:
    """Return one matrix that removes the DC offset, applies the window and takes the DFT.

    Its shape is (samples, 2 * bins): the real parts, and then the imaginary parts.
    """
    phases = np.outer(range(len(window)), range(bins))
    basis = 2 * window[:, None] * np.exp(-1j * np.pi * phases / bins)
    basis -= np.outer(window, basis.sum(axis=0))  # the offset is the mean, weighted by the window
    return np.hstack([basis.real, basis.imag])


def _layer_norm(g: Graph, x: Node) -> Node:
    centred = g("Sub", x, g.mean(x))
    variance = g.mean(g("Mul", centred, centred))
    return g("Div", centred, g("Sqrt", g("Add", variance, _LAYER_NORM_EPSILON)))


def _feed_forward_block(g: Graph, model: Weights, number: int, x: Node) -> Node:
    """Return what this block adds to `x`."""
    expanded = g("Relu", linear(g, model, f"{number}.up", _layer_norm(g, x)))
    return linear(g, model, f"{number}.down", expanded)


def _lstm_block(g: Graph, model: Weights, number: int, x: Node) -> Node:
    """Advance this block's state by a frame, and return what it adds to `x`."""
    width = model.header.width
    hidden = g.add_state(width)
    cell = g.add_state(width)
    from_input = linear(g, model, f"{number}.input", _layer_norm(g, x))
    from_hidden = linear(g, model, f"{number}.recurrent", hidden)
    gates = g("Add", from_input, from_hidden)
    input_gate = g("Sigmoid", g.slice(gates, 0, width))
    forget_gate = g("Sigmoid", g.slice(gates, width, width))
    candidate = g("Tanh", g.slice(gates, 2 * width, width))
    output_gate = g("Sigmoid", g.slice(gates, 3 * width, width))
    next_cell = g("Add", g("Mul", forget_gate, cell), g("Mul", input_gate, candidate))
    next_hidden = g("Mul", output_gate, g("Tanh", next_cell))
    g.next_state[hidden] = next_hidden
    g.next_state[cell] = next_cell
    return g("Mul", next_hidden, 2)
