"""A Blender add-on that animates a head's shape keys and jaw bone from a recording.

It runs in Blender's own Python, 3.10 or later, which cannot import synface. So it is a single file,
and runs `synface export` as a subprocess. `synface blender` writes a copy of it to install.

In Blender's terms, a mesh has one `Key`, which holds a key block for each of its shapes.
"""

import csv
import json
import math
import os
import shutil
import struct
import subprocess
import tempfile
import textwrap
from pathlib import Path
from typing import Any

import bpy
import mathutils
import numpy

bl_info = {
    "name": "synface lip sync",
    "description": "Animate a head's shape keys from a recording",
    "blender": (3, 4, 0),
    "location": "3D Viewport > Sidebar > synface",
    "category": "Animation",
}
PYTHON = ""  # the path of a Python that has synface; `synface blender` fills it in
_POLL_SECONDS = 0.1
_MAX_ERROR_CHARACTERS = 600
_CHARACTER_PIXELS = 8  # the usual width of one in the sidebar
_JAW_COLUMN = "jawBone:"  # starts the name of the CSV's column for a bone, whose own name follows
_JAW_RADIANS = math.radians(20)  # by which that bone is lowered at a weight of 1
_FLOAT_VECTORS = {"componentType": 5126, "type": "VEC3", "count": 0}  # a glTF accessor with no data
_GLB_HEADERS = struct.Struct("<4s3I4s")  # magic, version, file size; chunk size, chunk type


class ExportJob:
    """Starts `synface export` with the panel's settings, and applies its result to the selection.

    Raises:
        RuntimeError: No head or no sound has been chosen, or synface cannot be found.
    """

    def __init__(self, context: Any) -> None:
        self.scene = context.scene
        objects = selected_character(context)
        meshes = [item.data for item in objects if item.type == "MESH"]
        self.shape_keys = list({mesh.shape_keys for mesh in meshes if mesh.shape_keys})
        self.armatures = [item for item in objects if item.type == "ARMATURE"]
        self.start_frame = self.scene.synface_start
        if not self.shape_keys and not self.armatures:
            raise RuntimeError("Select a head that has shape keys or a jaw bone")
        if not self.scene.synface_sound:
            raise RuntimeError("Choose a sound")
        self.sound_path = bpy.path.abspath(self.scene.synface_sound)
        self.folder = tempfile.TemporaryDirectory()
        self.model_path = Path(self.folder.name, "head.glb")
        self.csv_path = Path(self.folder.name, "keys.csv")
        self.log_path = Path(self.folder.name, "log")
        self.model_path.write_bytes(outline_as_glb(self.shape_keys, self.armatures))
        self.process = self._start(self._command())

    def apply(self) -> tuple[str, str]:
        """Wait for synface, key the shapes, and put the sound on the timeline.

        Returns:
            The type of a report for the user, "INFO" or "WARNING", and its text.

        Raises:
            RuntimeError: synface failed. The text is its error message.
        """
        has_failed = self.process.wait() != 0
        log = self.log_path.read_text("utf-8", "replace")
        log = log.replace(str(self.model_path), "the selected head")
        if has_failed:
            last_error = log.rpartition("error: ")[2].strip()
            raise RuntimeError(last_error[-_MAX_ERROR_CHARACTERS:] or "synface stopped")
        with self.csv_path.open(encoding="utf-8", newline="") as lines:
            names, *rows = csv.reader(lines)
        shape_count = self._key_shapes(names, rows)
        add_sound_strip(self.scene, self.sound_path, self.start_frame)
        workspace = bpy.context.workspace
        if getattr(workspace, "sequencer_scene", True) is None:  # from Blender 5.0 on
            workspace.sequencer_scene = self.scene
        self.scene.frame_end = max(self.scene.frame_end, self.start_frame + len(rows) - 1)
        after_markers = (line.partition("warning: ")[2] for line in log.splitlines())
        warnings = [text for text in after_markers if text]
        summary = f"Keyed {shape_count} shapes over {len(rows)} frames"
        return "WARNING" if warnings else "INFO", ". ".join([summary, *warnings])

    def close(self) -> None:
        """Stop synface if it is still running, and delete the temporary files."""
        self.process.kill()
        self.process.wait()
        self.folder.cleanup()

    def _command(self) -> list[str]:
        scene = self.scene
        fps = scene.render.fps / scene.render.fps_base
        command = [*synface_command(), "export", os.path.abspath(self.sound_path)]
        command += ["--avatar", str(self.model_path), "--fps", str(fps), "-o", str(self.csv_path)]
        if scene.synface_alive:
            command.append("--alive")
        if scene.synface_mouth_shapes:
            command.append(f"--mouth-shapes={scene.synface_mouth_shapes}")
        for flag, path in (("--transcript", scene.synface_script), ("--rig", scene.synface_rig)):
            if path:
                command += [flag, os.path.abspath(bpy.path.abspath(path))]
        return command

    def _start(self, command: list[str]) -> subprocess.Popen[bytes]:
        environment = dict(os.environ, PYTHONIOENCODING="utf-8")
        # These would lead synface's Python to Blender's modules.
        environment.pop("PYTHONHOME", None)
        environment.pop("PYTHONPATH", None)
        with self.log_path.open("wb") as log:
            return subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.folder.name,
                env=environment,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )

    def _key_shapes(self, names: list[str], rows: list[list[str]]) -> int:
        """Key every shape and bone that has a column in the CSV, and return how many there were."""
        shape_count = 0
        columns = list(zip(*rows, strict=True))
        for name, column in zip(names[1:], columns[1:], strict=False):  # the first is the time
            values = [float(value) for value in column]
            if name.startswith(_JAW_COLUMN):
                for armature in self.armatures:
                    if bone := armature.pose.bones.get(name.removeprefix(_JAW_COLUMN)):
                        shape_count += 1
                        key_jaw(bone, self.start_frame, values)
            # synface puts an apostrophe before a name that a spreadsheet would run as a formula.
            unescaped_name = name.removeprefix("'")
            for key in self.shape_keys:
                block = key.key_blocks.get(name) or key.key_blocks.get(unescaped_name)
                if block:
                    shape_count += 1
                    write_keyframes(block, "value", self.start_frame, values)
        return shape_count


