"""A gate against what is not the speaker: distant voices, music and noise between sentences.

A pause shuts it. It opens at once for a sound nearly as loud as the speaker has been, and for a
quieter one only when the recogniser is sure of a phone. Until someone has spoken, all is loud.
"""

from synface._support.jit import leaf
from synface._support.structs import Struct

_PAUSE = 35  # frames of silence that shut it; the mouth is then at rest
_NEAR = 15.0  # dB under the speaker's loudest that still count as near
_FORGETTING = 0.003  # dB a frame, so that it follows a speaker who moves away
_PATIENCE = 20  # frames, after which a held phone is judged again


class SpeakerGate(Struct):
    least: float  # the confidence that opens it; 0 leaves it open
    loudest: float = -200.0  # dBFS
    paused: int = 0  # frames since the last speech that passed
    judged: int = -1  # the phone that was refused last,
    waited: int = 0  # and the frames since


@leaf
def is_held_back(gate: SpeakerGate, is_speech: bool, level: float) -> bool:
    """Take a frame. One that is held back stays at rest, unless `open_gate` follows."""
    gate.loudest -= _FORGETTING
    gate.paused += 1
    if not is_speech:
        gate.judged = -1
        return False
    if gate.least > 0 and gate.paused > _PAUSE and level < gate.loudest - _NEAR:
        return True
    gate.paused, gate.loudest = 0, max(gate.loudest, level)
    return False


@leaf
def is_to_be_judged(gate: SpeakerGate, phone: int) -> bool:
    """Each try is a chance for noise to pass, so a phone does not get one in every frame."""
    gate.waited += 1
    if phone == gate.judged and gate.waited < _PATIENCE:
        return False
    gate.judged, gate.waited = phone, 0
    return True


@leaf
def open_gate(gate: SpeakerGate, confidence: float) -> bool:
    if confidence >= gate.least:
        gate.paused = 0
    return confidence >= gate.least
