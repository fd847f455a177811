"""Builds the mouth of an ONNX file: a small GRU, and then a rig.

The GRU stands in for the decoder and the lip animation, which are not in the graph.
`synface.training.mouth` trains it to imitate them.
"""

import numpy as np

from synface._support import schema
from synface._support.arrays import Floats
from synface._support.bundled import ASSETS, CONFIGS
from synface.animation.lips import pose
from synface.animation.lips.rigs import INPUTS, LIP_SHARE_BY_CHANNEL, Rig, make_controls
from synface.errors import SynfaceError
from synface.export.onnx.graph import Graph, Node
from synface.recognition.model import MOUTH_PREFIX, Model, check_shapes

MOUTH_NETWORK_FILE = ASSETS / "mouth-head.npz"  # the GRU's weights, named as in its torch module
MOUTH_DELAY_FRAMES = 4  # frames by which the GRU's output lags the sound
_ENGLISH_VISEMES = CONFIGS / "visemes/english.yaml"
# The GRU reads these phones, whatever phones the recogniser has.
ENGLISH_PHONES_BY_VISEME: dict[str, list[str]] = schema.read_yaml(_ENGLISH_VISEMES)["visemes"]
ENGLISH_PHONES = [phone for phones in ENGLISH_PHONES_BY_VISEME.values() for phone in phones]


def mouth_weights(model: Model) -> dict[str, Floats]:
    """Return the weights of the model's own GRU, or else of the bundled one, which suits any model.

    Raises:
        SynfaceError: The model's own are damaged.
    """
    with np.load(MOUTH_NETWORK_FILE) as file:
        bundled = dict(file)
    if not any(name.startswith(MOUTH_PREFIX) for name in model.arrays):
        return bundled
    check_shapes(model.arrays, {MOUTH_PREFIX + name: x.shape for name, x in bundled.items()})
    return {name: model.arrays[MOUTH_PREFIX + name] for name in bundled}


def mouth_channels(g: Graph, model: Model, inputs: Node) -> Node:
    """Advance the GRU by a frame, and return the values of `pose.CHANNELS`, from 0 to 1."""
    arrays = mouth_weights(model)

    def linear(name_pattern: str, x: Node) -> Node:
        weight = arrays[name_pattern.format("weight")]
        bias = arrays[name_pattern.format("bias")]
        return g("Gemm", x, weight.T, bias)

    width = arrays["gru.weight_hh_l0"].shape[1]
    hidden = g.add_state(width)
    x = g("Relu", linear("first.{}", inputs))

    from_input = linear("gru.{}_ih_l0", x)
    from_hidden = linear("gru.{}_hh_l0", hidden)
    gates = g("Sigmoid", g("Add", from_input, from_hidden))
    reset_gate = g.slice(gates, 0, width)
    update_gate = g.slice(gates, width, width)
    reset_hidden = g("Mul", reset_gate, g.slice(from_hidden, 2 * width, width))
    candidate = g("Tanh", g("Add", g.slice(from_input, 2 * width, width), reset_hidden))
    next_hidden = g("Add", candidate, g("Mul", update_gate, g("Sub", hidden, candidate)))
    g.next_state[hidden] = next_hidden

    x = g("Relu", linear("middle.{}", next_hidden))
    change_from_rest = linear("last.{}", x)
    return g("Clip", g("Add", change_from_rest, pose.REST), 0, 1)


def rig_weights(g: Graph, mouth: Node, rig: Rig, name: str) -> Node:
    """Add the node `name`: the rig's weights, as `apply_rig` gives them for a motionless face.

    Each weight is a sum of terms, and each term is a gain times two of the rig's inputs.

    Raises:
        SynfaceError: The rig has `exclusive` controls.
    """
    if rig.exclusive:
        raise SynfaceError("an ONNX file cannot hold a rig's `exclusive`; leave that key out")
    inputs = _rig_inputs(g, mouth)
    controls = make_controls(rig, (), {})
    # Column n picks input n. The face's inputs come after "one", and their columns are zeros.
    selectors = np.eye(INPUTS.index("one") + 1, len(INPUTS))
    first_factors = g("MatMul", inputs, selectors[:, controls.first_inputs])
    second_factors = g("MatMul", inputs, selectors[:, controls.second_inputs])
    terms = g("Mul", first_factors, second_factors)
    gains = controls.gains[:, None] * np.eye(len(rig.names))[controls.controls]  # (terms, controls)
    sums = g("MatMul", terms, gains)
    return g("Min", g("Max", sums, controls.floors), 1, name=name)


def _rig_inputs(g: Graph, mouth: Node) -> Node:
    """Return the mouth's channels and the inputs derived from them: `INPUTS`, up to "one"."""
    jaw = g.slice(mouth, pose.JAW, 1)
    lips_share = g(
        "Min", g("MatMul", mouth, LIP_SHARE_BY_CHANNEL[:, None]), 1
    )  # of the gap between the lips
    opening = g("Mul", jaw, g("Sub", 1, g.slice(mouth, pose.CLOSURE, 1)))
    jawbone = g("Mul", jaw, g("Sub", 1, lips_share))
    one = g("Add", g("Mul", jaw, 0), 1)  # made from a node, so that it has the batch's size
    parting = g("Mul", opening, lips_share)
    return g.concat(mouth, opening, jawbone, parting, one)