def synface_command() -> list[str]:
    """Return the command that runs synface. Raises RuntimeError if it cannot be found."""
    if os.path.isfile(PYTHON):
        return [PYTHON, "-m", "synface"]
    if found := shutil.which("synface"):
        return [found]
    raise RuntimeError("synface has moved. Run `synface blender` and install the add-on again")


def selected_character(context: Any) -> set[Any]:
    """Return the selected objects, the others under the same parent, and their armatures.

    That takes in teeth, a tongue and lashes, which are often meshes of their own.
    """
    objects = set(context.selected_objects)
    for selected in context.selected_objects:
        root = selected.parent if selected.type == "MESH" and selected.parent else selected
        objects |= {root, *root.children_recursive}
    armatures = {item.find_armature() for item in objects if item.type == "MESH"}
    return objects | (armatures - {None})


def outline_as_glb(shape_keys: list[Any], armatures: list[Any]) -> bytes:
    """Return a GLB with what synface needs to find the mouth, and with no geometry.

    It has the names of the bones and the shapes, and the bounds of each mesh and each movement.
    """
    accessors: list[dict[str, Any]] = []

    def bounds_of(vectors: Any) -> dict[str, int]:
        bounds = {"min": vectors.min(axis=0).tolist(), "max": vectors.max(axis=0).tolist()}
        accessors.append(_FLOAT_VECTORS | bounds)
        return {"POSITION": len(accessors) - 1}

    meshes = []
    for key in shape_keys:
        basis, *blocks = key.key_blocks
        targets = [bounds_of(points_of(block) - points_of(block.relative_key)) for block in blocks]
        primitive = {"attributes": bounds_of(points_of(basis)), "targets": targets}
        names = [block.name for block in blocks]
        meshes.append({"primitives": [primitive], "extras": {"targetNames": names}})
    meshes = meshes or [{"primitives": [{}]}]
    nodes: list[dict[str, Any]] = [{"mesh": index} for index in range(len(meshes))]
    nodes += [{"name": bone.name} for armature in armatures for bone in armature.data.bones]
    chunk = json.dumps({"nodes": nodes, "meshes": meshes, "accessors": accessors}).encode()
    file_size = _GLB_HEADERS.size + len(chunk)
    return _GLB_HEADERS.pack(b"glTF", 2, file_size, len(chunk), b"JSON") + chunk


