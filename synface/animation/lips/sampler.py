"""Resamples the track, which has a row every 10 ms, into output frames at any rate."""

import math

import numpy as np

from synface._support.arrays import Doubles
from synface._support.jit import leaf, stage
from synface._support.structs import Struct, Vector
from synface.animation.lips import pose
from synface.animation.lips.contacts import NO_PHONE, Contacts, note_contact, show_contact
from synface.animation.lips.frames import DRAWN_PHONE, FACE_START, GLIDED_PHONE, LEVEL, MOUTH_SIZE
from synface.animation.lips.track import MouthTrack
from synface.recognition.decided import DecidedFrames
from synface.timebase import FRAME_RATE

# Between rows, the mouth goes on at this share of its last speed. Waiting for the next row, to
# interpolate, would add delay.
_EXTRAPOLATION = 0.5
_ROUNDING_ERROR_ROWS = 1e-6  # a frame this close to the next row belongs to that row


class Sampler(Struct):
    """One stream's place in its output frames, and the rows that it extrapolates from."""

    contacts: Contacts
    fps: float
    intensity: float
    origin: float = 0.0  # the time of the first row, in seconds
    next_frame: int = 0  # the number of the next output frame, whose time is that over `fps`
    last: Vector[np.float32]  # (pose.COUNT,): the newest row's channels, scaled for showing
    before_last: Vector[np.float32]  # the same for the row before it
    face: Vector[np.float32]  # (len(pose.FACE),): the face in the last row that was finished
    rows_done: int = 0


def make_sampler(contacts: Contacts, fps: float, intensity: float) -> Sampler:
    """Return a sampler with the mouth at rest, at time 0.

    Args:
        contacts: The `contacts` of the stream's passes.
        fps: Output frames a second.
        intensity: A gain on the motion.
    """
    return Sampler(
        contacts=contacts,
        fps=fps,
        intensity=intensity,
        last=pose.REST.copy(),
        before_last=pose.REST.copy(),
        face=np.zeros(len(pose.FACE), np.float32),
    )


def max_output_frames(rows: int, fps: float) -> int:
    """Return the most output frames that `sample` can make from `rows` rows of a track."""
    return math.ceil((rows + 1) * fps / FRAME_RATE) + 2


@stage
def sample(sampler: Sampler, frames: DecidedFrames, track: MouthTrack, out: Doubles) -> int:
    """Make each output frame whose time falls within the track's `frames.count` rows.

    Each frame's mouth vector ends a row of `out`, which has room for `max_output_frames`.

    Returns:
        The number of frames that were made.
    """
    last = sampler.last
    before_last = sampler.before_last
    face = sampler.face
    count = 0
    for t in range(frames.count):
        _take_row(sampler, track, t)
        note_contact(sampler.contacts, track.contacts[t], track.drawn_phones[t])
        while count < len(out):
            seconds = sampler.next_frame / sampler.fps - sampler.origin
            offset = seconds * FRAME_RATE - sampler.rows_done  # from this row's start, in rows
            if offset > 1 - _ROUNDING_ERROR_ROWS:
                break
            mouth = out[count, -MOUTH_SIZE:]
            onward = _EXTRAPOLATION * max(offset, 0.0)
            for c in range(pose.COUNT):
                mouth[c] = min(max(last[c] + onward * (last[c] - before_last[c]), 0.0), 1.0)
            _normalise_visemes(mouth)
            pending = show_contact(sampler.contacts, track.contacts[t], mouth[: pose.COUNT])
            mouth[DRAWN_PHONE] = track.drawn_phones[t] if pending == NO_PHONE else pending
            mouth[GLIDED_PHONE] = track.glided_phones[t] if pending == NO_PHONE else pending
            mouth[LEVEL] = frames.levels[t]
            for c in range(len(face)):  # interpolated from the row before to this one
                mouth[FACE_START + c] = face[c] + max(offset, 0.0) * (track.face[t, c] - face[c])
            sampler.next_frame += 1
            count += 1
        for c in range(len(face)):
            face[c] = track.face[t, c]
        sampler.rows_done += 1
    return count


@leaf
def _take_row(sampler: Sampler, track: MouthTrack, t: int) -> None:
    """Make row `t` the sampler's `last`, scaled by the row's activity and by the intensity."""
    last = sampler.last
    before_last = sampler.before_last
    for c in range(pose.COUNT):
        gain = sampler.intensity
        if c == pose.CLOSURE or c == pose.LIP_TO_TEETH or c == pose.PP or c == pose.FF:
            gain = 1.0  # a contact is whole at any intensity
        elif c == pose.TONGUE or c == pose.TH:
            gain = min(gain, 1.0)  # more would put every t between the teeth
        scaled = min(track.channels[t, c] * track.activity[t] * gain, 1.0)
        before_last[c] = last[c]
        last[c] = scaled
    total = max(last[pose.ROUNDING] + last[pose.SPREAD], 1.0)  # lips cannot do both in full
    last[pose.ROUNDING] /= total
    last[pose.SPREAD] /= total


@leaf
def _normalise_visemes(channels: Doubles) -> None:
    """Make the visemes sum to 1, since more would tear a face that adds their shapes up.

    `sil` takes whatever the others leave.
    """
    total = 0.0
    for c in range(pose.SIL + 1, pose.COUNT):
        total += channels[c]
    for c in range(pose.SIL + 1, pose.COUNT):
        channels[c] /= max(total, 1.0)
    channels[pose.SIL] = max(1 - total, 0.0)
