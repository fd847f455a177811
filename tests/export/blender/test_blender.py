"""The add-on and an animated GLB, in a real Blender with no window: tools/blender.sh."""

import json
import os
import shutil
import subprocess

import numpy as np
import pytest
import soundfile

import synface
from synface._support.bundled import DEMO, DEMO_SCRIPT
from tests.heads import ARKIT, VISEMES, VOWELS, saved

_START = """
import bpy, json, numpy, os
numpy.bool = bool  # Debian's importer is older than its NumPy
bpy.ops.wm.read_factory_settings(use_empty=True)
scene = bpy.context.scene
def played(mesh, shape, frames):
    block = bpy.data.objects[mesh].data.shape_keys.key_blocks[shape]
    return [scene.frame_set(frame) or block.value for frame in frames]
def tell(**facts):
    print("FACTS", json.dumps(facts))
"""
_ADD_ON = """
bpy.ops.preferences.addon_install(filepath=os.path.abspath("synface_blender.py"))
bpy.ops.preferences.addon_enable(module="synface_blender")
def press(**settings):
    for name, value in settings.items():
        setattr(scene, "synface_" + name, value)
    try:
        bpy.ops.synface.animate()
    except RuntimeError as error:
        return str(error)
errors = [press(sound="talk ñ.flac")]
for model in ("bare.glb", "head.glb"):
    bpy.ops.import_scene.gltf(filepath=model)
    bpy.ops.object.select_all(action="DESELECT")
    bpy.data.objects["Mouth"].select_set(True)
    if model == "bare.glb":
        errors.append(press())
        for thing in list(bpy.data.objects):
            bpy.data.objects.remove(thing)
scene.render.fps, scene.render.fps_base = 30, 1.001
errors += [press(sound="head.glb"), press(sound="talk ñ.flac", script="talk.txt", start=400)]
errors += [press(script="", start=11), press()]
editor = scene.sequence_editor
strips = editor.strips if hasattr(editor, "strips") else editor.sequences
tell(
    errors=errors, end=scene.frame_end,
    strips=sorted(strip.frame_start for strip in strips),
    jaws=[played(mesh, "jawOpen", range(11, 311)) for mesh in ("Mouth", "Teeth")],
    later=max(played("Mouth", "jawOpen", range(400, 600))),
)
"""
_JAW = """
bpy.ops.preferences.addon_install(filepath=os.path.abspath("synface_blender.py"))
bpy.ops.preferences.addon_enable(module="synface_blender")
scene.render.fps, scene.synface_start, scene.synface_sound = 30, 0, "talk.flac"
bpy.ops.import_scene.gltf(filepath="weak.glb")
bpy.ops.synface.animate()
visemes = max(played("Mouth", "viseme_aa", range(300)))
bpy.ops.object.select_all(action="DESELECT")
bpy.ops.object.armature_add(enter_editmode=True)
rig = bpy.context.object
bone = rig.data.edit_bones[0]
bone.name, bone.tail, bone.roll = "CC_Base_JawRoot", (0, -1, 0), 1
bpy.ops.object.mode_set(mode="OBJECT")
jaw, chins = rig.pose.bones[0], []
for jaw.rotation_mode in ("QUATERNION", "XYZ", "AXIS_ANGLE"):
    bpy.ops.synface.animate()
    chins.append([scene.frame_set(frame) or jaw.tail.z for frame in range(300)])
tell(visemes=visemes, chins=chins)
"""
_IMPORT = """
scene.render.fps = 30
bpy.ops.import_scene.gltf(filepath="talking.glb")
head, turns = bpy.data.objects["mixamorig:Head"], []
for frame in range(300):
    scene.frame_set(frame)
    turns.append(head.matrix_world.to_euler().z)
tell(vowel=played("Mouth", "Fcl_MTH_A", range(300)), turns=turns)
"""


def blender(folder, script):
    (folder / "script.py").write_text(_START + script, "utf-8")
    # Debian's Blender takes its Python from the PATH.
    own = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "PWD"), str(folder)) | {"PATH": "/usr/bin:/bin"}
    command = (
        shutil.which("blender"),
        "-b",
        "-noaudio",
        "--python-exit-code",
        "1",
        "-P",
        "script.py",
    )
    done = subprocess.run(
        command, cwd=folder, env=os.environ | own, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.partition("FACTS")[2].splitlines()[0])


def wanted(rig, fps, name, **options):
    frames = synface.animate(*soundfile.read(DEMO), rig, fps, None, **options)
    return np.array([frame.weights[name] for frame in frames[:300]])


def test_the_add_on_keys_the_head_and_its_teeth(command, tmp_path):
    assert command("blender", "-o", tmp_path)[0] == 0
    saved(tmp_path / "head.glb", teeth=["jawOpen"]), saved(tmp_path / "bare.glb", ["happy"])
    shutil.copy(DEMO, tmp_path / "talk ñ.flac")
    shutil.copy(DEMO_SCRIPT, tmp_path / "talk.txt")
    facts = blender(tmp_path, _ADD_ON)
    nothing, no_mouth, no_sound, *others = facts["errors"]
    assert "Select a head" in nothing and "found no mouth in the selected head" in no_mouth
    assert "head.glb" in no_sound and others == [None] * 3
    assert facts["strips"] == [11, 400] and facts["end"] > 700 and facts["later"] > 0.3
    for jaw in facts["jaws"]:
        assert jaw == pytest.approx(wanted("arkit", 30 / 1.001, "jawOpen"), abs=0.002)


def test_the_add_on_judges_shapes_and_lowers_a_jaw_bone(command, tmp_path):
    assert command("blender", "-o", tmp_path)[0] == 0
    saved(tmp_path / "weak.glb", ARKIT + VISEMES, opens={"jawOpen": 0.02, "mouthClose": 0})
    shutil.copy(DEMO, tmp_path / "talk.flac")
    facts = blender(tmp_path, _JAW)
    gap = (wanted("arkit", 30, "jawOpen") - wanted("arkit", 30, "mouthClose")) / 0.65
    assert facts["visemes"] > 0.4
    for chin in facts["chins"]:
        assert chin == pytest.approx(-np.sin(np.radians(20) * gap), abs=0.002)


def test_an_exported_glb_plays(command, tmp_path):
    options = "--avatar", saved(tmp_path / "head.glb", VOWELS), "--alive"
    assert command("export", DEMO, *options, "-o", tmp_path / "talking.glb")[0] == 0
    facts = blender(tmp_path, _IMPORT)
    assert facts["vowel"] == pytest.approx(wanted("vrm0", 30, "A"), abs=0.03)
    turns = np.radians(30) * wanted("pose", 30, "headYaw", alive=True)
    assert facts["turns"] == pytest.approx(turns, abs=0.015)
