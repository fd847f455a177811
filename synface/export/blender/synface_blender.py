"""Blender's add-on: shape keys from a recording. `synface blender` writes it out for installing."""

import csv
import json
import os
import shutil
import struct
import subprocess
import tempfile
import textwrap
from pathlib import Path
from typing import Any

import bpy

bl_info = {
    "name": "synface lip sync",
    "description": "Animate a head's shape keys from a recording",
    "blender": (3, 4, 0),
    "location": "3D Viewport > Sidebar > synface",
    "category": "Animation",
}
PYTHON = ""  # that has synface; `synface blender` fills it in


class Job:
    """One run of synface, and what it is to be applied to."""

    def __init__(self, context: Any) -> None:
        scene = self.scene = context.scene
        self.keys, self.start = shape_keys(context), scene.synface_start
        if not self.keys:
            raise RuntimeError("Select a head that has shape keys")
        if not scene.synface_sound:
            raise RuntimeError("Choose a sound")
        self.sound, self.folder = (
            bpy.path.abspath(scene.synface_sound),
            tempfile.TemporaryDirectory(),
        )
        (model := Path(self.folder.name, "head.glb")).write_bytes(names_as_glb(self.keys))
        self.table, self.log = model.with_name("keys.csv"), model.with_name("log")
        fps = scene.render.fps / scene.render.fps_base
        command = [*program(), "export", os.path.abspath(self.sound), "--avatar", str(model)]
        command += ["--fps", str(fps), "-o", str(self.table), *["--alive"] * scene.synface_alive]
        for flag, path in ("--transcript", scene.synface_script), ("--rig", scene.synface_rig):
            command += [flag, os.path.abspath(bpy.path.abspath(path))] if path else []
        own = {k: v for k, v in os.environ.items() if k not in ("PYTHONHOME", "PYTHONPATH")}
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=self.folder.name,
                env=own | {"PYTHONIOENCODING": "utf-8"},
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )  # fmt: skip

    def apply(self) -> tuple[str, str]:
        """Returns the kind of report, and its text."""
        has_failed = self.process.wait() != 0
        said = self.log.read_text("utf-8", "replace")
        said = said.replace(str(self.table.with_name("head.glb")), "the selected head")
        if has_failed:
            raise RuntimeError(said.rpartition("error: ")[2].strip()[-600:] or "synface stopped")
        with self.table.open(encoding="utf-8", newline="") as lines:
            names, *rows = csv.reader(lines)
        moved = 0
        for name, values in zip(names, zip(*rows, strict=True), strict=False):
            for key in self.keys:
                if block := key.key_blocks.get(name) or key.key_blocks.get(name.removeprefix("'")):
                    moved += 1
                    write_keys(key, block, self.start, list(map(float, values)))
        add_sound(self.scene, self.sound, self.start)
        workspace = bpy.context.workspace
        if getattr(workspace, "sequencer_scene", True) is None:  # from Blender 5.0 on
            workspace.sequencer_scene = self.scene
        self.scene.frame_end = max(self.scene.frame_end, self.start + len(rows) - 1)
        warnings = [line.partition("warning: ")[2] for line in said.splitlines()]
        done = f"Keyed {moved} shapes over {len(rows)} frames"
        return "WARNING" if any(warnings) else "INFO", ". ".join(filter(None, [done, *warnings]))

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self.folder.cleanup()


def program() -> list[str]:
    if os.path.isfile(PYTHON):
        return [PYTHON, "-m", "synface"]
    if found := shutil.which("synface"):
        return [found]
    raise RuntimeError("synface has moved. Run `synface blender` and install the add-on again")


def shape_keys(context: Any) -> list[Any]:
    """Of what is selected, and of the teeth, tongue and lashes under the same parent."""
    family = set(context.selected_objects)
    for member in context.selected_objects:
        family |= set(
            (
                member.parent if member.type == "MESH" and member.parent else member
            ).children_recursive
        )
    return list({m.data.shape_keys for m in family if m.type == "MESH" and m.data.shape_keys})


def names_as_glb(keys: list[Any]) -> bytes:
    """synface finds a mouth by its shapes' names, so the model needs nothing else."""
    names = sorted({block.name for key in keys for block in key.key_blocks[1:]})
    mesh = {"primitives": [{"targets": [{}] * len(names)}], "extras": {"targetNames": names}}
    text = json.dumps({"nodes": [{"mesh": 0}], "meshes": [mesh]}).encode()
    return struct.pack("<4s3I4s", b"glTF", 2, 20 + len(text), len(text), b"JSON") + text


