"""Write client/names.js, the tables with which a browser finds a 3D model's rig without Python.

python -m tools.assets.make_names
"""

import json

from synface.animation.avatars.glb import MAX_MODEL_BYTES
from synface.animation.avatars.look_at import EYE_BONE_SHARE
from synface.animation.avatars.mouth import (
    JAW_CONTROL,
    JAW_DEGREES,
    JAW_TERMS,
    MIN_OPENING_SHARE,
    SINGLE_SHAPE_TERMS,
)
from synface.animation.avatars.names import Convention, known_names
from synface.animation.avatars.reach import MIN_VISIBLE_SHARE
from synface.animation.lips.pose import DEGREES, POSE
from synface.animation.lips.rigs import LIP_SHARE_BY_VISEME, MIN_EXCLUSIVE_WEIGHT
from synface.animation.lips.shapes import bundled_table
from synface.web.files import CLIENT

_HEADING = "// Made from configs/ by `python -m tools.assets.make_names`. Do not edit.\n\n"


def viseme_poses() -> dict[str, list[float]]:
    """Return each viseme's pose in the order of `POSE`, before any blending with its neighbours."""
    poses = {}
    for viseme, shape in bundled_table().visemes.items():
        jaw, rounding, spread, tongue = shape.pose
        closure = float(viseme == "PP")
        lip_to_teeth = float(viseme == "FF")
        poses[viseme] = [jaw, closure, rounding, spread, lip_to_teeth, tongue]
    return poses


def _for_browser(convention: Convention) -> dict[str, object]:
    return {
        "id": convention.id,
        "needs": convention.needs,
        "opens": convention.opens,
        "isLipsOnly": convention.is_lips_only,
        "weights": convention.weights,
        "keys": convention.keys,
        "standIns": convention.stand_ins,
    }


def names_text() -> str:
    """Return the source of names.js, which exports each table as a constant."""
    parts = {part: list(map(_for_browser, kinds)) for part, kinds in known_names().parts.items()}
    tables = {
        "PARTS": parts,
        "BONES": known_names().bones,
        "JAW": {"control": JAW_CONTROL, "degrees": JAW_DEGREES, "terms": JAW_TERMS},
        "SINGLE_SHAPE_TERMS": SINGLE_SHAPE_TERMS,
        "MIN_OPENING_SHARE": MIN_OPENING_SHARE,
        "MIN_VISIBLE_SHARE": MIN_VISIBLE_SHARE,
        "MIN_EXCLUSIVE_WEIGHT": MIN_EXCLUSIVE_WEIGHT,
        "POSE": POSE,
        "OWN_SHARES": LIP_SHARE_BY_VISEME,
        "VISEME_POSES": viseme_poses(),
        "DEGREES": DEGREES,
        "EYE_BONES": EYE_BONE_SHARE,
        "LARGEST": MAX_MODEL_BYTES,
    }
    lines = [
        f"export const {name} = {json.dumps(table, ensure_ascii=False, separators=(',', ':'))};\n"
        for name, table in tables.items()
    ]
    return _HEADING + "".join(lines)


if __name__ == "__main__":
    (CLIENT / "names.js").write_text(names_text(), "utf-8")
