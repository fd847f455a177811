"""The buffer in which the lip passes build up the mouth, with a row for every 10 ms."""

import numpy as np

from synface._support.structs import Matrix, Struct, Vector
from synface.animation.lips import pose

NO_CONTACT = 0


class MouthTrack(Struct):
    """A row for each of the newest decided frames. Each pass writes its own columns."""

    # Written by `hold`.
    held_states: Vector[np.int64]  # the HMM state that the mouth is making
    hold_ages: Vector[np.int64]  # frames since that state's viseme was taken up
    is_pause: Vector[np.bool_]  # whether that state is silence
    # Written by `pauses`.
    activity: Vector[np.float32]  # a gain on the channels: 0 at rest, and 1 while speaking
    # Written by `coarticulation`, and then adjusted by `effort` and `smoothing`.
    channels: Matrix[np.float32]  # (frames, pose.COUNT)
    # Written by `contacts`.
    contacts: Vector[np.int64]  # pose.PP or pose.FF where one must be complete, or else NO_CONTACT
    # Written by `drawings`.
    drawn_phones: Vector[np.int64]  # the phone that a rig of fixed shapes shows
    glided_phones: Vector[np.int64]  # the same, but a diphthong ends as the phone it glides to
    # Written by a FaceSource, if there is one.
    face: Matrix[np.float32]  # (frames, len(pose.FACE))


def make_track(rows: int) -> MouthTrack:
    """Return a track of zeros, with room for `rows` decided frames."""
    return MouthTrack(
        held_states=np.zeros(rows, np.int64),
        hold_ages=np.zeros(rows, np.int64),
        is_pause=np.zeros(rows, bool),
        activity=np.zeros(rows, np.float32),
        channels=np.zeros((rows, pose.COUNT), np.float32),
        contacts=np.zeros(rows, np.int64),
        drawn_phones=np.zeros(rows, np.int64),
        glided_phones=np.zeros(rows, np.int64),
        face=np.zeros((rows, len(pose.FACE)), np.float32),
    )
