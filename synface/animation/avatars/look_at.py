"""Reads a VRM's `lookAt` range maps, which say how far its eyes move for a given gaze."""

import math
from typing import NamedTuple

from synface.animation.avatars.glb import Json

# The share of the gaze by which eye bones turn in a model that does not say, such as a plain GLB.
# Stylised eyes are flat, and would roll out of sight with all of it.
EYE_BONE_SHARE = 0.7

# For a range that a VRM leaves out.
_DEFAULT_GAZE_DEGREES = 90.0
_DEFAULT_BONE_DEGREES = 10.0
_DEFAULT_EXPRESSION_WEIGHT = 1.0


class RangeMap(NamedTuple):
    """A linear map from the gaze to the eye's motion, in one direction.

    Attributes:
        max_gaze_degrees: The gaze beyond which the eye moves no further.
        max_output: The motion at that gaze: a bone's degrees, or an expression's weight.
    """

    max_gaze_degrees: float = _DEFAULT_GAZE_DEGREES
    max_output: float = _DEFAULT_GAZE_DEGREES * EYE_BONE_SHARE

    def __call__(self, gaze: float) -> float:
        """Return the output for a gaze in degrees, with the gaze's sign."""
        share = min(abs(gaze) / max(self.max_gaze_degrees, 1e-6), 1.0)
        return math.copysign(share, gaze) * self.max_output


class LookAt(NamedTuple):
    """A model's range maps: towards the nose, away from it, up and down."""

    inner: RangeMap = RangeMap()
    outer: RangeMap = RangeMap()
    up: RangeMap = RangeMap()
    down: RangeMap = RangeMap()
    moves: str = ""  # what the gaze moves: "bone" or "expression"; empty if the model does not say

    def eye_degrees(self, bone: str, yaw: float, pitch: float) -> tuple[float, float]:
        """Return the yaw and pitch of the bone `leftEye` or `rightEye`, for a gaze in degrees."""
        is_outwards = (yaw > 0) == (bone == "leftEye")
        horizontal = self.outer if is_outwards else self.inner
        vertical = self.up if pitch > 0 else self.down
        return horizontal(yaw), vertical(pitch)


def read_look_at(extensions: Json) -> LookAt:
    """Read the ranges from a glTF's extensions. A wrong structure raises ValueError or the like."""
    vrm_1 = extensions.get("VRMC_vrm", {}).get("lookAt")
    if vrm_1:
        moves = "expression" if vrm_1.get("type") == "expression" else "bone"
        return _read_ranges(vrm_1, moves, "rangeMap", "inputMaxValue", "outputScale")
    vrm_0 = extensions.get("VRM", {}).get("firstPerson", {})
    if vrm_0.get("lookAtTypeName"):
        moves = "expression" if vrm_0["lookAtTypeName"] == "BlendShape" else "bone"
        return _read_ranges(vrm_0, moves, "lookAt", "xRange", "yRange")
    return LookAt()


def _read_ranges(section: Json, moves: str, prefix: str, gaze_key: str, output_key: str) -> LookAt:
    """Read the four ranges. The last three arguments are the keys of this version of VRM."""
    default_output = _DEFAULT_BONE_DEGREES if moves == "bone" else _DEFAULT_EXPRESSION_WEIGHT

    def read(direction: str) -> RangeMap:
        fields = section.get(prefix + direction) or {}
        range_map = RangeMap(
            float(fields.get(gaze_key, _DEFAULT_GAZE_DEGREES)),
            float(fields.get(output_key, default_output)),
        )
        if not all(map(math.isfinite, range_map)):
            raise ValueError("a range of its gaze is not a number")
        return range_map

    return LookAt(
        inner=read("HorizontalInner"),
        outer=read("HorizontalOuter"),
        up=read("VerticalUp"),
        down=read("VerticalDown"),
        moves=moves,
    )
