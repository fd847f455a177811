import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from synface.animation.avatars.pictures.naming import read_roles
from synface.animation.avatars.pictures.picture_set import load_pictures
from synface.animation.avatars.pictures.roles import Role
from synface.errors import SynfaceError
from tests.pictures import face, read_face, saved_set

PHONES = "AA AE AH AO B CH D EH ER F G H IY K L M N OW P R S T UW V W rest"


def roles(names):
    """Each name's role, as its mouth, then * for a blink, then @ and any expression."""
    found, _ = read_roles([f"{name}.png" for name in names])
    texts = (f"{role.mouth}{'*' * role.is_blink}@{role.expression}" for role in found)
    return [text.removesuffix("@neutral") for text in texts]


@pytest.mark.parametrize(
    ("names", "wanted"),
    [
        ("idle talking blinking talking_blinking", "closed open any* open*"),
        ("Kiki_idle Kiki_talk Kiki_blink Screenshot_2024", "closed open any* unused"),
        ("cat cat_talking", "closed open"),
        ("01_open 02_closed half-open", "open closed half"),
        ("not_talking talking noblink_open", "closed open open"),
        ("normal_open normal_closed anger_open anger", "open closed open@anger closed@anger"),
        ("uwu/open uwu/closed open closed", "open@uwu closed@uwu open closed"),
        ("base A I happy blink", "base open ih base@happy any*"),
        ("body eyes_open eyes_closed mouth_open", "base any any* open"),
        ("open_source_A open_source_I open_source_closed", "open ih closed"),
        ("eo_mc eo_mo ec_mc", "closed open closed*"),
    ],
)
def test_roles_are_read_from_names(names, wanted):
    assert roles(names.split()) == wanted.split()


@given(
    is_mouth_first=st.booleans(),
    is_state_first=st.booleans(),
    joint=st.sampled_from(["_", "-", " ", ""]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    prefix=st.sampled_from(["", "Kiki_", "my cat - "]),
)
def test_the_words_may_come_in_any_order(is_mouth_first, is_state_first, joint, case, prefix):
    names, wanted = [], []
    for mouth in ("closed", "half", "open"):
        for eyes in ("open", "closed"):
            pairs = [("eyes", eyes), ("mouth", mouth)][:: -1 if is_mouth_first else 1]
            words = [word for pair in pairs for word in pair[:: -1 if is_state_first else 1]]
            names.append(prefix + joint.join(map(case, words)))
            wanted.append(mouth + "*" * (eyes == "closed"))
    assert roles(names) == wanted


@pytest.mark.parametrize(
    ("names", "shown"),
    [
        ("A B C D E F", {"PP": "A", "aa": "D", "ou": "F", "sil": "A"}),
        ("mouth_a mouth_i mouth_u mouth_e mouth_o base", {"PP": "base", "oh": "mouth_o"}),
        ("A E X", {"PP": "A", "oh": "E", "sil": "X"}),
        ("open closed", {"PP": "closed", "aa": "open", "sil": "closed"}),
        ("open half closed", {"PP": "closed", "aa": "open", "SS": "half", "ou": "half"}),
        ("viseme_sil viseme_aa viseme_U", {"PP": "viseme_sil", "E": "viseme_aa", "ou": "viseme_U"}),
        (PHONES, {"B": "B", "S": "S", "SS": "S", "HH": "H", "AH": "AH", "sil": "rest"}),
        ("AI E O U MBP FV L WQ etc rest", {"W": "WQ", "ou": "U", "SS": "etc", "L": "L"}),
        ("anger_open anger_closed normal_open normal_closed", {"aa": "normal_open"}),
    ],
)
def test_each_sound_shows_its_own_picture_or_the_nearest(tmp_path, names, shown):
    for width, name in enumerate(names.split(), 1):
        Image.new("RGBA", (width, 4)).save(tmp_path / f"{name}.PNG")
    pictures = load_pictures(tmp_path)
    tops = {mouth: stacks.eyes_open[-1] for mouth, stacks in pictures.stacks["neutral"].items()}
    files = {
        sound: names.split()[tops[mouth].size[0] - 1]
        for mouth, sounds in pictures.rig.shapes.items()
        for sound in sounds
    }
    assert files.items() >= shown.items()


def test_a_whole_faces_blink_hides_no_mouth(tmp_path):
    pictures = load_pictures(saved_set(tmp_path, ["closed", "open", "blink"], "jpg"))
    stacked = Image.new("RGBA", pictures.size)
    for picture in pictures.stacks["neutral"]["open"].blinking:
        stacked.alpha_composite(picture.open().convert("RGBA"))
    seen = read_face(stacked)
    assert seen.is_talking and seen.is_blinking


def test_large_and_turned_pictures_are_shown_upright_and_small(tmp_path):
    face("open").resize((6000, 6000), Image.Resampling.NEAREST).save(tmp_path / "open.png")
    (exif := Image.Exif())[274] = 6
    face("closed").rotate(90).convert("RGB").save(tmp_path / "closed.jpg", exif=exif)
    stacks = load_pictures(tmp_path).stacks["neutral"]
    large, turned = stacks["open"].eyes_open[0], stacks["closed"].eyes_open[0]
    assert large.size == (6000, 6000) and large.open().size == (2000, 2000)
    assert np.array(turned.open())[24, 30, 2] > 200


def test_faults_are_named_and_roles_can_be_chosen(tmp_path, caplog):
    saved_set(tmp_path, ["closed", "idle", "1"])
    with pytest.raises(SynfaceError, match="no picture shows the mouth open"):
        load_pictures(tmp_path)
    assert "idle.png: closed.png has the same role" in caplog.text
    assert "1.png: its name does not say" in caplog.text
    assert set(load_pictures(tmp_path, [Role("1.png", "open")]).rig.names) == {"open", "closed"}
