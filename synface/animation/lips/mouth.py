"""Takes one stream's decided frames through the lip passes, the sampler and the rig."""

from synface._support.arrays import Ints
from synface._support.jit import stage
from synface._support.structs import Struct, struct_at
from synface.animation.lips.animator import Animator
from synface.animation.lips.frame_rows import FrameRows, make_frame_rows
from synface.animation.lips.passes import Passes, make_passes, move_mouth
from synface.animation.lips.rigs import Controls, apply_rig
from synface.animation.lips.sampler import Sampler, make_sampler, sample
from synface.animation.lips.track import MouthTrack, make_track
from synface.recognition.decided import DecidedFrames

NO_ROW = -1


class Mouth(Struct):
    """One stream's state and buffers, from its decided frames to its rig.

    Attributes:
        decided: The input of each step.
        passes: The state of the lip passes.
        track: Their output.
        sampler: Makes the output frames from that.
        controls: The rig.
        frames: The output of the last step.
        last_row: Where the newest frame is in `frames`, even if that has been emptied; or NO_ROW.
        has_motion_source: Whether Python runs the passes, and that source after them.
    """

    decided: DecidedFrames
    passes: Passes
    track: MouthTrack
    sampler: Sampler
    controls: Controls
    frames: FrameRows
    last_row: int = NO_ROW
    has_motion_source: bool = False


_mouth_at = struct_at(Mouth)


def make_mouth(animator: Animator, decided: DecidedFrames, latency_ms: int | None) -> Mouth:
    """Return a mouth at rest, at time 0.

    Args:
        animator: The rig, the frame rate and the lip settings.
        decided: The buffer in which it will be given its frames.
        latency_ms: That of the decisions, or None if it is unlimited.
    """
    passes = make_passes(animator.shapes, animator.settings, latency_ms)
    return Mouth(
        decided=decided,
        passes=passes,
        track=make_track(len(decided.states)),
        sampler=make_sampler(passes.contacts, animator.fps, animator.settings.intensity),
        controls=animator.controls,
        frames=make_frame_rows(animator.max_step_frames, len(animator.names)),
    )


def restart_mouth(mouth: Mouth, animator: Animator, latency_ms: int | None) -> None:
    """Return a mouth to the state in which `make_mouth` gives it. Its buffers stay the same."""
    mouth.passes = make_passes(animator.shapes, animator.settings, latency_ms)
    mouth.sampler = make_sampler(mouth.passes.contacts, animator.fps, animator.settings.intensity)
    mouth.last_row = NO_ROW


@stage
def animate(mouths: Ints) -> None:
    """Turn each mouth's `decided` into its `frames`. The mouths are given by their addresses."""
    for address in mouths:
        mouth = _mouth_at(address)
        sampler = mouth.sampler
        frames = mouth.frames
        if not mouth.has_motion_source:
            move_mouth(mouth.passes, mouth.decided, mouth.track)
        first_number = sampler.next_frame
        frames.count = sample(sampler, mouth.decided, mouth.track, frames.rows)
        for index in range(frames.count):
            frames.times[index] = (first_number + index) / sampler.fps
            mouth.last_row = index
        apply_rig(mouth.controls, frames.rows[: frames.count])
