"""An ONNX graph that is called for each 10 ms, with all that it remembers in one state."""

from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import TensorProto, helper, numpy_helper

import synface
from synface.timebase import HOP

_OPSET, _IR_VERSION = 13, 7  # old enough for the game engines' runtimes
Node = str  # the name of a (batch, values) tensor


class Graph:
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

    def at_least(self, x: Node, least: Node | ArrayLike) -> Node:
        """1 where `x` is at least `least`, and 0 elsewhere."""
        return self("Cast", self("GreaterOrEqual", x, least), to=TensorProto.FLOAT)

    def choose(self, flag: Node, if_set: Node | ArrayLike, if_clear: Node | ArrayLike) -> Node:
        """One of two values, by a `flag` that is 1 or 0."""
        cleared = self("Mul", self("Sub", 1, flag), if_clear)
        return self("Add", self("Mul", flag, if_set), cleared)

    def remembered(self, count: int) -> Node:
        """A new part of the state. Give its next value to `next_state`."""
        part = self.part("state", self.state_size, count)
        self.state_size, self.next_state[part] = self.state_size + count, part
        return part

    def delayed(self, x: Node, rest: ArrayLike, frames: int) -> Node:
        """A state of zeros stands for `rest`."""
        for _ in range(frames):
            waiting = self.remembered(np.size(rest))
            self.next_state[waiting], x = self("Sub", x, rest), self("Add", waiting, rest)
        return x

    def finish(self, outputs: dict[Node, int]) -> onnx.ModelProto:
        """`outputs` has each one's size. `next_state` comes second."""
        self.join(*self.next_state.values(), name="next_state")
        first, *others = outputs.items()
        takes, gives = (
            [helper.make_tensor_value_info(n, TensorProto.FLOAT, ["batch", s]) for n, s in side]
            for side in (
                [("audio", HOP), ("state", self.state_size)],
                [first, ("next_state", self.state_size), *others],
            )
        )
        return helper.make_model(
            helper.make_graph(self.nodes, "synface", takes, gives, self.constants),
            opset_imports=[helper.make_opsetid("", _OPSET)], ir_version=_IR_VERSION,
            producer_name="synface", producer_version=synface.__version__,
        )  # fmt: skip
