"""The head and the eyes as VMC has them: bones, in Unity's axes."""

import struct
from collections.abc import Mapping

from pythonosc.parsing import osc_types

from synface.face.rotations import eye_rotation, head_rotation
from synface.lips.frames import Frame

BONE = osc_types.write_string("/VMC/Ext/Bone/Pos") + osc_types.write_string(",sfffffff")
Places = Mapping[str, tuple[float, float, float]]  # of each bone, in metres from its parent
# Some receivers move a bone to the place that comes with its turn. At zero the head would sink.
USUAL_PLACES: Places = {
    "Head": (0.0, 0.075, 0.01), "LeftEye": (-0.016, 0.06, 0.022), "RightEye": (0.016, 0.06, 0.022),
}  # fmt: skip
_STARTS = {name: BONE + osc_types.write_string(name) for name in USUAL_PLACES}


def bone_messages(frame: Frame, places: Places) -> dict[str, bytes]:
    messages, eyes = {}, eye_rotation(frame)
    for name, place in places.items():
        x, y, z, w = head_rotation(frame) if name == "Head" else eyes
        messages[name] = _STARTS[name] + struct.pack(">7f", *place, x, -y, -z, w)
    return messages
