"""Takes one stream's decided frames through the lip passes, the sampler and the rig."""

from dataclasses import fields

from synface._support.arrays import Doubles
from synface._support.jit import stage
from synface._support.structs import Struct
from synface.animation.lips.animator import Animator, LipWorkspace
from synface.animation.lips.frames import Frame
from synface.animation.lips.passes import Passes, make_passes, move_mouth
from synface.animation.lips.rigs import apply_rig
from synface.animation.lips.sampler import Sampler, make_sampler, sample
from synface.recognition.decided import Decided

# Setting a Frame's slots directly takes half the time of a frozen dataclass's own __init__.
_set_time, _set_weights, _set_row = (vars(Frame)[field.name].__set__ for field in fields(Frame))


class Mouth(Struct):
    """One stream's state between its decided frames and its rig."""

    passes: Passes
    sampler: Sampler
    has_motion_source: bool = False  # Python then runs the passes, and that source after them


def make_mouth(animator: Animator, latency_ms: int | None, origin: float, number: int) -> Mouth:
    """Return a mouth at rest.

    Args:
        animator: The rig, the frame rate and the lip settings.
        latency_ms: That of the decisions, or None if it is unlimited.
        origin: The time of the first decided frame, in seconds.
        number: That of the first output frame, whose time is this over the frame rate.
    """
    settings = animator.settings
    passes = make_passes(animator.shapes, settings, latency_ms)
    sampler = make_sampler(passes.contacts, animator.fps, settings.intensity, origin, number)
    return Mouth(passes=passes, sampler=sampler)


@stage
def animate(mouth: Mouth, decided: Decided, workspace: LipWorkspace) -> int:
    """Write the rig's frames into the workspace's rows, and return how many there are."""
    if not mouth.has_motion_source:
        move_mouth(mouth.passes, decided.frames, workspace.track)
    count = sample(mouth.sampler, decided.frames, workspace.track, workspace.rows)
    apply_rig(workspace.controls, workspace.rows[:count])
    return count


def read_frames(animator: Animator, rows: Doubles, first_number: int) -> list[Frame]:
    """Return the frames for rows that `animate` wrote, of which the first has this number."""
    frames = []
    for number, row in enumerate(rows.tolist(), first_number):
        frame = object.__new__(Frame)
        _set_time(frame, number / animator.fps)
        _set_weights(frame, dict(zip(animator.names, row)))  # noqa: B905
        _set_row(frame, row)
        frames.append(frame)
    return frames
