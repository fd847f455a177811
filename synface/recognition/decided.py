"""What recognition hands on: the phones that have begun, and for the lips every decided frame."""

import numpy as np

from synface._support.structs import Cube, Matrix, Struct, Vector
from synface.recognition import confidence
from synface.recognition.model import ModelHeader

# A decided frame comes with state posteriors this many frames ahead, or as far as has been heard.
OUTLOOK = (0, 2, 4, 7, 11)
NOW = 0  # its place in OUTLOOK


class Onsets(Struct):
    """A row for each phone that began. Only the first `count` are valid."""

    frames: Vector[np.int64]  # from the start of the stream
    heard: Vector[np.int64]  # the frames of audio that the decision needed
    phones: Vector[np.int64]
    confidences: Vector[np.float64]
    measures: Matrix[np.float64]  # behind each confidence, as `confidence.conclude` gives them
    articulation: Matrix[np.float32]  # the posterior of each articulatory value
    # Of the segment that each onset ends, if the stream is detailed. At the end of a stream the
    # row at `count` may be filled too, for the segment that was still open.
    ended_confidences: Vector[np.float64]
    ended_measures: Matrix[np.float64]
    count: int = 0


class DecidedFrames(Struct):
    """A row for each 10 ms frame, if the stream is detailed. Only the first `count` are valid."""

    states: Vector[np.int64]  # of the HMM
    is_onset: Vector[np.bool_]
    confidences: Vector[np.float64]  # of the frame's phone, as judged at its onset
    rounded: Vector[np.float32]  # the posterior of rounded lips at that onset
    levels: Vector[np.float32]  # dBFS, a little ahead
    outlook: Cube[np.float32]  # (frames, len(OUTLOOK), states)
    count: int = 0


class Decided(Struct):
    """One stream's newest decisions. The next call into recognition on this thread reuses it."""

    onsets: Onsets
    frames: DecidedFrames


def make_decided(header: ModelHeader, rows: int) -> Decided:
    measures, ended_measures = np.zeros((2, rows, confidence.COUNT + 1))
    onsets = Onsets(
        frames=np.zeros(rows, np.int64),
        heard=np.zeros(rows, np.int64),
        phones=np.zeros(rows, np.int64),
        confidences=np.zeros(rows),
        measures=measures,
        articulation=np.zeros((rows, header.outputs - header.states), np.float32),
        ended_confidences=np.zeros(rows),
        ended_measures=ended_measures,
    )
    return Decided(onsets=onsets, frames=make_frames(rows, header.states))


def make_frames(rows: int, states: int) -> DecidedFrames:
    return DecidedFrames(
        states=np.zeros(rows, np.int64),
        is_onset=np.zeros(rows, bool),
        confidences=np.zeros(rows),
        rounded=np.zeros(rows, np.float32),
        levels=np.zeros(rows, np.float32),
        outlook=np.zeros((rows, len(OUTLOOK), states), np.float32),
    )
