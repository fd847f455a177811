"""Builds the speaker detector and the gate as ONNX nodes.

They mirror `detector`, `speaker_level` and `gate` in `recognition`, which explain them and their
constants.
"""

import math
from typing import NamedTuple

import numpy as np

from synface.export.onnx.graph import Graph, Node
from synface.export.onnx.network import FrontEndNodes, linear, network_body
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

_POWER_FLOOR = 1e-10  # gives digital silence a level of -100 dBFS


class _Speaker(NamedTuple):
    """The parts of the state that hold a `SpeakerLevel`."""

    speech_db: Node
    floor_db: Node
    drr_db: Node
    frames: Node


def gate_node(g: Graph, front: FrontEndNodes, detector: Detector, settings: GateSettings) -> Node:
    """Return a node that is 1 if the gate is open for the frame DELAY back, and 0 if it is shut."""
    level_db = _level_db(g, front.samples)
    was_near = g.add_state(1)
    # Hysteresis: an open gate stays open down to a lower probability.
    min_probability = g.where(was_near, SHUTTING_SHARE * settings.opening, settings.opening)
    is_near = g.at_least(_near_probability(g, front, level_db, detector), min_probability)
    g.next_state[was_near] = is_near
    if settings.threshold_db == -math.inf:
        return is_near
    hold_frames = g.add_state(1)  # for which the sound still counts as loud
    is_loud = g.at_least(level_db, settings.threshold_db)
    counted_down = g("Relu", g("Sub", hold_frames, 1))
    next_hold_frames = g.where(is_loud, THRESHOLD_HOLD + DELAY, counted_down)
    g.next_state[hold_frames] = next_hold_frames
    return g("Mul", is_near, g.at_least(next_hold_frames, 0.5))


def _level_db(g: Graph, samples: Node) -> Node:
    """Return the windowed level of the samples in dBFS, without their DC offset."""
    window = make_front_end().bank.window[:, None]
    centred = g("Sub", samples, g("MatMul", samples, window))
    power = g("Add", g("MatMul", g("Mul", centred, centred), window), _POWER_FLOOR)
    return g("Mul", g("Log", power), 10 / np.log(10))


def _log_kurtosis(g: Graph, samples: Node) -> Node:
    """Return log(1 + the kurtosis of the waveform's slope)."""
    count = len(make_front_end().samples) - 1
    slope = g("Sub", g.slice(samples, 1, count), g.slice(samples, 0, count))
    squares = g("Mul", slope, slope)
    normalised = g("Div", squares, g("Add", g.mean(squares), KURTOSIS_FLOOR))
    kurtosis = g.mean(g("Mul", normalised, normalised))
    return g("Log", g("Add", kurtosis, 1))


def _near_probability(g: Graph, front: FrontEndNodes, level_db: Node, detector: Detector) -> Node:
    """Run the detector, and return its probability that the mouth may move."""
    speaker = _Speaker(*(g.add_state(1) for _ in _Speaker._fields))
    peak_db, floor_db = _track_envelope(g, level_db, speaker)
    known = g("Min", g("Div", speaker.frames, level.KNOWN_FRAMES), 1)

    def relative(value: Node, reference: Node | float, unit: float) -> Node:
        return g("Div", g("Sub", value, reference), unit)

    # After the features and the kurtosis come the values of `describe_level`, in its order.
    against_speaker = g.concat(
        relative(level_db, speaker.speech_db, 10),
        relative(peak_db, speaker.speech_db, 5),
        relative(floor_db, speaker.floor_db, 10),
        relative(speaker.drr_db, 0, 10),
    )
    inputs = g.concat(
        front.features,
        relative(_log_kurtosis(g, front.samples), USUAL_KURTOSIS, 0.5),
        relative(level_db, peak_db, 10),
        relative(level_db, floor_db, 20),
        g("Mul", known, against_speaker),
        known,
        g("Div", speaker.frames, level.SETTLED_FRAMES),
        relative(peak_db, floor_db, 30),
    )
    outputs = linear(g, detector, HEAD, network_body(g, detector, inputs))
    _learn_level(g, speaker, level_db, floor_db, outputs)
    return g("Sigmoid", g.slice(outputs, NEAR, 1))


def _track_envelope(g: Graph, level_db: Node, speaker: _Speaker) -> tuple[Node, Node]:
    """Return the level's recent peak and floor, in dBFS."""
    last_peak = g.add_state(1)  # relative to SILENCE_DB, because the state starts as zeros
    last_floor = g.add_state(1)
    peak_db = g("Max", level_db, g("Add", last_peak, level.SILENCE_DB - level.PEAK_FALL_DB))
    had_sound = g.at_least(last_peak, level.FAINTEST_SOUND_DB - level.SILENCE_DB)
    earlier_floor = g.where(had_sound, last_floor, speaker.floor_db)
    floor_db = g("Min", level_db, g("Add", earlier_floor, level.FLOOR_RISE_DB))
    g.next_state[last_peak] = g("Sub", peak_db, level.SILENCE_DB)
    g.next_state[last_floor] = floor_db
    return peak_db, floor_db


def _learn_level(
    g: Graph, speaker: _Speaker, level_db: Node, floor_db: Node, outputs: Node
) -> None:
    """Update the speaker's state from the detector's outputs, as `learn_level` does."""
    speech_probability = g("Sigmoid", g.slice(outputs, SPEECH, 1))
    weight = g("Relu", g("Sub", g("Mul", speech_probability, 2), 1))
    faded = g("Mul", g("Relu", g("Sub", speaker.frames, level.RECALLED_FRAMES)), level.FADING_RATE)
    frames = g("Min", g("Sub", g("Add", speaker.frames, weight), faded), level.SETTLED_FRAMES)
    mean_rate = g("Div", 1, g("Max", frames, 1e-6))

    def move_towards(old: Node, new: Node, min_rate: Node | float) -> Node:
        share = g("Mul", weight, g("Max", mean_rate, min_rate))
        return g("Add", old, g("Mul", share, g("Sub", new, old)))

    last_peak = g.add_state(1)  # of speech alone, and relative to SILENCE_DB
    is_not_speech = g.at_least(g("Sub", 0, weight), 0)
    speech_level_db = g.where(is_not_speech, level.SILENCE_DB, level_db)
    peak_db = g("Max", speech_level_db, g("Add", last_peak, level.SILENCE_DB - level.PEAK_FALL_DB))
    g.next_state[last_peak] = g("Sub", peak_db, level.SILENCE_DB)
    is_louder = g.at_least(peak_db, speaker.speech_db)
    speech_rate = g.where(is_louder, level.RISE_RATE, level.FALL_RATE)
    drr_db = g("Mul", g.slice(outputs, DRR, 1), DRR_UNIT_DB)
    speech_db = move_towards(speaker.speech_db, peak_db, speech_rate)
    speaker_floor_db = move_towards(speaker.floor_db, floor_db, level.ROOM_RATE)
    has_dropped = g.at_least(g("Sub", speaker_floor_db, level.GAIN_CHANGE_DB), floor_db)
    is_turned_down = g("Mul", has_dropped, g.at_least(floor_db, level.FAINTEST_SOUND_DB))
    fall_db = g("Mul", is_turned_down, level.GAIN_FALL_DB)
    g.next_state[speaker.speech_db] = g("Sub", g("Sub", speech_db, level.FORGETTING_DB), fall_db)
    g.next_state[speaker.floor_db] = g("Sub", speaker_floor_db, fall_db)
    g.next_state[speaker.drr_db] = move_towards(speaker.drr_db, drr_db, level.ROOM_RATE)
    g.next_state[speaker.frames] = frames
