"""The speaker detector and the gate as ONNX nodes.

They are the twins of `detector`, `speaker_level` and `gate` in `recognition`, which explain them.
"""

import math
from typing import NamedTuple

import numpy as np

from synface.export.onnx.graph import Graph, Node
from synface.export.onnx.network import FrontEndNodes, network_body
from synface.recognition import speaker_level as level
from synface.recognition.detector import (
    DELAY,
    DRR,
    DRR_UNIT_DB,
    HEAD,
    NEAR,
    SPEECH,
    USUAL_KURTOSIS,
    Detector,
)
from synface.recognition.features import KURTOSIS_FLOOR, make_front_end
from synface.recognition.gate import SHUTTING_SHARE, THRESHOLD_HOLD, GateSettings


class _Speaker(NamedTuple):
    speech_db: Node
    floor_db: Node
    drr_db: Node
    frames: Node


def gate_node(g: Graph, front: FrontEndNodes, detector: Detector, settings: GateSettings) -> Node:
    """Return a node that is 1 if the gate is open for the frame DELAY back, and 0 if it is shut."""
    level_db = _level_db(g, front.samples)
    was_near = g.remembered(1)
    least = g.choose(was_near, SHUTTING_SHARE * settings.opening, settings.opening)
    is_near = g.at_least(_nearness(g, front, level_db, detector), least)
    g.next_state[was_near] = is_near
    if settings.threshold_db == -math.inf:
        return is_near
    held = g.remembered(1)  # frames for which it will still count as loud
    is_loud = g.at_least(level_db, settings.threshold_db)
    g.next_state[held] = g.choose(is_loud, THRESHOLD_HOLD + DELAY, g("Relu", g("Sub", held, 1)))
    return g("Mul", is_near, g.at_least(g.next_state[held], 0.5))


def _level_db(g: Graph, samples: Node) -> Node:
    window = make_front_end().bank.window[:, None]
    centred = g("Sub", samples, g("MatMul", samples, window))
    power = g("Add", g("MatMul", g("Mul", centred, centred), window), 1e-10)
    return g("Mul", g("Log", power), 10 / np.log(10))


def _log_kurtosis(g: Graph, samples: Node) -> Node:
    count = len(make_front_end().samples) - 1
    slope = g("Sub", g.part(samples, 1, count), g.part(samples, 0, count))
    squares = g("Mul", slope, slope)
    relative = g("Div", squares, g("Add", g.mean(squares), KURTOSIS_FLOOR))
    return g("Log", g("Add", g.mean(g("Mul", relative, relative)), 1))


def _nearness(g: Graph, front: FrontEndNodes, level_db: Node, detector: Detector) -> Node:
    last_peak = g.remembered(1)  # over SILENCE_DB, since the state starts as zeros
    last_floor = g.remembered(1)
    peak_db = g("Max", level_db, g("Add", last_peak, level.SILENCE_DB - level.PEAK_FALL_DB))
    floor_db = g("Min", level_db, g("Add", last_floor, level.FLOOR_RISE_DB))
    g.next_state |= {last_peak: g("Sub", peak_db, level.SILENCE_DB), last_floor: floor_db}
    speaker = _Speaker(*(g.remembered(1) for _ in _Speaker._fields))
    known = g("Min", g("Div", speaker.frames, level.KNOWN_FRAMES), 1)

    def relative(value: Node, reference: Node | float, unit: float) -> Node:
        return g("Div", g("Sub", value, reference), unit)

    against_speaker = g.join(
        relative(level_db, speaker.speech_db, 10),
        relative(peak_db, speaker.speech_db, 5),
        relative(floor_db, speaker.floor_db, 10),
        relative(speaker.drr_db, 0, 10),
    )
    inputs = g.join(
        front.features,
        relative(_log_kurtosis(g, front.samples), USUAL_KURTOSIS, 0.5),
        relative(level_db, peak_db, 10),
        relative(level_db, floor_db, 20),
        g("Mul", known, against_speaker),
        known,
        g("Div", speaker.frames, level.SETTLED_FRAMES),
        relative(peak_db, floor_db, 30),
    )
    weight, bias = (detector.arrays[f"{HEAD}.{part}"] for part in ("weight", "bias"))
    outputs = g("Gemm", network_body(g, detector, inputs), weight.T, bias)
    _learn_level(g, speaker, peak_db, floor_db, outputs)
    return g("Sigmoid", g.part(outputs, NEAR, 1))


def _learn_level(g: Graph, speaker: _Speaker, peak_db: Node, floor_db: Node, outputs: Node) -> None:
    weight = g("Relu", g("Sub", g("Mul", g("Sigmoid", g.part(outputs, SPEECH, 1)), 2), 1))
    faded = g("Mul", g("Relu", g("Sub", speaker.frames, level.RECALLED_FRAMES)), level.FADING_RATE)
    frames = g("Min", g("Sub", g("Add", speaker.frames, weight), faded), level.SETTLED_FRAMES)
    mean_rate = g("Div", 1, g("Max", frames, 1e-6))

    def moved(old: Node, new: Node, rate: Node | float) -> Node:
        share = g("Mul", weight, g("Max", mean_rate, rate))
        return g("Add", old, g("Mul", share, g("Sub", new, old)))

    rate = g.choose(g.at_least(peak_db, speaker.speech_db), level.RISE_RATE, level.FALL_RATE)
    drr_db = g("Mul", g.part(outputs, DRR, 1), DRR_UNIT_DB)
    g.next_state |= {
        speaker.speech_db: g("Sub", moved(speaker.speech_db, peak_db, rate), level.FORGETTING_DB),
        speaker.floor_db: moved(speaker.floor_db, floor_db, level.ROOM_RATE),
        speaker.drr_db: moved(speaker.drr_db, drr_db, level.ROOM_RATE),
        speaker.frames: frames,
    }
