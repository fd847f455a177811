"""The mouth every 10 ms, as the passes build it up. Each column is one pass's to write."""

import numpy as np

from synface._support.structs import Matrix, Struct, Vector
from synface.animation.lips import pose

NO_CONTACT = 0


class MouthTrack(Struct):
    """A row for each of the decided frames."""

    held: Vector[np.int64]  # hold: the HMM state that the mouth is making
    ages: Vector[np.int64]  # hold: frames since its viseme was taken up
    is_pause: Vector[np.bool_]  # hold: that state is silence
    presence: Vector[np.float32]  # pauses: 0 at rest, 1 while speaking
    phones: Vector[np.int64]  # drawings: what a rig of fixed shapes shows,
    glided: Vector[np.int64]  # and the same with diphthongs followed
    channels: Matrix[np.float32]  # coarticulation, then effort and smoothing: (frames, pose.COUNT)
    contacts: Vector[np.int64]  # contacts: pose.PP or pose.FF if it must be complete
    face: Matrix[np.float32]  # a FaceSource, if there is one: (frames, len(pose.FACE))


def make_track(rows: int) -> MouthTrack:
    held, ages, phones, glided, contacts = np.zeros((5, rows), np.int64)
    return MouthTrack(
        held=held, ages=ages, is_pause=np.zeros(rows, bool), presence=np.zeros(rows, np.float32),
        phones=phones, glided=glided, channels=np.zeros((rows, pose.COUNT), np.float32),
        contacts=contacts, face=np.zeros((rows, len(pose.FACE)), np.float32),
    )  # fmt: skip
