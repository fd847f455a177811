"""Small heads for the tests: a flat face, with a dark mouth that some of its shapes open."""

import io
import json
import re

import numpy as np
from PIL import Image

from synface.animation.lips.rigs import load_rig
from tools.assets.glb_builder import Builder

ARKIT = [*load_rig("arkit").names, "eyeBlinkLeft", "eyeBlinkRight", "browInnerUp"]
VISEMES = load_rig("readyplayerme").names
VOWELS = ["Fcl_MTH_A", "Fcl_MTH_I", "Fcl_MTH_U", "Fcl_MTH_E", "Fcl_MTH_O", "Fcl_EYE_Close"]
_OPENS = re.compile(r"(?i)(jawopen|aa|_a|_e|_o|oh|mouthopen|maul|あ)$")
_LIMBS = "UpperLeg LowerLeg Foot UpperArm LowerArm Hand".split()
_PRESETS = {0: "a i u e o blink".split(), 1: "aa ih ou ee oh blink".split()}


def head(names=ARKIT, vrm=None, scale=1.0, teeth=(), change=None, opens=None, jaw=None):
    """A VRM binds its first six shapes to the vowels and the blink.

    `opens` says how far some shapes open the mouth, and `jaw` names a bone that carries a chin.
    """
    glb, facing = Builder(), np.array([-1, 1, -1] if vrm == 0 else [1, 1, 1])
    bones = {"hips": glb.node("Hips", scale=[scale] * 3)}
    bones["spine"] = glb.node("Spine", bones["hips"], translation=[0, 1.2, 0])
    bones["head"] = glb.node("mixamorig:Head", bones["spine"], translation=[0, 0.3, 0])
    for side in ("left", "right"):
        bones[f"{side}Eye"] = glb.node(f"{side}Eye", bones["head"], translation=[0, 0.1, 0])
        bones |= {side + limb: glb.node(side + limb, bones["hips"]) for limb in _LIMBS}

    def plate(name, half, low, high, z, colour, shapes=(), bone="head"):
        points = np.array([[-half, low, z], [half, low, z], [half, high, z], [-half, high, z]])
        drop = np.outer([1, 1, 0, 0], [0, -0.06, 0])
        amounts = {n: bool(_OPENS.search(n)) - (n == "mouthClose") for n in shapes} | (opens or {})
        moves = {n: drop * amounts[n] for n in shapes}
        mesh = glb.mesh(points * facing, [[0, 1, 2, 3]], colour, moves)
        return glb.node(name, bones[bone], mesh=mesh)

    mouth = plate("Mouth", 0.04, 0.038, 0.04, 0.01, (20, 0, 0), names)
    plate("Face", 0.09, -0.04, 0.2, 0, (230, 180, 150))
    if teeth:
        plate("Teeth", 0.01, 0.038, 0.04, 0.005, (255, 255, 255), teeth)
    if jaw:
        bones["jaw"] = glb.node(jaw, bones["head"], translation=[0, 0.04, -0.1 * facing[2]])
        plate("Chin", 0.04, -0.03, 0, 0.15, (0, 0, 200), bone="jaw")
    if vrm is not None:
        presets = dict(zip(_PRESETS[vrm], range(len(names)), strict=False))
        name, extension = (_vrm_1 if vrm else _vrm_0)(presets, bones, mouth)
        glb.json |= {"extensionsUsed": [name], "extensions": {name: extension}}
    if change:
        change(glb.json)
    return bytes(glb)


def _vrm_0(presets, bones, _):
    groups = [
        {"name": p.upper(), "presetName": p, "binds": [{"mesh": 0, "index": n, "weight": 100}]}
        for p, n in presets.items()
    ]
    return "VRM", {
        "meta": {"title": "test"},
        "humanoid": {"humanBones": [{"bone": b, "node": n} for b, n in bones.items()]},
        "blendShapeMaster": {"blendShapeGroups": groups},
    }


def _vrm_1(presets, bones, mouth):
    binds = {p: [{"node": mouth, "index": n, "weight": 1}] for p, n in presets.items()}
    return "VRMC_vrm", {
        "specVersion": "1.0",
        "meta": {
            "name": "test",
            "authors": ["test"],
            "licenseUrl": "https://vrm.dev/licenses/1.0/",
        },
        "humanoid": {"humanBones": {bone: {"node": n} for bone, n in bones.items()}},
        "expressions": {"preset": {p: {"morphTargetBinds": b} for p, b in binds.items()}},
    }


def with_eye_ranges(document):
    """Give a VRM eyes of limited range. Up and down are alike, since three-vrm swaps those two."""
    ranges = {"HorizontalInner": 20, "HorizontalOuter": 30, "VerticalUp": 10, "VerticalDown": 10}
    extensions = document["extensions"]
    if "VRM" in extensions:
        maps = {f"lookAt{k}": {"xRange": 90, "yRange": v} for k, v in ranges.items()}
        extensions["VRM"]["firstPerson"] = {"lookAtTypeName": "Bone", **maps}
    else:
        maps = {f"rangeMap{k}": {"inputMaxValue": 90, "outputScale": v} for k, v in ranges.items()}
        extensions["VRMC_vrm"]["lookAt"] = {"type": "bone", **maps}


def with_happy(**overrides):
    """Return a change that makes a VRM 1's seventh shape its expression `happy`."""

    def change(document):
        presets = document["extensions"]["VRMC_vrm"]["expressions"]["preset"]
        bind = presets["aa"]["morphTargetBinds"][0] | {"index": 6}
        presets["happy"] = {"morphTargetBinds": [bind], **overrides}

    return change


def with_binary_vowels(document):
    for expression in document["extensions"]["VRMC_vrm"]["expressions"]["preset"].values():
        expression["isBinary"] = True


def with_names_on_accessors(document):
    mesh = document["meshes"][0]
    names = mesh.pop("extras")["targetNames"]
    for name, target in zip(names, mesh["primitives"][0]["targets"], strict=True):
        document["accessors"][target["POSITION"]]["name"] = name


def saved(path, *arguments, **options):
    path.write_bytes(head(*arguments, **options))
    return path


def document(data):
    """A GLB's JSON, and its binary chunk."""
    end = 20 + int.from_bytes(data[12:16], "little")
    return json.loads(data[20:end]), data[end + 8 :]


def screenshot(target):
    return np.array(Image.open(io.BytesIO(target.screenshot(omit_background=True))).convert("RGBA"))


def dark_share(target):
    """Of a test head's face on the screen, the share that is its open mouth."""
    red, green, blue, alpha = screenshot(target).astype(int).transpose(2, 0, 1)
    dark, skin = (red < 120) & (green <= red) & (blue <= red), (red > 150) & (red > blue + 30)
    return (dark & (alpha == 255)).sum() / max(skin.sum(), 1)
