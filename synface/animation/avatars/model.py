"""Reads what a 3D model can move: its morph targets, its VRM expressions and its bones."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from synface._support.inputs import note_input
from synface._support.text import reason
from synface.animation.avatars.glb import MAX_MODEL_BYTES, TOO_LARGE, Glb, Json, look_up, read_glb
from synface.animation.avatars.look_at import LookAt, read_look_at
from synface.animation.avatars.names import index_by_key, known_names
from synface.animation.avatars.reach import target_reaches
from synface.errors import SynfaceError

# VRM 1's name for each of VRM 0's preset expressions, where it differs.
VRM_1_NAMES = {
    "a": "aa", "i": "ih", "u": "ou", "e": "ee", "o": "oh", "joy": "happy", "sorrow": "sad",
    "fun": "relaxed", "lookup": "lookUp", "lookdown": "lookDown", "lookleft": "lookLeft",
    "lookright": "lookRight", "blink_l": "blinkLeft", "blink_r": "blinkRight",
}  # fmt: skip
_VRM_0_PRESETS = (*VRM_1_NAMES, "angry", "blink", "neutral")
_MAX_SHAPES = 5000
# What reading a document with a wrong structure may raise. A SynfaceError is a ValueError too.
_READ_ERRORS = (ValueError, LookupError, TypeError, AttributeError, RecursionError, struct.error)


class Bind(NamedTuple):
    """One morph target that a shape moves.

    Attributes:
        mesh: The index of its mesh in the document.
        target: Its index among that mesh's morph targets.
        gain: Its weight when the shape's is 1.
    """

    mesh: int
    target: int
    gain: float = 1.0


class Shape(NamedTuple):
    """Something that a weight can move: all morph targets of one name, or a VRM expression.

    Attributes:
        binds: The morph targets. An expression that only changes a material has none.
        is_expression: Whether it is a VRM expression.
        is_binary: Whether that expression is only ever fully on or off.
        reach: How far it moves the vertex that it moves most, along any axis, in the mesh's units.
            It is 0 if that could not be seen, and None if it is unknown or a material changes.
    """

    binds: list[Bind]
    is_expression: bool = False
    is_binary: bool = False
    reach: float | None = None


@dataclass(frozen=True)
class Model:
    """A VRM or a GLB that has been read and checked.

    Attributes:
        name: What messages call it, which is usually its path.
        data: The whole file.
        glb: The file's chunks.
        vrm: Its version of VRM, 0 or 1, or None for a plain GLB.
        shapes: By name. An expression hides a morph target of the same name, and VRM 0's presets
            have their VRM 1 names.
        bones: The index of the node of each bone in `configs/avatars.yaml` that it has.
        look_at: How far its eyes move for a given gaze.
    """

    name: str
    data: bytes
    glb: Glb
    vrm: int | None
    shapes: dict[str, Shape]
    bones: dict[str, int]
    look_at: LookAt


def load_model(path: str | Path) -> Model:
    """Read a VRM or a GLB file. Raises SynfaceError if it is missing, too large or unusable."""
    path = Path(path).expanduser()
    try:
        if not path.is_file():
            raise SynfaceError("it is not a file" if path.exists() else "there is no such file")
        if path.stat().st_size > MAX_MODEL_BYTES:
            raise SynfaceError(TOO_LARGE)
        data = path.read_bytes()
    except (SynfaceError, OSError) as error:
        raise SynfaceError(f"cannot use the model {path}: {reason(error)}") from None
    note_input(path)
    return read_model(data, str(path))


def read_model(data: bytes, name: str) -> Model:
    """Read a VRM or a GLB from its bytes.

    Raises:
        SynfaceError: It cannot be used. The message gives `name` and the cause.
    """
    try:
        return _parse(data, name)
    except _READ_ERRORS as error:
        if isinstance(error, SynfaceError):
            cause = str(error)
        elif type(error) is ValueError:  # as our own checks raise, with a message for the user
            cause = f"it is damaged: {error}"
        else:
            cause = "it is damaged"
        raise SynfaceError(f"cannot use the model {name}: {cause}") from None


def target_count(mesh: Json) -> int:
    """Return the number of morph targets that a glTF mesh has."""
    return len(mesh["primitives"][0].get("targets", ()))


def _parse(data: bytes, name: str) -> Model:
    glb = read_glb(data)
    document = glb.json
    extensions = document.get("extensions", {})
    shapes = _read_morph_targets(document)
    vrm = None
    if "VRMC_vrm" in extensions:
        vrm = 1
        shapes |= _read_vrm_1_expressions(document, extensions["VRMC_vrm"])
        bones = _read_vrm_1_bones(extensions["VRMC_vrm"])
    elif "VRM" in extensions:
        vrm = 0
        shapes |= _read_vrm_0_expressions(document, extensions["VRM"])
        bones = _read_vrm_0_bones(extensions["VRM"])
    else:
        bones = _find_bones_by_name(document)
    if not document.get("meshes"):
        raise SynfaceError("it has no mesh")
    if len(shapes) > _MAX_SHAPES:
        raise SynfaceError(f"it has over {_MAX_SHAPES:,} shapes")
    shapes = _with_reaches(shapes, glb)
    bones = {bone: node for bone, node in bones.items() if bone in known_names().bones}
    for node in bones.values():
        look_up(document, "nodes", node)  # which raises if it does not exist
    return Model(name, data, glb, vrm, shapes, bones, read_look_at(extensions))


def _with_reaches(shapes: dict[str, Shape], glb: Glb) -> dict[str, Shape]:
    """Return the shapes with their `reach` filled in."""
    meshes = {bind.mesh for shape in shapes.values() for bind in shape.binds}
    reaches = {mesh: target_reaches(glb, mesh) for mesh in meshes}
    measured = {}
    for name, shape in shapes.items():
        known = [
            abs(bind.gain) * mesh_reaches[bind.target]
            for bind in shape.binds
            if (mesh_reaches := reaches[bind.mesh])
        ]
        measured[name] = shape._replace(reach=max(known, default=None))
    return measured


def _read_morph_targets(document: Json) -> dict[str, Shape]:
    """Group the morph targets of the meshes in use by name. An unnamed one is `MESH#TARGET`."""
    shapes: dict[str, Shape] = {}
    used_meshes = {node["mesh"] for node in document.get("nodes", ()) if "mesh" in node}
    for mesh_index in sorted(used_meshes):
        mesh = look_up(document, "meshes", mesh_index)
        names = _target_names(document, mesh)
        for target in range(target_count(mesh)):
            name = str(names[target]) if target < len(names) else ""
            shape = shapes.setdefault(name or f"{mesh_index}#{target}", Shape([]))
            shape.binds.append(Bind(mesh_index, target))
    return shapes


def _target_names(document: Json, mesh: Json) -> list[object]:
    """Return the names of a mesh's morph targets, from some `extras` or else their accessors."""
    primitive = mesh["primitives"][0]
    for extras in (mesh.get("extras"), primitive.get("extras")):
        if isinstance(extras, dict) and extras.get("targetNames"):
            names: list[object] = extras["targetNames"]
            return names
    return [
        look_up(document, "accessors", target["POSITION"]).get("name", "")
        if "POSITION" in target
        else ""
        for target in primitive.get("targets", ())
    ]


