"""The lips inside an ONNX file: a small GRU from `tools/assets/fit_head.py`, and then a rig."""

import numpy as np

from synface._support import schema
from synface._support.bundled import ASSETS, CONFIGS
from synface.animation.lips import pose
from synface.animation.lips.rigs import INPUTS, OWN_SHARES, Rig, make_controls
from synface.export.onnx.graph import Graph, Node

HEAD = ASSETS / "mouth-head.npz"
HEAD_DELAY = 4  # frames, by which it shows the sound late
CUE_GROUPS: dict[str, list[str]] = schema.read_yaml(CONFIGS / "visemes/english.yaml")["visemes"]
CUE_PHONES = [phone for group in CUE_GROUPS.values() for phone in group]


def channels(g: Graph, cues: Node) -> Node:
    """`pose.CHANNELS`. The arrays are torch's, for Linear and GRU."""
    with np.load(HEAD) as file:
        arrays = dict(file)

    def linear(name: str, x: Node) -> Node:
        return g("Gemm", x, arrays[name.format("weight")].T, arrays[name.format("bias")])

    hidden = g.remembered(width := arrays["gru.weight_hh_l0"].shape[1])
    x = g("Relu", linear("first.{}", cues))
    given, kept = linear("gru.{}_ih_l0", x), linear("gru.{}_hh_l0", hidden)
    gates = g("Sigmoid", g("Add", given, kept))
    reset, stay = g.part(gates, 0, width), g.part(gates, width, width)
    recalled = g("Mul", reset, g.part(kept, 2 * width, width))
    new = g("Tanh", g("Add", g.part(given, 2 * width, width), recalled))
    g.next_state[hidden] = following = g("Add", new, g("Mul", stay, g("Sub", hidden, new)))
    last = linear("last.{}", g("Relu", linear("middle.{}", following)))
    return g("Clip", g("Add", last, pose.REST), 0, 1)


def weights(g: Graph, mouth: Node, rig: Rig, name: str) -> Node:
    """`rigs.apply_rig`, with the rest of the face at 0."""
    jaw, own = g.part(mouth, pose.JAW, 1), g("Min", g("MatMul", mouth, OWN_SHARES[:, None]), 1)
    opening = g("Mul", jaw, g("Sub", 1, g.part(mouth, pose.CLOSURE, 1)))
    jawbone, one = g("Mul", jaw, g("Sub", 1, own)), g("Add", g("Mul", jaw, 0), 1)
    inputs = g.join(mouth, opening, jawbone, g("Mul", opening, own), one)
    controls, choices = make_controls(rig, (), {}), np.eye(INPUTS.index("one") + 1, len(INPUTS))
    factors = (
        g("MatMul", inputs, choices[:, n]) for n in (controls.first_inputs, controls.second_inputs)
    )
    gains = controls.gains[:, None] * np.eye(len(rig.names))[controls.controls]
    return g("Min", g("Max", g("MatMul", g("Mul", *factors), gains), controls.floors), 1, name=name)
