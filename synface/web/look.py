"""Loads what the page shows: the built-in drawn face, the user's pictures, or a 3D avatar."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from synface.animation.avatars.avatar import Avatar, load_avatar
from synface.animation.avatars.expressions import STANDARD, standard_name
from synface.animation.avatars.pictures.picture_set import (
    BOUNCE_HEIGHT,
    BOUNCE_SECONDS,
    PictureSet,
    load_pictures,
)
from synface.animation.lips.animator import Animator
from synface.animation.lips.rigs import Rig
from synface.errors import SynfaceError
from synface.live.sinks.vmc_avatar import BLEND_ADDRESS
from synface.pipeline.configuration import Config


@dataclass(frozen=True)
class Look:
    """The face that the page shows. With no arguments, it is the drawn face.

    Attributes:
        avatar: The 3D model, if there is one.
        pictures: The set of pictures, if there is one.
        bounces: Whether those bounce while they talk.
        problem: Why the user's own avatar cannot be shown. The page then shows no face at all.
    """

    avatar: Avatar | None = None
    pictures: PictureSet | None = None
    bounces: bool = False
    problem: str = ""

    @property
    def rig(self) -> Rig | None:
        """Turns a frame into the avatar's weights, or into a choice of picture."""
        source = self.avatar or self.pictures
        return source.rig if source else None

    @property
    def can_blink(self) -> bool:
        """Whether it is a 3D model, or pictures among which is a blink."""
        return bool(self.avatar or (self.pictures and self.pictures.can_blink))

    @property
    def expressions(self) -> list[str]:
        """The names of its expressions, without `NEUTRAL`."""
        if self.pictures:
            return self.pictures.expressions
        return list(self.avatar.expressions) if self.avatar else []

    @property
    def version(self) -> str:
        """A hash of its files and settings, by which the page knows when to load it again."""
        return str(self.description["version"])

    @cached_property
    def description(self) -> dict[str, Any]:
        """What the page needs to show it. `Look` in static/faces.js lists the fields."""
        if self.avatar:
            fields = _describe_avatar(self.avatar)
            contents = [self.avatar.model.data]
        elif self.pictures:
            fields = _describe_pictures(self.pictures, self.bounces)
            contents = [picture.data for picture in self.pictures.pictures]
        else:
            fields = {"kind": "empty" if self.problem else "drawn"}
            contents = []
        digest = hashlib.sha256()
        for data in contents:
            digest.update(data)
        fields["files"] = digest.hexdigest()[:16]
        digest.update(json.dumps(fields).encode())
        return fields | {"version": digest.hexdigest()[:16]}


def load_look(config: Config) -> Look:
    """Load the avatar or the pictures that a configuration names.

    The files are read into memory now, so that a file which later takes the place of one of them
    is never served.

    Raises:
        SynfaceError: The configuration names both, or the files cannot be used.
    """
    if config.avatar and config.mouths:
        raise SynfaceError("the page shows an avatar or mouth pictures, not both")
    if config.avatar:
        return Look(avatar=load_avatar(config.avatar, config.rig, config.mouth_shapes))
    if config.mouths:
        pictures = load_pictures(config.mouths, config.picture_roles)
        return Look(pictures=pictures, bounces=config.bounce)
    return Look()


def offered_expressions(look: Look, config: Config, animator: Animator | None) -> list[str]:
    """Return a look's expressions and, if VMC is sent, the standard ones that it lacks.

    The receiver may be showing another model than the page, and every VRM has those.
    """
    has_vmc_rig = animator is not None and animator.rig.osc.weight == BLEND_ADDRESS
    if not (config.vmc or config.vmc_relay or has_vmc_rig):
        return look.expressions
    own = set(map(standard_name, look.expressions))
    return [*look.expressions, *(name for name in STANDARD if name not in own)]


def _describe_avatar(avatar: Avatar) -> dict[str, Any]:
    blinks = [name for name, terms in (avatar.rig.alive or {}).items() if terms.get("blink", 0) > 0]
    return {
        "kind": "avatar",
        "name": Path(avatar.model.name).name,
        "expressions": avatar.expressions,
        "parts": {"mouth": list(avatar.rig.weights), "blinks": blinks},
    }


def _describe_pictures(pictures: PictureSet, bounces: bool) -> dict[str, Any]:
    numbers = {picture: number for number, picture in enumerate(pictures.pictures)}
    stacks = {
        expression: {
            mouth: [[numbers[picture] for picture in stack] for stack in both]
            for mouth, both in by_mouth.items()
        }
        for expression, by_mouth in pictures.stacks.items()
    }
    return {
        "kind": "pictures",
        "name": "the pictures",
        "size": pictures.size,
        "sizes": [picture.size for picture in numbers],
        "stacks": stacks,
        "restingMouth": pictures.resting_mouth,
        "bounce": {"height": BOUNCE_HEIGHT, "seconds": BOUNCE_SECONDS} if bounces else None,
    }
