"""Write names.js: what a browser needs of the configurations, to fit a model with no Python."""

import json

from synface.animation.avatars.glb import LARGEST
from synface.animation.avatars.look_at import EYE_BONES
from synface.animation.avatars.names import known_names
from synface.animation.lips.pose import DEGREES, POSE
from synface.animation.lips.rigs import LIPS_OWN
from synface.animation.lips.shapes import bundled_table
from synface.web.files import CLIENT


def viseme_poses() -> dict[str, list[float]]:
    """Each viseme's pose, before any blending with its neighbours."""
    return {
        viseme: [jaw, float(viseme == "PP"), rounding, spread, float(viseme == "FF"), tongue]
        for viseme, shape in bundled_table().visemes.items()
        for jaw, rounding, spread, tongue in [shape.pose]
    }


def names_text() -> str:
    parts = {
        part: [{"needs": kind.needs, "weights": kind.weights, "keys": kind.keys} for kind in kinds]
        for part, kinds in known_names().parts.items()
    }
    tables = {
        "PARTS": parts, "BONES": known_names().bones, "POSE": POSE, "OWN_SHARES": LIPS_OWN,
        "VISEME_POSES": viseme_poses(), "DEGREES": DEGREES, "EYE_BONES": EYE_BONES,
        "LARGEST": LARGEST,
    }  # fmt: skip
    lines = [
        f"export const {name} = {json.dumps(table, ensure_ascii=False, separators=(',', ':'))};\n"
        for name, table in tables.items()
    ]
    return (
        "// Made from configs/ by `python -m tools.assets.make_names`. Do not edit.\n\n"
        + "".join(lines)
    )


if __name__ == "__main__":
    (CLIENT / "names.js").write_text(names_text(), "utf-8")
