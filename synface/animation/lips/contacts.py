"""The sixth lip pass makes sure that every contact is seen, however short it is.

A contact is a closure, in which p, b or m shuts the lips, or a bite, in which f or v puts the lower
lip on the teeth. No smoothing, hold or frame rate may swallow one. So this pass marks them in the
track, and the sampler keeps each one pending until an output frame has shown it in full.
"""

from synface._support.arrays import Doubles
from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.lips import pose
from synface.animation.lips.shapes import Shapes, viseme_posterior
from synface.animation.lips.track import NO_CONTACT, MouthTrack
from synface.recognition.decided import NOW, DecidedFrames
from synface.recognition.hmm import phone_of

NO_PHONE = -1
_MIN_CONTACT_FRAMES = 4  # After that the lips may part early, as they do before the burst is heard.
_MAX_BITE_JAW = 0.2  # the lower lip cannot reach the teeth from further down


class Contacts(Struct):
    """One stream's contacts. The pass and the sampler share it."""

    phone_age: int = 0  # frames since the decided phone began
    touching_phone: int = NO_PHONE  # the phone that is in contact
    pending_closure: int = NO_PHONE  # a p, b or m that no output frame has shown yet
    pending_bite: int = NO_PHONE  # an f or v, likewise


@leaf
def mark_contacts(
    contacts: Contacts, shapes: Shapes, frames: DecidedFrames, track: MouthTrack
) -> None:
    """Fill the track's `contacts`. A long one is released just before its phone ends."""
    for t in range(frames.count):
        contacts.phone_age = 0 if frames.is_onset[t] else contacts.phone_age + 1
        viseme = shapes.viseme_channel[phone_of(frames.states[t])]
        is_touching = (viseme == pose.PP or viseme == pose.FF) and (
            contacts.phone_age < _MIN_CONTACT_FRAMES
            or viseme_posterior(shapes, frames.outlook[t, NOW + 1], viseme) > 0.5
        )
        track.contacts[t] = viseme if is_touching else NO_CONTACT


@leaf
def note_contact(contacts: Contacts, contact: int, phone: int) -> None:
    """Make a contact pending if it begins in this row of the track, which no frame may fall on."""
    if contact == pose.PP and phone != contacts.touching_phone:
        contacts.pending_closure = phone
    elif contact == pose.FF and phone != contacts.touching_phone:
        contacts.pending_bite = phone
    contacts.touching_phone = NO_PHONE if contact == NO_CONTACT else phone


@leaf
def show_contact(contacts: Contacts, contact: int, channels: Doubles) -> int:
    """Make an output frame show a pending closure, or else a pending bite, or else its own contact.

    Args:
        contacts: The stream's contacts. The one that is shown is no longer pending.
        contact: The track's contact at the frame's time: `pose.PP`, `pose.FF` or `NO_CONTACT`.
        channels: The frame's `pose.CHANNELS`, which are changed in place.

    Returns:
        The phone whose contact was pending, or `NO_PHONE`.
    """
    phone = NO_PHONE
    if contacts.pending_closure != NO_PHONE:
        contact = pose.PP
        phone = contacts.pending_closure
        contacts.pending_closure = NO_PHONE
    elif contacts.pending_bite != NO_PHONE:
        contact = pose.FF
        phone = contacts.pending_bite
        contacts.pending_bite = NO_PHONE
    if contact != NO_CONTACT:
        for c in range(pose.SIL, pose.COUNT):
            channels[c] = c == contact
        channels[pose.CLOSURE] = contact == pose.PP
        channels[pose.LIP_TO_TEETH] = contact == pose.FF
        channels[pose.TONGUE] = 0.0
        if contact == pose.FF:
            channels[pose.JAW] = min(channels[pose.JAW], _MAX_BITE_JAW)
    return phone
