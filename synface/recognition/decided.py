"""The buffers in which recognition gives its results: phone onsets, and frames for the lips."""

import numpy as np

from synface._support.structs import Cube, Matrix, Struct, Vector
from synface.recognition import confidence
from synface.recognition.model import ModelHeader

# A decided frame comes with its outlook: the state posteriors this many frames ahead of it, or at
# the newest frame if the audio does not yet reach so far. The lips use it to anticipate sounds.
OUTLOOK = (0, 2, 4, 7, 11)
NOW = 0  # the index in OUTLOOK of the decided frame itself


class Onsets(Struct):
    """A row for each phone that has begun.

    Attributes:
        frames: The frame of each onset, counted from the start of the stream.
        frames_needed: How many frames of audio had arrived when it was decided.
        phones: Its index among the model's phones.
        confidences: The probability that the phone is right.
        measures: (rows, measures + 1). What that came from; see `compute_confidence`.
        articulation: (rows, articulatory outputs). The posterior of each articulatory value.
        ended_confidences: The confidence of the whole segment that each onset ends, if the stream
            is detailed. At the end of a stream, the row at `count` may be filled too, for the
            segment that was still open.
        ended_measures: The measures behind `ended_confidences`.
        count: The number of valid rows.
    """

    frames: Vector[np.int64]
    frames_needed: Vector[np.int64]
    phones: Vector[np.int64]
    confidences: Vector[np.float64]
    measures: Matrix[np.float64]
    articulation: Matrix[np.float32]
    ended_confidences: Vector[np.float64]
    ended_measures: Matrix[np.float64]
    count: int = 0


class DecidedFrames(Struct):
    """A row for each decided 10 ms frame. Only a detailed stream fills it.

    Attributes:
        states: The HMM state of each frame.
        is_onset: Whether a phone begins at it.
        is_skipped: Whether the stream slept through it. The mouth has then long been at rest.
        confidences: The confidence at the onset of its phone.
        rounded: The posterior of rounded lips at that onset.
        levels: The level in dBFS, up to three frames later, since the jaw moves before the sound.
        outlook: (rows, len(OUTLOOK), states). The state posteriors at and after the frame.
        count: The number of valid rows.
    """

    states: Vector[np.int64]
    is_onset: Vector[np.bool_]
    is_skipped: Vector[np.bool_]
    confidences: Vector[np.float64]
    rounded: Vector[np.float32]
    levels: Vector[np.float32]
    outlook: Cube[np.float32]
    count: int = 0


class Decided(Struct):
    """The results of one decoding step. The stream's next step overwrites them."""

    onsets: Onsets
    frames: DecidedFrames


def make_decided(header: ModelHeader, rows: int, is_detailed: bool = True) -> Decided:
    """Allocate room for `rows` onsets and, for a detailed stream, as many frames."""
    measures_shape = (rows, confidence.MEASURE_COUNT + 1)
    onsets = Onsets(
        frames=np.zeros(rows, np.int64),
        frames_needed=np.zeros(rows, np.int64),
        phones=np.zeros(rows, np.int64),
        confidences=np.zeros(rows),
        measures=np.zeros(measures_shape),
        articulation=np.zeros((rows, header.outputs - header.states), np.float32),
        ended_confidences=np.zeros(rows),
        ended_measures=np.zeros(measures_shape),
    )
    return Decided(onsets=onsets, frames=make_frames(rows if is_detailed else 0, header.states))


def make_frames(rows: int, states: int) -> DecidedFrames:
    """Allocate room for `rows` frames of a model with this number of HMM states."""
    return DecidedFrames(
        states=np.zeros(rows, np.int64),
        is_onset=np.zeros(rows, bool),
        is_skipped=np.zeros(rows, bool),
        confidences=np.zeros(rows),
        rounded=np.zeros(rows, np.float32),
        levels=np.zeros(rows, np.float32),
        outlook=np.empty((rows, len(OUTLOOK), states), np.float32),
    )
