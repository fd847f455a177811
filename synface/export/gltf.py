"""Adds animations to a binary glTF model. The data that it already held is kept byte for byte."""

import copy
import io
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from synface._support.arrays import Doubles
from synface._support.atomic import replacing
from synface.animation.avatars.avatar import Avatar
from synface.animation.avatars.glb import Glb, Json, write_glb
from synface.animation.avatars.model import Bind, target_count
from synface.animation.avatars.skeleton import Skeleton
from synface.errors import SynfaceError, warn
from synface.export.keyframes import AnimationChannel, FloatSpool, FrameBlock

_FLOAT_COMPONENT_TYPE = 5126  # glTF's code for float32
_FLOAT_BYTES = 4
_ACCESSOR_TYPES = {"weights": "SCALAR", "translation": "VEC3", "rotation": "VEC4"}
_COMPONENT_COUNTS = {"SCALAR": 1, "VEC3": 3, "VEC4": 4}
# The morph targets of one mesh that a rig moves, each with its control's weights, (frames,).
_TargetWeights = list[tuple[Bind, Doubles]]


class AnimatedGlb:
    """A copy of the file `glb`, to which animations are added. Their data goes after its own."""

    def __init__(self, glb: Glb) -> None:
        self.json = copy.deepcopy(glb.json)
        self._other_chunks = glb.rest
        self._binary = tempfile.TemporaryFile()  # noqa: SIM115
        self._binary.write(glb.binary)
        self._accessor_indices: dict[tuple[str, bytes], int] = {}  # by type, bounds and hash
        self._reserve_first_buffer()

    def add_animation(self, name: str, channels: Iterable[AnimationChannel]) -> None:
        """Add an animation, and close its channels' files. A name that is taken gets a number."""
        animations = self.json.setdefault("animations", [])
        taken_names = {animation.get("name") for animation in animations}
        unique_name = name
        number = 2
        while unique_name in taken_names:
            unique_name = f"{name} {number}"
            number += 1
        targets = []
        samplers = []
        for index, channel in enumerate(channels):
            target = {"node": channel.node, "path": channel.path}
            targets.append({"sampler": index, "target": target})
            time_bounds = {"min": [channel.first_time], "max": [channel.last_time]}
            times = self._store(channel.times, "SCALAR", time_bounds)
            values = self._store(channel.values, _ACCESSOR_TYPES[channel.path], bounds={})
            samplers.append({"input": times, "output": values, "interpolation": "LINEAR"})
        animations.append({"name": unique_name, "channels": targets, "samplers": samplers})

    def write(self, path: Path) -> None:
        """Write the file, whole or not at all. Nothing can be added afterwards."""
        self.json["buffers"][0]["byteLength"] = self._binary.seek(0, io.SEEK_END)
        with self._binary, replacing(path) as unfinished, unfinished.open("wb") as out:
            write_glb(out, self.json, self._binary, self._other_chunks)

    def _reserve_first_buffer(self) -> None:
        """Make buffer 0 the file's own binary chunk, since glTF allows no other to be that."""
        buffers = self.json.setdefault("buffers", [])
        if buffers and "uri" not in buffers[0]:
            return
        buffers.insert(0, {})
        for view in self.json.get("bufferViews", ()):
            for reference in (view, *view.get("extensions", {}).values()):
                reference["buffer"] = reference.get("buffer", -1) + 1

    def _store(self, floats: FloatSpool, accessor_type: str, bounds: Json) -> int:
        """Return the index of an accessor for these floats. Meshes that move alike share one."""
        key = (f"{accessor_type}{bounds}", floats.hash.digest())
        if key not in self._accessor_indices:
            accessor = {
                "bufferView": self._append_view(floats),
                "componentType": _FLOAT_COMPONENT_TYPE,
                "count": floats.count // _COMPONENT_COUNTS[accessor_type],
                "type": accessor_type,
            }
            accessors = self.json.setdefault("accessors", [])
            self._accessor_indices[key] = len(accessors)
            accessors.append(accessor | bounds)
        floats.file.close()
        return self._accessor_indices[key]

    def _append_view(self, floats: FloatSpool) -> int:
        """Append the floats to the binary chunk, and return the index of their buffer view."""
        padding = -self._binary.tell() % _FLOAT_BYTES
        self._binary.write(bytes(padding))
        offset = self._binary.tell()
        floats.file.seek(0)
        shutil.copyfileobj(floats.file, self._binary)
        views = self.json.setdefault("bufferViews", [])
        views.append({"buffer": 0, "byteOffset": offset, "byteLength": _FLOAT_BYTES * floats.count})
        return len(views) - 1


