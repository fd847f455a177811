"""How far a model's eyes move for a given gaze: a VRM's `lookAt` range maps."""

import math
from typing import NamedTuple

from synface.animation.avatars.glb import Json

EYE_BONES = 0.7  # of the gaze, in a plain GLB: stylised eyes are flat, and would roll out of sight
_RANGES = ("HorizontalInner", "HorizontalOuter", "VerticalUp", "VerticalDown")


class RangeMap(NamedTuple):
    """A gaze of `degrees` or more gives `output`: a bone's degrees, or an expression's weight."""

    degrees: float = 90.0
    output: float = 90.0 * EYE_BONES

    def __call__(self, gaze: float) -> float:
        """Return the output for a gaze in degrees, with the gaze's sign."""
        return math.copysign(min(abs(gaze) / max(self.degrees, 1e-6), 1.0), gaze) * self.output


class LookAt(NamedTuple):
    """A model's ranges towards the nose, away from it, up and down."""

    inner: RangeMap = RangeMap()
    outer: RangeMap = RangeMap()
    up: RangeMap = RangeMap()
    down: RangeMap = RangeMap()
    moves: str = ""  # "bone" or "expression"; empty if the model does not say

    def eye_degrees(self, bone: str, yaw: float, pitch: float) -> tuple[float, float]:
        """Return the yaw and pitch of the bone `leftEye` or `rightEye`, for a gaze in degrees."""
        is_outwards = (yaw > 0) == (bone == "leftEye")
        across = self.outer if is_outwards else self.inner
        return across(yaw), (self.up if pitch > 0 else self.down)(pitch)


def read_look_at(extensions: Json) -> LookAt:
    """Read the ranges from a glTF's extensions. A wrong structure raises ValueError or the like."""
    if given := extensions.get("VRMC_vrm", {}).get("lookAt"):
        moves = "expression" if given.get("type") == "expression" else "bone"
        prefix, keys = "rangeMap", ("inputMaxValue", "outputScale")
    elif (given := extensions.get("VRM", {}).get("firstPerson", {})).get("lookAtTypeName"):
        moves = "expression" if given["lookAtTypeName"] == "BlendShape" else "bone"
        prefix, keys = "lookAt", ("xRange", "yRange")
    else:
        return LookAt()

    def read(name: str) -> RangeMap:
        fields = given.get(prefix + name) or {}
        usual_output = 10.0 if moves == "bone" else 1.0
        found = RangeMap(float(fields.get(keys[0], 90.0)), float(fields.get(keys[1], usual_output)))
        if not all(map(math.isfinite, found)):
            raise ValueError("a range of its gaze is not a number")
        return found

    inner, outer, up, down = map(read, _RANGES)
    return LookAt(inner, outer, up, down, moves)