def points_of(block: Any) -> Any:
    """Return a key block's vertices as an array, (vertices, 3). An empty one gives the origin."""
    points = numpy.zeros((len(block.data), 3), numpy.float32)
    block.data.foreach_get("co", points.ravel())
    return points if len(points) else numpy.zeros((1, 3))


def key_jaw(bone: Any, start_frame: int, weights: list[float]) -> None:
    """Lower a pose bone by a weight a frame, about its armature's left-to-right axis."""
    axis = bone.bone.matrix_local.to_3x3().inverted() @ mathutils.Vector((1, 0, 0))
    turns = [mathutils.Quaternion(axis, _JAW_RADIANS * weight) for weight in weights]
    if bone.rotation_mode == "QUATERNION":
        path = "rotation_quaternion"
        rows = turns
    elif bone.rotation_mode == "AXIS_ANGLE":
        path = "rotation_axis_angle"
        rows = [(_JAW_RADIANS * weight, *axis) for weight in weights]
    else:
        path = "rotation_euler"
        rows = [turn.to_euler(bone.rotation_mode) for turn in turns]
    for index, values in enumerate(zip(*rows, strict=True)):
        write_keyframes(bone, path, start_frame, list(values), index)


def write_keyframes(
    owner: Any, path: str, start_frame: int, values: list[float], index: int = -1
) -> None:
    """Give a property one value a frame. Keyframes outside that span stay.

    Args:
        owner: A key block or a pose bone.
        path: The name of its property.
        start_frame: The frame of the first value.
        values: One for each frame.
        index: Which component of the property, or -1 if it is a single number.
    """
    owner.keyframe_insert(path, index=index, frame=start_frame)  # creates the action and the curve
    animation = owner.id_data.animation_data
    if getattr(animation, "action_slot", None):  # from Blender 4.4 on
        curves = animation.action.layers[0].strips[0].channelbag(animation.action_slot).fcurves
    else:
        curves = animation.action.fcurves
    curve = curves.find(owner.path_from_id(path), index=max(index, 0))
    points = curve.keyframe_points
    last = len(values) - 1
    replaced = [point for point in points if start_frame <= point.co.x <= start_frame + last]
    for point in reversed(replaced):
        points.remove(point, fast=True)
    # A frame within a run of equal values needs no keyframe.
    keyed_frames = [
        n
        for n, value in enumerate(values)
        if n in (0, last) or value != values[n - 1] or value != values[n + 1]
    ]
    points.add(len(keyed_frames))
    for point, n in zip(points[-len(keyed_frames) :], keyed_frames, strict=True):
        point.co = (start_frame + n, values[n])
        point.interpolation = "LINEAR"
    curve.update()


def add_sound_strip(scene: Any, path: str, start_frame: int) -> None:
    """Put the sound on a new channel of the sequencer, unless it already starts at that frame."""
    editor = scene.sequence_editor_create()
    strips = editor.strips if hasattr(editor, "strips") else editor.sequences  # the older name
    for strip in strips:
        is_same_sound = strip.type == "SOUND" and bpy.path.abspath(strip.sound.filepath) == path
        if is_same_sound and strip.frame_start == start_frame:
            return
    channel = 1 + max((strip.channel for strip in strips), default=0)
    strips.new_sound(Path(path).name, path, channel, start_frame)


