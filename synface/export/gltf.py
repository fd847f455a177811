"""A model with animations added. All that it held stays as it was, byte for byte."""

import copy
import io
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from synface._support.arrays import Doubles
from synface._support.atomic import replacing
from synface.animation.avatars.glb import Glb, Json, write_glb
from synface.animation.avatars.model import Bind, target_count
from synface.animation.avatars.mouth import Avatar
from synface.animation.avatars.skeleton import Skeleton
from synface.errors import SynfaceError, warn
from synface.export.keys import Block, Channel, Floats32File

_FLOAT = 5126
_TYPES = {"weights": "SCALAR", "translation": "VEC3", "rotation": "VEC4"}
_COMPONENTS = {"SCALAR": 1, "VEC3": 3, "VEC4": 4}


class Animations:
    """Adds animations to a glTF document, and their data to the end of its own."""

    def __init__(self, glb: Glb) -> None:
        self.json = copy.deepcopy(glb.json)
        self._rest = glb.rest
        self._binary = tempfile.TemporaryFile()  # noqa: SIM115
        self._binary.write(glb.binary)
        self._accessors: dict[tuple[str, bytes], int] = {}
        buffers = self.json.setdefault("buffers", [])
        if not buffers or "uri" in buffers[0]:  # only the first can be the file's own
            buffers.insert(0, {})
            for view in self.json.get("bufferViews", ()):
                for part in (view, *view.get("extensions", {}).values()):
                    part["buffer"] = part.get("buffer", -1) + 1

    def add(self, wanted_name: str, channels: Iterable[Channel]) -> None:
        """Add one animation. If its name is taken, a number follows that."""
        animations = self.json.setdefault("animations", [])
        taken = {animation.get("name") for animation in animations}
        name = wanted_name
        for number in range(2, len(taken) + 2):
            name = f"{wanted_name} {number}" if name in taken else name
        targets, samplers = [], []
        for number, channel in enumerate(channels):
            targets.append(
                {"sampler": number, "target": {"node": channel.node, "path": channel.path}}
            )
            bounds = {"min": [channel.first_time], "max": [channel.last_time]}
            times = self._store(channel.times, "SCALAR", bounds)
            values = self._store(channel.values, _TYPES[channel.path], {})
            samplers.append({"input": times, "output": values, "interpolation": "LINEAR"})
        animations.append({"name": name, "channels": targets, "samplers": samplers})

    def write(self, path: Path) -> None:
        """Write the file, whole or not at all. Nothing can be added afterwards."""
        self.json["buffers"][0]["byteLength"] = self._binary.seek(0, io.SEEK_END)
        with self._binary, replacing(path) as partial, partial.open("wb") as out:
            write_glb(out, self.json, self._binary, self._rest)

    def _store(self, floats: Floats32File, kind: str, bounds: Json) -> int:
        """Return the number of an accessor for these floats. Meshes that move alike share one."""
        key = f"{kind}{bounds}", floats.hash.digest()
        if key not in self._accessors:
            views = self.json.setdefault("bufferViews", [])
            accessors = self.json.setdefault("accessors", [])
            self._binary.write(bytes(-self._binary.tell() % 4))
            view = {"buffer": 0, "byteOffset": self._binary.tell(), "byteLength": 4 * floats.count}
            floats.file.seek(0)
            shutil.copyfileobj(floats.file, self._binary)
            count = floats.count // _COMPONENTS[kind]
            accessor = {"bufferView": len(views), "componentType": _FLOAT, "count": count}
            self._accessors[key] = len(accessors)
            views.append(view)
            accessors.append(accessor | {"type": kind} | bounds)
        floats.file.close()
        return self._accessors[key]


class TalkingModel(Animations):
    """An avatar that gains an animation for each recording."""

    def __init__(self, avatar: Avatar, is_alive: bool) -> None:
        super().__init__(avatar.model.glb)
        self._model = avatar.model
        self._skeleton = Skeleton(avatar) if is_alive else None
        shapes = [avatar.model.shapes.get(name) for name in avatar.rig.weights]
        if not any(shape and shape.binds for shape in shapes):
            raise SynfaceError(
                f"the mouth of {avatar.model.name} is painted, and a glTF animation cannot move "
                "that; write a .vrma"
            )
        if is_alive and "head" not in avatar.model.bones:
            warn(f"{avatar.model.name} has no bone named Head, so its head stays still")

    def add_take(self, name: str, controls: list[str], blocks: Iterable[Block]) -> None:
        """Add an animation of frames whose weights are those of `controls`."""
        nodes, skeleton = self.json["nodes"], self._skeleton
        shapes = [self._model.shapes[name] for name in controls if name in self._model.shapes]
        meshes = {bind.mesh for shape in shapes for bind in shape.binds}
        morphs = [
            Channel(n, "weights") for n, node in enumerate(nodes) if node.get("mesh") in meshes
        ]
        bones = {}
        for bone, number in skeleton.nodes.items() if skeleton else ():
            bones[bone] = Channel(number, "rotation")
            if skeleton and nodes[number].pop("matrix", None):  # a matrix cannot be animated
                nodes[number].update(skeleton.rest[bone])
        for block in blocks:
            moves = self._moves(controls, block)
            for channel in morphs:
                node = nodes[channel.node]
                channel.add(block, self._weights(node, moves[node["mesh"]]))
            rotations = [skeleton.rotations(frame) for frame in block.frames] if skeleton else []
            for bone, channel in bones.items():
                channel.add(block, np.array([turns[bone] for turns in rotations]))
        self.add(name, [*morphs, *bones.values()])

    def _moves(self, controls: list[str], block: Block) -> dict[int, list[tuple[Bind, Doubles]]]:
        """For each mesh, the morph targets that move and their weights."""
        moves: dict[int, list[tuple[Bind, Doubles]]] = {}
        for control, weights in zip(controls, block.weights.T, strict=True):
            if shape := self._model.shapes.get(control):
                shown = (weights > 0.5).astype(float) if shape.is_binary else weights
                for bind in shape.binds:
                    moves.setdefault(bind.mesh, []).append((bind, shown))
        return moves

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
