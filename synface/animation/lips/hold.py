"""The first pass: which sound the mouth is making. A minimum hold keeps it from fluttering."""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.lips import pose
from synface.animation.lips.shapes import Shapes
from synface.animation.lips.track import MouthTrack
from synface.recognition.decided import DecidedFrames
from synface.recognition.hmm import phone_of


class Hold(Struct):
    state: int
    shortest: int = 0  # frames that a viseme is kept
    age: int = 1000  # the first sound need not wait


@leaf
def hold_sounds(hold: Hold, shapes: Shapes, frames: DecidedFrames, track: MouthTrack) -> None:
    for t in range(frames.count):
        state = frames.states[t]
        new, old = shapes.channel[phone_of(state)], shapes.channel[phone_of(hold.state)]
        hold.age += 1
        if phone_of(state) == phone_of(hold.state):
            hold.state = max(state, hold.state)  # a diphthong that turned back would stutter
        elif new == old:
            hold.state = state
        elif hold.age >= hold.shortest or new == pose.PP or new == pose.FF:
            hold.state, hold.age = state, 0  # a missed p or f is the first fault that an eye sees
        track.held[t], track.ages[t] = hold.state, hold.age
        track.is_pause[t] = shapes.channel[phone_of(hold.state)] == pose.SIL