# Blender shows an operator's docstring as its button's tooltip.
class Animate(bpy.types.Operator):
    """Key the selected head's mouth to the sound. Esc cancels"""

    bl_idname = "synface.animate"
    bl_label = "Animate lips"
    bl_options = {"REGISTER", "UNDO"}  # noqa: RUF012
    is_running = False

    @classmethod
    def poll(cls, context: Any) -> bool:
        """Return whether the button is enabled, which it is while no job is running."""
        return not Animate.is_running

    def execute(self, context: Any) -> set[str]:
        """Run a job and wait for it. Blender calls this when a script runs the operator."""
        if not self._start_job(context):
            return {"CANCELLED"}
        return self._finish_job(context)

    def invoke(self, context: Any, event: Any) -> set[str]:
        """Start a job in the background. Blender calls this when the button is pressed."""
        if not self._start_job(context):
            return {"CANCELLED"}
        self.timer = context.window_manager.event_timer_add(_POLL_SECONDS, window=context.window)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Any, event: Any) -> set[str]:
        """Handle an event while the job runs: cancel on Esc, and finish once synface has exited."""
        if event.type == "ESC":
            self.cancel(context)
            self._show_status(context, "INFO", "Cancelled")
            return {"CANCELLED"}
        if self.job.process.poll() is None:
            return {"PASS_THROUGH"}
        return self._finish_job(context)

    def cancel(self, context: Any) -> None:
        """Stop the job if it is still running, and release its files and the timer."""
        Animate.is_running = False
        self.job.close()
        if self.timer:
            context.window_manager.event_timer_remove(self.timer)

    def _start_job(self, context: Any) -> bool:
        """Return whether a job was started. If not, the reason is shown."""
        try:
            self.job = ExportJob(context)
        except (RuntimeError, OSError) as error:
            self._show_status(context, "ERROR", str(error))
            return False
        self.timer = None
        Animate.is_running = True
        context.window_manager.synface_status = "Listening. The first run also compiles."
        return True

    def _finish_job(self, context: Any) -> set[str]:
        try:
            report_type, text = self.job.apply()
            self._show_status(context, report_type, text)
        # A ReferenceError means that an undo removed the head while synface was running.
        except (RuntimeError, OSError, ReferenceError) as error:
            self._show_status(context, "ERROR", str(error))
            return {"CANCELLED"}
        finally:
            self.cancel(context)
        return {"FINISHED"}

    def _show_status(self, context: Any, report_type: str, text: str) -> None:
        """Show a message in the panel and as one of Blender's reports."""
        context.window_manager.synface_status = text
        self.report({report_type}, text)
        if context.screen:
            for area in context.screen.areas:
                area.tag_redraw()


class SYNFACE_PT_panel(bpy.types.Panel):
    """The synface tab of the 3D viewport's sidebar."""

    bl_label = "synface"
    bl_category = "synface"
    bl_space_type = "VIEW_3D"
    bl_region_type = "UI"

    def draw(self, context: Any) -> None:
        """Lay out the settings, the button and the last status."""
        for name in SETTINGS:
            self.layout.prop(context.scene, name)
        self.layout.operator(Animate.bl_idname, icon="SOUND")
        status_column = self.layout.column(align=True)
        line_length = context.region.width // _CHARACTER_PIXELS
        for line in textwrap.wrap(context.window_manager.synface_status, line_length):
            status_column.label(text=line)


def path_property(name: str, description: str = "") -> Any:
    """Return a property for a file's path, which may be relative to the blend file."""
    # From Blender 4.5 on, a property must declare that it takes such paths.
    options = {"PATH_SUPPORTS_BLEND_RELATIVE"} if bpy.app.version >= (4, 5) else set()
    return bpy.props.StringProperty(
        name=name, description=description, subtype="FILE_PATH", options=options
    )


SETTINGS = {
    "synface_sound": path_property("Sound"),
    "synface_script": path_property("Script", "Optional: what is said, as text or SRT"),
    "synface_rig": path_property("Rig", "Only for shapes that synface does not know"),
    "synface_mouth_shapes": bpy.props.StringProperty(
        name="Mouth shapes", description="Optional: a set such as arkit or visemes, or one shape"
    ),
    "synface_start": bpy.props.IntProperty(name="Start frame", default=1),
    "synface_alive": bpy.props.BoolProperty(name="Blinks, gaze and brows"),
}


def register() -> None:
    """Add the settings, the operator and the panel. Blender calls this to enable the add-on."""
    for name, setting in SETTINGS.items():
        setattr(bpy.types.Scene, name, setting)
    bpy.types.WindowManager.synface_status = bpy.props.StringProperty()
    bpy.utils.register_class(Animate)
    bpy.utils.register_class(SYNFACE_PT_panel)


def unregister() -> None:
    """Remove all that `register` added."""
    bpy.utils.unregister_class(SYNFACE_PT_panel)
    bpy.utils.unregister_class(Animate)
    del bpy.types.WindowManager.synface_status
    for name in SETTINGS:
        delattr(bpy.types.Scene, name)
