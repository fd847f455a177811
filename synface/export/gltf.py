"""A model with animations added. All that it held stays as it was, byte for byte."""

import copy
from pathlib import Path

import numpy as np

from synface._support.arrays import Doubles
from synface._support.atomic import replacing
from synface.avatars.glb import Glb, Json, write_glb
from synface.avatars.model import Bind, target_count
from synface.avatars.mouth import GAZE, Avatar
from synface.avatars.skeleton import split_matrix, turned
from synface.errors import SynfaceError, warn
from synface.export.keys import TURN_ERROR, WEIGHT_ERROR, Take, needed_keys

_FLOAT = 5126
_TYPES = {"weights": "SCALAR", "translation": "VEC3", "rotation": "VEC4"}


class Animations:
    """Adds animations to a glTF document, and their data to the end of its own."""

    def __init__(self, glb: Glb) -> None:
        self.json, self._rest = copy.deepcopy(glb.json), glb.rest
        self._binary, self._accessors = bytearray(glb.binary), dict[tuple[str, bytes], int]()
        buffers = self.json.setdefault("buffers", [])
        if not buffers or "uri" in buffers[0]:  # only the first can be the file's own
            buffers.insert(0, {})
            for view in self.json.get("bufferViews", ()):
                for part in (view, *view.get("extensions", {}).values()):
                    part["buffer"] = part.get("buffer", -1) + 1

    def begin(self, name: str) -> None:
        animations, wanted = self.json.setdefault("animations", []), name
        taken = {animation.get("name") for animation in animations}
        for number in range(2, len(taken) + 2):
            name = f"{wanted} {number}" if name in taken else name
        animations.append({"name": name, "channels": [], "samplers": []})

    def add(self, node: int, path: str, take: Take, values: Doubles) -> None:
        """`values` has a row for each of the take's frames."""
        if path == "rotation":
            keep = needed_keys(values, TURN_ERROR)
        else:
            keep = needed_keys(values, WEIGHT_ERROR, take.contacts)
        times = take.times[keep].astype("<f4")
        animation, bounds = self.json["animations"][-1], {"min": times[:1], "max": times[-1:]}
        target = {"node": node, "path": path}
        animation["channels"].append({"sampler": len(animation["samplers"]), "target": target})
        animation["samplers"].append({
            "input": self._store(times, "SCALAR", {k: v.tolist() for k, v in bounds.items()}),
            "output": self._store(values[keep].astype("<f4"), _TYPES[path], {}),
            "interpolation": "LINEAR",
        })  # fmt: skip

    def write(self, path: Path) -> None:
        self.json["buffers"][0]["byteLength"] = len(self._binary)
        with replacing(path) as partial, partial.open("wb") as out:
            out.writelines(write_glb(Glb(self.json, memoryview(self._binary), self._rest)))

    def _store(self, values: np.ndarray, kind: str, bounds: Json) -> int:
        """Meshes that move alike share their keys."""
        if (key := (f"{kind}{bounds}", values.tobytes())) not in self._accessors:
            views, accessors = (self.json.setdefault(k, []) for k in ("bufferViews", "accessors"))
            self._binary += bytes(-len(self._binary) % 4)
            views.append(
                {"buffer": 0, "byteOffset": len(self._binary), "byteLength": values.nbytes}
            )
            self._binary += key[1]
            count = values.size if kind == "SCALAR" else len(values)
            accessor = {"bufferView": len(views) - 1, "componentType": _FLOAT, "count": count}
            accessors.append(accessor | {"type": kind} | bounds)
            self._accessors[key] = len(accessors) - 1
        return self._accessors[key]


class TalkingModel(Animations):
    def __init__(self, avatar: Avatar, is_alive: bool) -> None:
        super().__init__(avatar.model.glb)
        self._model, self._is_alive = avatar.model, is_alive
        self._turns_eyes = GAZE.keys() <= (avatar.rig.alive or {}).keys()
        shapes = [avatar.model.shapes.get(name) for name in avatar.rig.weights]
        if not any(shape and shape.binds for shape in shapes):
            raise SynfaceError(
                f"the mouth of {avatar.model.name} is painted, and a glTF animation cannot move "
                "that; write a .vrma"
            )
        if is_alive and "head" not in avatar.model.bones:
            warn(f"{avatar.model.name} has no bone named Head, so its head stays still")

    def add_take(self, name: str, take: Take) -> None:
        self.begin(name)
        moves: dict[int, list[tuple[Bind, Doubles]]] = {}
        for control, weights in take.weights.items():
            if shape := self._model.shapes.get(control):
                for bind in shape.binds:
                    shown = (weights > 0.5).astype(float) if shape.is_binary else weights
                    moves.setdefault(bind.mesh, []).append((bind, shown))
        for number, node in enumerate(self.json["nodes"]):
            if node.get("mesh") in moves:
                self.add(number, "weights", take, self._weights(node, moves[node["mesh"]]))
        turns = {"head": take.head} if self._is_alive else {}
        if self._is_alive and self._turns_eyes:
            turns |= {"leftEye": take.eyes, "rightEye": take.eyes}
        for bone in (bone for bone in turns if bone in self._model.bones):
            if "matrix" in (node := self.json["nodes"][self._model.bones[bone]]):
                node.update(split_matrix(node))
                del node["matrix"]
            rotations = turned(self._model, bone, turns[bone])
            self.add(self._model.bones[bone], "rotation", take, rotations)

    def _weights(self, node: Json, moves: list[tuple[Bind, Doubles]]) -> Doubles:
        """A channel sets all of a mesh's targets, so the others keep the weights that they had."""
        mesh = self.json["meshes"][node["mesh"]]
        rows = np.zeros((len(moves[0][1]), target_count(mesh)))
        usual = (node.get("weights") or mesh.get("weights") or [])[: rows.shape[1]]
        rows[:, : len(usual)] = usual
        rows[:, [bind.target for bind, _ in moves]] = 0.0
        for bind, weights in moves:
            rows[:, bind.target] += bind.gain * weights
        return rows
