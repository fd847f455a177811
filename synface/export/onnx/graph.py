"""Builds an ONNX graph that is called for each 10 ms of audio.

ONNX graphs have no memory. So everything that must last from one frame to the next is a part of one
input, `state`, and the caller passes each call's output `next_state` to the next call.
"""

from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import TensorProto, helper, numpy_helper

import synface
from synface.timebase import HOP

# Old enough for the runtimes of game engines.
_OPSET = 13
_IR_VERSION = 7
_VALUES_AXIS = 1
Node = str  # the name of a (batch, values) tensor


class Graph:
    """An ONNX graph under construction, whose inputs are the nodes "audio" and "state".

    Attributes:
        nodes: The operators so far, in order.
        constants: The initialisers so far.
        state_size: The number of values in the state so far.
        next_state: For each part of the state, in order, the node of its value in the next frame.
    """

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[TensorProto] = []
        self.state_size = 0
        self.next_state: dict[Node, Node] = {}

    def __call__(
        self, operator: str, *inputs: Node | ArrayLike, name: str = "", **attributes: Any
    ) -> Node:
        """Append an operator, and return its output.

        Args:
            operator: Its ONNX name, such as "MatMul".
            *inputs: Nodes, or numbers and arrays, which become float32 constants.
            name: The output's name. By default, one is generated.
            **attributes: The operator's ONNX attributes.
        """
        input_names = [x if isinstance(x, str) else self.constant(x, np.float32) for x in inputs]
        name = name or f"{operator.lower()}{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, input_names, [name], **attributes))
        return name

    def constant(self, value: ArrayLike, dtype: type) -> Node:
        """Store a constant in the graph, and return its name."""
        name = f"constant{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.asarray(value, dtype), name))
        return name

    def slice(self, x: Node, start: int, count: int) -> Node:
        """Return x[:, start : start + count]."""
        starts = self.constant([start], np.int64)
        ends = self.constant([start + count], np.int64)
        axes = self.constant([_VALUES_AXIS], np.int64)
        return self("Slice", x, starts, ends, axes)

    def concat(self, *parts: Node, name: str = "") -> Node:
        """Return the values of `parts` side by side."""
        return self("Concat", *parts, axis=_VALUES_AXIS, name=name)

    def mean(self, x: Node) -> Node:
        """Return the mean of each row, (batch, 1)."""
        return self("ReduceMean", x, axes=[_VALUES_AXIS])

    def at_least(self, x: Node, threshold: Node | ArrayLike) -> Node:
        """Return 1 where `x` is at least `threshold`, and 0 elsewhere."""
        return self("Cast", self("GreaterOrEqual", x, threshold), to=TensorProto.FLOAT)

    def where(self, flag: Node, if_one: Node | ArrayLike, if_zero: Node | ArrayLike) -> Node:
        """Return one of two values, chosen by a `flag` that is 1 or 0."""
        zero_term = self("Mul", self("Sub", 1, flag), if_zero)
        one_term = self("Mul", flag, if_one)
        return self("Add", one_term, zero_term)

    def add_state(self, size: int) -> Node:
        """Return a new part of the state, which starts as zeros. Update it through `next_state`."""
        part = self.slice("state", self.state_size, size)
        self.state_size += size
        self.next_state[part] = part
        return part

    def delay(self, x: Node, initial: ArrayLike, frames: int) -> Node:
        """Return `x` as it was `frames` ago, and `initial` until then. Under 1, it is just `x`."""
        for _ in range(frames):
            # Stored relative to `initial`, because the state starts as zeros.
            stored = self.add_state(np.size(initial))
            self.next_state[stored] = self("Sub", x, initial)
            x = self("Add", stored, initial)
        return x

    def finish(self, outputs: dict[Node, int]) -> onnx.ModelProto:
        """Return the finished model.

        Args:
            outputs: Each output's name and number of values. "next_state" is added after the first.
        """
        self.concat(*self.next_state.values(), name="next_state")
        first, *others = outputs.items()
        inputs = [("audio", HOP), ("state", self.state_size)]
        all_outputs = [first, ("next_state", self.state_size), *others]
        graph = helper.make_graph(
            self.nodes, "synface", _declare(inputs), _declare(all_outputs), self.constants
        )
        return helper.make_model(
            graph,
            opset_imports=[helper.make_opsetid("", _OPSET)],
            ir_version=_IR_VERSION,
            producer_name="synface",
            producer_version=synface.__version__,
        )


def _declare(tensors: list[tuple[Node, int]]) -> list[onnx.ValueInfoProto]:
    """Declare each (name, size) as float32 of the shape (batch, size)."""
    return [
        helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", size])
        for name, size in tensors
    ]
