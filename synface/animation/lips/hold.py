"""The first lip pass chooses which sound the mouth is making.

That is the decided sound, unless a minimum hold delays it to keep the mouth from fluttering.
"""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.lips import pose
from synface.animation.lips.shapes import Shapes
from synface.animation.lips.track import MouthTrack
from synface.recognition.decided import DecidedFrames
from synface.recognition.hmm import phone_of

INITIAL_AGE_FRAMES = 1000  # longer than any hold, so that the first sound need not wait


class Hold(Struct):
    """One stream's state in this pass."""

    state: int  # the HMM state that the mouth is making
    min_hold_frames: int = 0
    age: int = INITIAL_AGE_FRAMES  # frames since that state's viseme was taken up


@leaf
def hold_sounds(hold: Hold, shapes: Shapes, frames: DecidedFrames, track: MouthTrack) -> None:
    """Fill the track's `held_states`, `hold_ages` and `is_pause`."""
    for t in range(frames.count):
        state = frames.states[t]
        viseme = shapes.viseme_channel[phone_of(state)]
        held_viseme = shapes.viseme_channel[phone_of(hold.state)]
        hold.age += 1
        if phone_of(state) == phone_of(hold.state):
            hold.state = max(state, hold.state)  # a diphthong that turned back would stutter
        elif viseme == held_viseme:
            hold.state = state
        # A contact never waits: a missed p or f is the first fault that an eye sees.
        elif hold.age >= hold.min_hold_frames or viseme == pose.PP or viseme == pose.FF:
            hold.state = state
            hold.age = 0
        track.held_states[t] = hold.state
        track.hold_ages[t] = hold.age
        track.is_pause[t] = shapes.viseme_channel[phone_of(hold.state)] == pose.SIL
