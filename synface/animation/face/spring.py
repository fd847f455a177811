"""A critically damped spring, which moves smoothly to its target and does not swing past it."""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.face.denormals import DENORMAL_GUARD
from synface.timebase import FRAME_RATE


class Spring(Struct):
    """The state of one spring."""

    position: float = 0.0
    velocity: float = 0.0  # in the position's units a second


@leaf
def step_spring(spring: Spring, target: float, rate: float) -> None:
    """Advance by one frame. `rate` is the natural frequency, in radians a second."""
    spring.velocity += (
        rate * (rate * (target - spring.position) - 2 * spring.velocity) / FRAME_RATE
        + DENORMAL_GUARD
    )
    spring.position += spring.velocity / FRAME_RATE