def _read_vrm_0_expressions(document: Json, vrm: Json) -> dict[str, Shape]:
    """Return the expressions that have a name and that change something."""
    expressions = {}
    for group in vrm.get("blendShapeMaster", {}).get("blendShapeGroups", ()):
        preset = group.get("presetName")
        name = VRM_1_NAMES.get(preset, preset) if preset in _VRM_0_PRESETS else group.get("name")
        binds = [
            Bind(bind["mesh"], bind["index"], bind.get("weight", 100) / 100)  # it is a percentage
            for bind in group.get("binds") or ()
        ]
        if not name:
            continue
        binds = _effective_binds(document, binds)
        if binds or group.get("materialValues"):
            is_binary = bool(group.get("isBinary"))
            expressions[str(name)] = Shape(binds, is_expression=True, is_binary=is_binary)
    return expressions


def _read_vrm_0_bones(vrm: Json) -> dict[str, int]:
    bones = vrm.get("humanoid", {}).get("humanBones", ())
    return {bone["bone"]: bone["node"] for bone in bones if bone.get("node", -1) >= 0}


def _read_vrm_1_expressions(document: Json, vrm: Json) -> dict[str, Shape]:
    """Return the expressions that change something."""
    expressions = {}
    listed = vrm.get("expressions", {})
    for name, expression in (listed.get("custom", {}) | listed.get("preset", {})).items():
        binds = []
        for bind in expression.get("morphTargetBinds") or ():
            mesh = look_up(document, "nodes", bind["node"]).get("mesh", -1)
            binds.append(Bind(mesh, bind["index"], float(bind["weight"])))
        binds = _effective_binds(document, binds)
        if binds or expression.get("materialColorBinds") or expression.get("textureTransformBinds"):
            is_binary = bool(expression.get("isBinary"))
            expressions[name] = Shape(binds, is_expression=True, is_binary=is_binary)
    return expressions


def _read_vrm_1_bones(vrm: Json) -> dict[str, int]:
    bones = vrm.get("humanoid", {}).get("humanBones", {})
    return {name: bone["node"] for name, bone in bones.items()}


def _effective_binds(document: Json, binds: list[Bind]) -> list[Bind]:
    """Drop the binds that move nothing. Exporters leave them in, and viewers pass over them."""
    meshes = document.get("meshes", ())
    return [
        bind
        for bind in binds
        if bind.gain
        and 0 <= bind.mesh < len(meshes)
        and 0 <= bind.target < target_count(meshes[bind.mesh])
    ]


def _find_bones_by_name(document: Json) -> dict[str, int]:
    """Find a plain GLB's bones by the names of its nodes.

    A skin's joint goes before a plain node of the same name. A node that holds a mesh counts only
    if it is a joint, and one that holds a skin never does.
    """
    nodes = document.get("nodes", ())
    joints = {joint for skin in document.get("skins", ()) for joint in skin["joints"]}
    joints_first = sorted(range(len(nodes)), key=lambda index: index not in joints)
    node_of_name: dict[str, int] = {}
    for index in joints_first:
        node = nodes[index]
        if "skin" not in node and (index in joints or "mesh" not in node):
            node_of_name.setdefault(str(node.get("name", "")), index)

    names_by_key = index_by_key(node_of_name)
    bones = {}
    for bone, keys in known_names().bones.items():
        for key in keys:
            if key in names_by_key:
                bones[bone] = node_of_name[names_by_key[key][0]]
                break
    return bones