class AnimatedAvatar(AnimatedGlb):
    """A copy of an avatar that gains an animation for each recording.

    Args:
        avatar: The 3D model and its rig.
        is_alive: Whether to turn the bones of the head and the eyes too.

    Raises:
        SynfaceError: The mouth has no morph targets and no bone, as when it is a texture.
    """

    def __init__(self, avatar: Avatar, is_alive: bool) -> None:
        super().__init__(avatar.model.glb)
        self._model = avatar.model
        self._skeleton = Skeleton(avatar, is_alive, has_jaw=True)
        shapes = [avatar.model.shapes.get(name) for name in avatar.rig.weights]
        has_morph_targets = any(shape and shape.binds for shape in shapes)
        if not has_morph_targets and "jaw" not in self._skeleton.nodes:
            raise SynfaceError(
                f"the mouth of {avatar.model.name} is painted, and a glTF animation cannot move "
                "that; write a .vrma"
            )
        if is_alive and "head" not in avatar.model.bones:
            warn(f"{avatar.model.name} has no bone named Head, so its head stays still")

    def add_take(self, name: str, controls: list[str], blocks: Iterable[FrameBlock]) -> None:
        """Add the animation `name`, from frames whose weights are those of `controls`."""
        morph_channels = self._make_morph_channels(controls)
        bone_channels = self._make_bone_channels()
        for block in blocks:
            weights_by_mesh = self._weights_by_mesh(controls, block)
            for channel in morph_channels:
                node = self.json["nodes"][channel.node]
                channel.add(block, self._all_target_weights(node, weights_by_mesh[node["mesh"]]))
            if bone_channels:
                poses = [self._skeleton.rotations(frame) for frame in block.frames]
                for bone, channel in bone_channels.items():
                    channel.add(block, np.array([rotations[bone] for rotations in poses]))
        self.add_animation(name, [*morph_channels, *bone_channels.values()])

    def _make_morph_channels(self, controls: list[str]) -> list[AnimationChannel]:
        """Return a channel for each node whose mesh the controls move."""
        shapes = [self._model.shapes[name] for name in controls if name in self._model.shapes]
        meshes = {bind.mesh for shape in shapes for bind in shape.binds}
        return [
            AnimationChannel(index, "weights")
            for index, node in enumerate(self.json["nodes"])
            if node.get("mesh") in meshes
        ]

    def _make_bone_channels(self) -> dict[str, AnimationChannel]:
        """Return a channel for each bone that turns, and prepare its node for being animated."""
        channels = {}
        for bone, index in self._skeleton.nodes.items():
            channels[bone] = AnimationChannel(index, "rotation")
            node = self.json["nodes"][index]
            # glTF cannot animate a matrix, so it becomes a translation, a rotation and a scale.
            if node.pop("matrix", None):
                node.update(self._skeleton.rest[bone])
        return channels

    def _weights_by_mesh(self, controls: list[str], block: FrameBlock) -> dict[int, _TargetWeights]:
        """Group the morph targets that move, with their weights, by their mesh's index."""
        by_mesh: dict[int, _TargetWeights] = {}
        for control, weights in zip(controls, block.weights.T, strict=True):
            if shape := self._model.shapes.get(control):
                shown = (weights > 0.5).astype(float) if shape.is_binary else weights
                for bind in shape.binds:
                    by_mesh.setdefault(bind.mesh, []).append((bind, shown))
        return by_mesh

    def _all_target_weights(self, node: Json, moving: _TargetWeights) -> Doubles:
        """Return the weights of all the morph targets of a node's mesh, (frames, targets).

        A channel must set all of them, so those that do not move keep the model's own weights.
        """
        mesh = self.json["meshes"][node["mesh"]]
        _, first_weights = moving[0]
        rows = np.zeros((len(first_weights), target_count(mesh)))
        defaults = (node.get("weights") or mesh.get("weights") or [])[: rows.shape[1]]
        rows[:, : len(defaults)] = defaults
        rows[:, [bind.target for bind, _ in moving]] = 0.0
        for bind, weights in moving:
            rows[:, bind.target] += bind.gain * weights
        return rows
