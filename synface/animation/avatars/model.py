"""What a model can move: its morph targets, its VRM expressions and its bones."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from synface._support.inputs import note_input
from synface._support.text import reason
from synface.animation.avatars.glb import LARGEST, TOO_LARGE, Glb, Json, item, read_glb
from synface.animation.avatars.look_at import LookAt, read_look_at
from synface.animation.avatars.names import by_key, known_names
from synface.errors import SynfaceError

VRM_1_NAMES = {
    "a": "aa", "i": "ih", "u": "ou", "e": "ee", "o": "oh", "joy": "happy", "sorrow": "sad",
    "fun": "relaxed", "lookup": "lookUp", "lookdown": "lookDown", "lookleft": "lookLeft",
    "lookright": "lookRight", "blink_l": "blinkLeft", "blink_r": "blinkRight",
}  # fmt: skip
_VRM_0_PRESETS = (*VRM_1_NAMES, "angry", "blink", "neutral")
_MOST_SHAPES = 5000
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, RecursionError, struct.error)


class Bind(NamedTuple):
    mesh: int
    target: int
    gain: float = 1.0


class Shape(NamedTuple):
    """A morph target, on each mesh that has one of its name, or else a VRM expression."""

    binds: list[Bind]  # none if it only changes a material
    is_expression: bool = False
    is_binary: bool = False


@dataclass(frozen=True)
class Model:
    name: str
    data: bytes
    glb: Glb
    vrm: int | None  # its version
    shapes: dict[str, Shape]
    bones: dict[str, int]  # the node of each of those in avatars.yaml that it has
    look_at: LookAt


def load_model(path: str | Path) -> Model:
    path = Path(path).expanduser()
    try:
        if not path.is_file():
            raise SynfaceError("it is not a file" if path.exists() else "there is no such file")
        if path.stat().st_size > LARGEST:
            raise SynfaceError(TOO_LARGE)
        data = path.read_bytes()
    except (SynfaceError, OSError) as error:
        raise SynfaceError(f"cannot use the model {path}: {reason(error)}") from None
    note_input(path)
    return read_model(data, str(path))


def read_model(data: bytes, name: str) -> Model:
    try:
        document = (glb := read_glb(data)).json
        extensions = document.get("extensions", {})
        shapes, vrm = _morph_targets(document), None
        if "VRMC_vrm" in extensions:
            vrm, (expressions, bones) = 1, _vrm_1(document, extensions["VRMC_vrm"])
        elif "VRM" in extensions:
            vrm, (expressions, bones) = 0, _vrm_0(document, extensions["VRM"])
        else:
            expressions, bones = {}, _named_bones(document)
        if not document.get("meshes"):
            raise SynfaceError("it has no mesh")
        if len(shapes := shapes | expressions) > _MOST_SHAPES:
            raise SynfaceError(f"it has over {_MOST_SHAPES:,} shapes")
        bones = {bone: node for bone, node in bones.items() if bone in known_names().bones}
        for node in bones.values():
            item(document, "nodes", node)
        look_at = read_look_at(extensions)
    except _DAMAGE as error:
        detail = f": {error}" if type(error) is ValueError else ""
        cause = str(error) if isinstance(error, SynfaceError) else f"it is damaged{detail}"
        raise SynfaceError(f"cannot use the model {name}: {cause}") from None
    return Model(name, data, glb, vrm, shapes, bones, look_at)


def target_count(mesh: Json) -> int:
    return len(mesh["primitives"][0].get("targets", ()))


def _morph_targets(document: Json) -> dict[str, Shape]:
    shapes: dict[str, Shape] = {}
    used = {node["mesh"] for node in document.get("nodes", ()) if "mesh" in node}
    for number in sorted(used):
        mesh = item(document, "meshes", number)
        extras = [part.get("extras") for part in (mesh, mesh["primitives"][0])]
        lists = [part.get("targetNames") for part in extras if isinstance(part, dict)]
        names: list[object] = next(filter(None, lists), [])
        for target in range(target_count(mesh)):
            name = str(names[target]) if target < len(names) else ""
            shapes.setdefault(name or f"{number}#{target}", Shape([])).binds.append(
                Bind(number, target)
            )
    return shapes


def _vrm_0(document: Json, vrm: Json) -> tuple[dict[str, Shape], dict[str, int]]:
    expressions = {}
    for group in vrm.get("blendShapeMaster", {}).get("blendShapeGroups", ()):
        preset = group.get("presetName")
        name = VRM_1_NAMES.get(preset, preset) if preset in _VRM_0_PRESETS else group.get("name")
        binds = [
            Bind(bind["mesh"], bind["index"], bind.get("weight", 100) / 100)
            for bind in group.get("binds") or ()
        ]
        if name and ((binds := _real(document, binds)) or group.get("materialValues")):
            expressions[str(name)] = Shape(binds, True, bool(group.get("isBinary")))
    humanoid = vrm.get("humanoid", {}).get("humanBones", ())
    return expressions, {b["bone"]: b["node"] for b in humanoid if b.get("node", -1) >= 0}


def _vrm_1(document: Json, vrm: Json) -> tuple[dict[str, Shape], dict[str, int]]:
    expressions, listed = {}, vrm.get("expressions", {})
    for name, group in (listed.get("custom", {}) | listed.get("preset", {})).items():
        binds = [
            Bind(item(document, "nodes", b["node"]).get("mesh", -1), b["index"], float(b["weight"]))
            for b in group.get("morphTargetBinds") or ()
        ]
        paints = group.get("materialColorBinds") or group.get("textureTransformBinds")
        if (binds := _real(document, binds)) or paints:
            expressions[name] = Shape(binds, True, bool(group.get("isBinary")))
    humanoid = vrm.get("humanoid", {}).get("humanBones", {})
    return expressions, {name: bone["node"] for name, bone in humanoid.items()}


def _real(document: Json, binds: list[Bind]) -> list[Bind]:
    """Exporters leave in binds to nothing, and viewers pass over them."""
    meshes = document.get("meshes", ())
    return [
        bind
        for bind in binds
        if bind.gain and 0 <= bind.mesh < len(meshes)
        if 0 <= bind.target < target_count(meshes[bind.mesh])
    ]


def _named_bones(document: Json) -> dict[str, int]:
    """A skin's joint goes before a plain node of the same name, and a mesh is no bone."""
    nodes = document.get("nodes", ())
    joints = {joint for skin in document.get("skins", ()) for joint in skin["joints"]}
    order = sorted(range(len(nodes)), key=lambda n: n not in joints)
    named: dict[str, int] = {}
    for number in order:
        if "skin" not in nodes[number] and (number in joints or "mesh" not in nodes[number]):
            named.setdefault(str(nodes[number].get("name", "")), number)
    keyed, found = by_key(named), {}
    for bone, keys in known_names().bones.items():
        if names := next((keyed[key] for key in keys if key in keyed), None):
            found[bone] = named[names[0]]
    return found
