"""From the mouth every 10 ms to frames at any rate."""

import math

import numpy as np

from synface._support.arrays import Doubles
from synface._support.jit import leaf, stage
from synface._support.structs import Struct, Vector
from synface.animation.lips import pose
from synface.animation.lips.contacts import NO_PHONE, Contacts, await_frame, complete_contact
from synface.animation.lips.frames import FACE, GLIDED, LEVEL, MOUTH, PHONE
from synface.animation.lips.track import MouthTrack
from synface.recognition.decided import DecidedFrames
from synface.timebase import FRAME_RATE

_CARRIED_ON = 0.5  # of the last step; waiting for the next row, to interpolate, would add delay


class Sampler(Struct):
    contacts: Contacts
    fps: float
    intensity: float
    origin: float  # the time of row 0, in seconds
    next_frame: int  # its number; its time is that over fps
    last: Vector[np.float32]  # (pose.COUNT,): the last two rows, as they are shown
    before_last: Vector[np.float32]
    face: Vector[np.float32]  # (len(pose.FACE),): in the last row
    rows: int = 0  # so far


def make_sampler(
    contacts: Contacts, fps: float, intensity: float, origin: float = 0.0, first: int = 0
) -> Sampler:
    return Sampler(
        contacts=contacts, fps=fps, intensity=intensity, origin=origin, next_frame=first,
        last=pose.REST.copy(), before_last=pose.REST.copy(),
        face=np.zeros(len(pose.FACE), np.float32),
    )  # fmt: skip


def make_mouths(rows: int, fps: float, before: int = 0) -> Doubles:
    """Room for the frames of `rows` of a track: (frames, before + MOUTH)."""
    return np.zeros((math.ceil((rows + 1) * fps / FRAME_RATE) + 2, before + MOUTH))


@stage
def sample(sampler: Sampler, frames: DecidedFrames, track: MouthTrack, out: Doubles) -> int:
    """End a row of `out` with each mouth whose time falls within the track, and count them."""
    last, before_last, face, count = sampler.last, sampler.before_last, sampler.face, 0
    for t in range(frames.count):
        _show(sampler, track, t)
        await_frame(sampler.contacts, track.contacts[t], track.phones[t])
        while count < len(out):
            place = (sampler.next_frame / sampler.fps - sampler.origin) * FRAME_RATE - sampler.rows
            if place > 1 - 1e-6:
                break
            mouth, onward = out[count, -MOUTH:], _CARRIED_ON * max(place, 0.0)
            for c in range(pose.COUNT):
                mouth[c] = min(max(last[c] + onward * (last[c] - before_last[c]), 0.0), 1.0)
            _share_out_visemes(mouth)
            late = complete_contact(sampler.contacts, track.contacts[t], mouth[: pose.COUNT])
            mouth[PHONE] = track.phones[t] if late == NO_PHONE else late
            mouth[GLIDED] = track.glided[t] if late == NO_PHONE else late
            mouth[LEVEL] = frames.levels[t]
            for c in range(len(face)):
                mouth[FACE + c] = face[c] + max(place, 0.0) * (track.face[t, c] - face[c])
            sampler.next_frame += 1
            count += 1
        for c in range(len(face)):
            face[c] = track.face[t, c]
        sampler.rows += 1
    return count


@leaf
def _show(sampler: Sampler, track: MouthTrack, t: int) -> None:
    """Scale a row by its presence and the intensity."""
    last, before_last = sampler.last, sampler.before_last
    for c in range(pose.COUNT):
        gain = sampler.intensity
        if c == pose.CLOSURE or c == pose.LIP_TO_TEETH or c == pose.PP or c == pose.FF:
            gain = 1.0  # a contact is whole at any intensity
        elif c == pose.TONGUE or c == pose.TH:
            gain = min(gain, 1.0)  # more would put every t between the teeth
        before_last[c], last[c] = last[c], min(track.channels[t, c] * track.presence[t] * gain, 1.0)
    lips = max(last[pose.ROUNDING] + last[pose.SPREAD], 1.0)  # they cannot do both in full
    last[pose.ROUNDING] /= lips
    last[pose.SPREAD] /= lips


@leaf
def _share_out_visemes(channels: Doubles) -> None:
    """They sum to 1: more would tear a face that adds their shapes up."""
    shown = 0.0
    for c in range(pose.SIL + 1, pose.COUNT):
        shown += channels[c]
    for c in range(pose.SIL + 1, pose.COUNT):
        channels[c] /= max(shown, 1.0)
    channels[pose.SIL] = max(1 - shown, 0.0)
