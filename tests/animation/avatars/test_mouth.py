import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synface._support.bundled import DEMO
from synface.animation.avatars import glb
from synface.animation.avatars.avatar import load_avatar, make_avatar
from synface.animation.avatars.model import read_model
from synface.animation.lips.rigs import load_rig
from synface.errors import SynfaceError
from tests.heads import (
    ARKIT,
    VISEMES,
    VOWELS,
    head,
    saved,
    with_binary_vowels,
    with_happy,
    with_names_on_accessors,
)

OCULUS = load_rig("oculus").names
CC3 = "Open Explosive Dental_Lip Tight-O Tight Wide Affricate Lip_Open".split()
NAMINGS = [
    (ARKIT, "ARKit's mouth shapes, blinks", "jawOpen"),
    ([f"blendShape1.{n.replace('Left', '_L').replace('Right', '_R')}" for n in ARKIT],
     "ARKit's mouth shapes, blinks", "blendShape1.mouthSmile_L"),
    ([name.upper() for name in ARKIT], "ARKit's", "JAWOPEN"),
    (VISEMES, "the 15 visemes", "viseme_U"),
    ([f"vrc.v_{name.lower()}" for name in OCULUS], "VRChat's visemes", "vrc.v_pp"),
    (VOWELS, "five vowels, blinks", "Fcl_MTH_O"),
    ([f"Face.M_F00_000_00_{name}" for name in VOWELS], "five", "Face.M_F00_000_00_Fcl_MTH_A"),
    (["あ", "い", "う", "え", "お", "まばたき"], "five vowels, blinks", "う"),
    (["V_Open", "V_Explosive", "V_Tight_O"], "Character Creator's", "V_Tight_O"),
    (["eCTRLvAA", "eCTRLvM", "eCTRLvOW"], "Daz's", "eCTRLvM"),
    (["h_expressions.AE_AA_h", "h_expressions.MPB_Up_h", "h_teeth.t_MPB_h"],
     "Autodesk", "h_teeth.t_MPB_h"),
    (["smile", "MouthOpen"], "an open mouth", "MouthOpen"),
    (["MouthFlap"], "an open mouth", "MouthFlap"),
    (CC3, "Character Creator's", "Tight-O"),
    (["Ah", "Oh", "B_M_P", "F_V", "W_OO", "EE"], "Character Creator's direct", "EE"),
    (list("ABCDEFGHX"), "Rhubarb's", "H"),
    ([f"mouth_{letter}" for letter in "ABCDEF"], "Rhubarb's", "mouth_F"),
    ("AI E O U MBP FV L WQ etc rest".split(), "Preston Blair's", "WQ"),
    (["sil_00", "aa_02", "w_uw_07", "p_b_m_21"], "Azure's", "w_uw_07"),
    ([f"viseme_{number}" for number in range(22)], "Azure's", "viseme_18"),
    (["Ah", "Ch", "U", "E", "Oh", "Blink"], "five vowels, blinks", "Ch"),
    (["あ", "い", "う", "お"], "five vowels", "い"),
]  # fmt: skip
# Models whose shapes must be judged by what they do, and a control of the set that should win.
CHOICES = [
    (head(ARKIT + VISEMES), "jawOpen"),
    (head(ARKIT + VISEMES, opens={"jawOpen": 0.02, "mouthClose": 0}), "viseme_aa"),
    (head(ARKIT, opens={"jawOpen": 0.02}, jaw="Jaw"), "jawBone"),
    (head(ARKIT, jaw="Jaw"), "mouthClose"),
    (head([], jaw="mixamorig:Jaw"), "jawBone"),
    (head([*CC3, "Jaw_Open"], opens={"Open": 1}, jaw="CC_Base_JawRoot"), "jawBone"),
    (head(CC3 + ARKIT, opens={"Open": 0.3}), "mouthPucker"),
    (head(VISEMES, change=with_names_on_accessors), "viseme_PP"),
    (head(VOWELS, 1, change=with_binary_vowels), "aa"),
]


@pytest.mark.parametrize(("names", "says", "moved"), NAMINGS)
def test_the_names_in_the_field(names, says, moved):
    avatar = make_avatar(read_model(head(names, opens=dict.fromkeys(names, 1)), "head"))
    assert says in avatar.found and moved in avatar.rig.weights


@pytest.mark.parametrize(("data", "moved"), CHOICES, ids=range(len(CHOICES)))
def test_the_set_that_opens_the_mouth_wins(data, moved):
    weights = make_avatar(read_model(data, "head")).rig.weights
    assert moved in weights and ("jawBone" in weights) == (moved == "jawBone")


def test_the_user_can_choose_another_set_or_one_shape():
    model = read_model(head([*ARKIT, *VISEMES, "Maul"]), "head")
    assert "viseme_aa" in make_avatar(model, mouth_shapes="visemes").rig.weights
    assert list(make_avatar(model, mouth_shapes="Maul").rig.weights) == ["Maul"]
    with pytest.raises(SynfaceError, match="did you mean 'visemes'"):
        make_avatar(model, mouth_shapes="viseme")


def weights_by_viseme(command, tmp_path, *arguments, **options):
    """Export the demo for a model, and return its weights in the frames of each viseme."""

    def table(*options):
        code, out, err = command("export", DEMO, "-f", "csv", *options)
        assert code == 0, err
        return np.genfromtxt(out.splitlines(), delimiter=",", names=True)

    visemes = table()
    weights = table("--avatar", saved(tmp_path / "me.glb", *arguments, **options))
    return {name: weights[visemes[name] > 0.7] for name in OCULUS}


