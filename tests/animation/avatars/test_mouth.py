import pytest
from hypothesis import given
from hypothesis import strategies as st

from synface.animation.avatars import glb
from synface.animation.avatars.model import read_model
from synface.animation.avatars.mouth import load_avatar, make_avatar
from synface.animation.lips.rigs import load_rig
from synface.errors import SynfaceError
from tests.heads import ARKIT, VISEMES, VOWELS, head, saved

OCULUS = load_rig("oculus").names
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
]  # fmt: skip


@pytest.mark.parametrize(("names", "says", "moved"), NAMINGS)
def test_the_names_in_the_field(names, says, moved):
    avatar = make_avatar(read_model(head(names), "head"))
    assert says in avatar.found and moved in avatar.rig.weights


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
