"""The sixth pass: p, b and m shut the lips, and f and v touch the teeth, however short they are.

No smoothing, hold or frame rate may swallow one, so each waits until a frame has shown it.
"""

from synface._support.arrays import Doubles
from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.lips import pose
from synface.animation.lips.shapes import Shapes, viseme_chance
from synface.animation.lips.track import NO_CONTACT, MouthTrack
from synface.recognition.decided import NOW, DecidedFrames
from synface.recognition.hmm import phone_of

_SHORTEST = 4  # frames. After that the lips may part early, as they do before the burst is heard.
_BITE_JAW = 0.2  # the lower lip cannot reach the teeth from further down
NO_PHONE = -1


class Contacts(Struct):
    phone_age: int = 0  # frames since the decided phone began
    touching: int = NO_PHONE  # the phone that is in contact
    unshown_closure: int = NO_PHONE  # phones that no frame has shown yet
    unshown_bite: int = NO_PHONE


@leaf
def mark_contacts(
    contacts: Contacts, shapes: Shapes, frames: DecidedFrames, track: MouthTrack
) -> None:
    for t in range(frames.count):
        contacts.phone_age = 0 if frames.is_onset[t] else contacts.phone_age + 1
        channel = shapes.channel[phone_of(frames.states[t])]
        is_touching = (channel == pose.PP or channel == pose.FF) and (
            contacts.phone_age < _SHORTEST
            or viseme_chance(shapes, frames.outlook[t, NOW + 1], channel) > 0.5
        )
        track.contacts[t] = channel if is_touching else NO_CONTACT


@leaf
def await_frame(contacts: Contacts, contact: int, phone: int) -> None:
    """Note one row of the track, which may fall between two frames."""
    if contact == pose.PP and phone != contacts.touching:
        contacts.unshown_closure = phone
    elif contact == pose.FF and phone != contacts.touching:
        contacts.unshown_bite = phone
    contacts.touching = NO_PHONE if contact == NO_CONTACT else phone


@leaf
def complete_contact(contacts: Contacts, contact: int, channels: Doubles) -> int:
    """Make a frame show a contact that none has shown, a closure first; or else its own.

    Returns the phone that had been waiting, or NO_PHONE.
    """
    phone = NO_PHONE
    if contacts.unshown_closure != NO_PHONE:
        contact, phone, contacts.unshown_closure = pose.PP, contacts.unshown_closure, NO_PHONE
    elif contacts.unshown_bite != NO_PHONE:
        contact, phone, contacts.unshown_bite = pose.FF, contacts.unshown_bite, NO_PHONE
    if contact != NO_CONTACT:
        for c in range(pose.SIL, pose.COUNT):
            channels[c] = c == contact
        channels[pose.CLOSURE], channels[pose.LIP_TO_TEETH] = contact == pose.PP, contact == pose.FF
        channels[pose.TONGUE] = 0.0
        if contact == pose.FF:
            channels[pose.JAW] = min(channels[pose.JAW], _BITE_JAW)
    return phone