def test_letters_are_not_taken_for_vowels(command, tmp_path):
    shown = weights_by_viseme(command, tmp_path, list("ABCDEFGHX"))
    assert shown["PP"]["A"].mean() > 0.7 and shown["aa"]["A"].mean() < 0.1
    assert shown["aa"]["D"].mean() > 0.7 and shown["sil"]["X"].mean() > 0.7


def test_a_missing_vowel_takes_the_nearest(command, tmp_path):
    assert weights_by_viseme(command, tmp_path, ["A", "I", "U", "O"])["E"]["I"].mean() > 0.6


def test_the_strongest_binary_vowel_shows(command, tmp_path):
    shown = weights_by_viseme(command, tmp_path, VOWELS, 1, change=with_binary_vowels)
    vowels = load_rig("vrm1").names
    for viseme, count in {"aa": 1, "E": 1, "ih": 1, "oh": 1, "ou": 1, "PP": 0}.items():
        assert np.mean(sum(shown[viseme][vowel] for vowel in vowels) == count) > 0.9, viseme


def test_expressions_are_a_vrms_own_or_named_or_mixed():
    def expressions(*arguments, **options):
        return make_avatar(read_model(head(*arguments, **options), "me")).expressions

    assert expressions([*VOWELS, "grin"], 1, change=with_happy()) == {"happy": {"happy": 1}}
    named = expressions(["MouthOpen", "Joy", "Blush"], opens={"Joy": 0.2, "Blush": 0.2})
    assert named == {"happy": {"Joy": 1}, "Blush": {"Blush": 1}}
    mixed = expressions(ARKIT + VISEMES)
    assert list(mixed) == ["happy", "sad"] and "mouthSmileLeft" in mixed["happy"]


@pytest.mark.parametrize("vrm", [0, 1])
def test_a_vrm_moves_by_its_expressions_unless_they_are_empty(vrm):
    avatar = make_avatar(read_model(head(VOWELS, vrm), "me"))
    assert avatar.found.startswith(f"VRM {vrm}") and {*avatar.rig.weights} == {
        *load_rig("vrm1").names
    }

    def unbind(document):
        (extension,) = document["extensions"].values()
        groups = extension.get("blendShapeMaster", {}).get("blendShapeGroups")
        for group in groups or extension["expressions"]["preset"].values():
            group.update(binds=[], morphTargetBinds=[])

    unbound = make_avatar(read_model(head(VOWELS, vrm, change=unbind), "me"))
    assert "Fcl_MTH_A" in unbound.rig.weights


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (head([]), "no morph targets"),
        (b"Pmd\0\0\x80?", "MMD model.*Blender"),
        (b"PMX \0\0\0@", "MMD model.*Blender"),
        (head(["happy"]), "only 'happy'.*synface rig"),
        (head()[:3000], "cut short"),
        (b'{"asset": {}}', "a .gltf"),
        (b"", "not a 3D model"),
        (head(change=lambda d: d.update(images=[{"uri": "../secret.png"}])), "another file"),
        (head(change=lambda d: d.update(images=[{"uri": "http://a.example/"}])), "another file"),
        (head(change=lambda d: d["nodes"][2]["children"].append(0)), "its own ancestor"),
        (head(change=lambda d: d["accessors"].append({"count": 10**9})), "unpacked, it is over"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_model_that_cannot_be_used_is_explained(tmp_path, data, cause):
    (path := tmp_path / "me.glb").write_bytes(data)
    with pytest.raises(SynfaceError, match=cause):
        load_avatar(path)


def test_a_large_model_is_refused_unread(tmp_path, command, clip):
    with (path := tmp_path / "me.vrm").open("wb") as file:
        file.truncate(glb.MAX_MODEL_BYTES + 1)
    code, _, err = command("play", clip, "--avatar", path)
    assert code == 1 and "over 200 MB" in err


@given(place=st.integers(0, 4000), byte=st.sampled_from(b'09-"[{a\0'), vrm=st.sampled_from([0, 1]))
def test_damage_is_never_a_crash(place, byte, vrm):
    data = bytearray(head(VOWELS, vrm))
    data[place] = byte
    try:
        assert make_avatar(read_model(bytes(data), "me")).rig.weights
    except SynfaceError as error:
        assert "me" in str(error)


def test_a_rig_is_written_edited_and_used(command, tmp_path, clip):
    model, rig = saved(tmp_path / "wolf.glb", ["no: #1", "Maul", "Ohr's"]), tmp_path / "wolf.yaml"
    code, _, err = command("rig", model, "-o", rig)
    assert code == 0 and "Maul" in rig.read_text()
    assert command("rig", model, "-o", rig)[0] == 1
    rig.write_text(rig.read_text().replace("\n  # ", "\n  "))
    code, out, err = command("export", clip, "--avatar", model, "--rig", rig, "-f", "csv")
    assert code == 0 and out.startswith("time,no: #1,Maul,Ohr's\n"), err


@pytest.mark.corpus
def test_real_models(avatars):
    found = {"godette.vrm": "five vowels", "brunette.glb": "ARKit", "valid.glb": "Autodesk"}
    assert all(says in load_avatar(avatars / name).found for name, says in found.items())
    with pytest.raises(SynfaceError, match="found no mouth"):
        load_avatar(avatars / "no-mouth.vrm")