def write_keys(key: Any, block: Any, start: int, values: list[float]) -> None:
    """Keys before and after the sound stay."""
    block.keyframe_insert("value", frame=start)
    data = key.animation_data
    if getattr(data, "action_slot", None):  # from Blender 4.4 on
        curves = data.action.layers[0].strips[0].channelbag(data.action_slot).fcurves
    else:
        curves = data.action.fcurves
    curve, last = curves.find(block.path_from_id("value")), len(values) - 1
    points = curve.keyframe_points
    for point in reversed([p for p in points if start <= p.co.x <= start + last]):
        points.remove(point, fast=True)
    needed = [
        n for n, v in enumerate(values) if n in (0, last) or not values[n - 1] == v == values[n + 1]
    ]
    points.add(len(needed))
    for point, n in zip(points[-len(needed) :], needed, strict=True):
        point.co, point.interpolation = (start + n, values[n]), "LINEAR"
    curve.update()


def add_sound(scene: Any, path: str, start: int) -> None:
    editor = scene.sequence_editor_create()
    strips = editor.strips if hasattr(editor, "strips") else editor.sequences
    for strip in strips:
        is_same = strip.type == "SOUND" and bpy.path.abspath(strip.sound.filepath) == path
        if is_same and strip.frame_start == start:
            return
    channel = 1 + max((strip.channel for strip in strips), default=0)
    strips.new_sound(Path(path).name, path, channel, start)


class Animate(bpy.types.Operator):
    """Key the selected head's mouth to the sound. Esc cancels"""

    bl_idname, bl_label, bl_options = "synface.animate", "Animate lips", {"REGISTER", "UNDO"}
    is_running = False

    @classmethod
    def poll(cls, context: Any) -> bool:
        return not Animate.is_running

    def execute(self, context: Any) -> set[str]:
        """From a script, it waits."""
        return self._end(context) if self._begin(context) else {"CANCELLED"}

    def invoke(self, context: Any, event: Any) -> set[str]:
        if not self._begin(context):
            return {"CANCELLED"}
        self.timer = context.window_manager.event_timer_add(0.1, window=context.window)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Any, event: Any) -> set[str]:
        if event.type == "ESC":
            self.cancel(context)
            return self._say(context, "INFO", "Cancelled")
        return {"PASS_THROUGH"} if self.job.process.poll() is None else self._end(context)

    def cancel(self, context: Any) -> None:
        Animate.is_running = False
        self.job.close()
        if self.timer:
            context.window_manager.event_timer_remove(self.timer)

    def _begin(self, context: Any) -> bool:
        try:
            self.job, self.timer = Job(context), None
        except (RuntimeError, OSError) as error:
            self._say(context, "ERROR", str(error))
            return False
        Animate.is_running = True
        context.window_manager.synface_status = "Listening. The first run also compiles."
        return True

    def _end(self, context: Any) -> set[str]:
        try:
            self._say(context, *self.job.apply())
        except (RuntimeError, OSError, ReferenceError) as error:  # the last: an undo meanwhile
            return self._say(context, "ERROR", str(error))
        finally:
            self.cancel(context)
        return {"FINISHED"}

    def _say(self, context: Any, kind: str, text: str) -> set[str]:
        context.window_manager.synface_status = text
        self.report({kind}, text)
        for area in context.screen.areas if context.screen else ():
            area.tag_redraw()
        return {"CANCELLED"}


class SYNFACE_PT_panel(bpy.types.Panel):
    bl_label = bl_category = "synface"
    bl_space_type, bl_region_type = "VIEW_3D", "UI"

    def draw(self, context: Any) -> None:
        for name in SETTINGS:
            self.layout.prop(context.scene, name)
        self.layout.operator(Animate.bl_idname, icon="SOUND")
        lines = self.layout.column(align=True)
        for line in textwrap.wrap(context.window_manager.synface_status, context.region.width // 8):
            lines.label(text=line)


def path_property(name: str, description: str = "") -> Any:
    """From Blender 4.5 on, a path may start at the blend file only if its property says so."""
    options = {"PATH_SUPPORTS_BLEND_RELATIVE"} if bpy.app.version >= (4, 5) else set()
    return bpy.props.StringProperty(
        name=name, description=description, subtype="FILE_PATH", options=options
    )


SETTINGS = {
    "synface_sound": path_property("Sound"),
    "synface_script": path_property("Script", "Optional: what is said, as text or SRT"),
    "synface_rig": path_property("Rig", "Only for shapes that synface does not know"),
    "synface_start": bpy.props.IntProperty(name="Start frame", default=1),
    "synface_alive": bpy.props.BoolProperty(name="Blinks, gaze and brows"),
}


def register() -> None:
    for name, setting in SETTINGS.items():
        setattr(bpy.types.Scene, name, setting)
    bpy.types.WindowManager.synface_status = bpy.props.StringProperty()
    bpy.utils.register_class(Animate)
    bpy.utils.register_class(SYNFACE_PT_panel)


def unregister() -> None:
    bpy.utils.unregister_class(SYNFACE_PT_panel)
    bpy.utils.unregister_class(Animate)
    del bpy.types.WindowManager.synface_status
    for name in SETTINGS:
        delattr(bpy.types.Scene, name)
