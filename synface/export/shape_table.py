"""Tells, for a rig of shapes, which shape each phone shows and how that rig's cues are timed."""

from synface.animation.lips.animator import Animator
from synface.export.cue_timing import CueTiming
from synface.phones import SILENCE

_CONTACT_VISEMES = ("PP", "FF")  # the lips shut, or the lower lip on the teeth


class ShapeTable:
    """The shapes of an animator's rig, which must be a rig of shapes.

    Attributes:
        shapes: The name of each phone's shape, by the phone's name, in the model's order.
        alternates: For each phone in that order, the shape that may break a long hold, or None.
        rest: The shape of silence.
    """

    def __init__(self, animator: Animator) -> None:
        phones = animator.setup.model.header.phones
        rig = animator.rig
        self._visemes = animator.setup.visemes
        self._tweens = rig.named_tweens
        indices = animator.controls.shape_of
        self.shapes = {
            phone: rig.names[index] for phone, index in zip(phones, indices, strict=True)
        }
        self.rest = self.shapes[SILENCE]
        named = {
            sound: rig.rename.get(shape, shape)
            for shape, sounds in rig.alternates.items()
            for sound in sounds
        }
        self.alternates = [named.get(phone) or named.get(self._visemes[phone]) for phone in phones]

    def typical_phones(self) -> dict[str, str]:
        """Return one phone for each shape: silence if it shows that, or else its first."""
        return {shape: phone for phone, shape in reversed(self.shapes.items())} | {
            self.rest: SILENCE
        }

    def timing(self, fps: float, min_hold_seconds: float) -> CueTiming:
        """Return the timing of cues at this frame rate, with the user's minimum hold."""
        # A shape is a contact only if no sound but p, b, m, f or v shows it. Silence may share it.
        contacts = set()
        others = set()
        for phone, shape in self.shapes.items():
            if self._visemes[phone] in _CONTACT_VISEMES:
                contacts.add(shape)
            elif self._visemes[phone] != "sil":
                others.add(shape)
        contacts -= others
        return CueTiming(fps, frozenset(contacts), self._tweens, min_hold_seconds, self.rest)
