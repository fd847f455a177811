"""Loads what the page shows: the built-in drawn face, the user's mouth pictures, or a 3D avatar."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from synface.animation.avatars.mouth import Avatar, load_avatar
from synface.animation.avatars.mouth_pictures import BLINK, load_mouths
from synface.animation.lips.rigs import Rig
from synface.errors import SynfaceError
from synface.pipeline.configuration import Config


@dataclass(frozen=True)
class Look:
    """The face that the page shows. With no arguments, it is the drawn face.

    Attributes:
        rig: Turns a frame into the avatar's weights, or into a choice of picture.
        avatar: The 3D model, if there is one.
        pictures: The contents of each PNG file, by the name of its shape.
        version: A hash of the files, by which the page knows when to load them again.
    """

    rig: Rig | None = None
    avatar: Avatar | None = None
    pictures: dict[str, bytes] = field(default_factory=dict)
    version: str = ""

    @property
    def is_custom(self) -> bool:
        """Whether it is the user's own avatar or pictures, and not the drawn face."""
        return self.rig is not None

    def describe(self) -> dict[str, Any]:
        """Return its fields of the JSON that /setup sends."""
        avatar = None
        if self.avatar:
            avatar = {"name": Path(self.avatar.model.name).name, "found": self.avatar.found}
        return {"mouths": list(self.pictures), "avatar": avatar, "version": self.version}


def load_look(config: Config) -> Look:
    """Load the avatar or the mouth pictures that a configuration names.

    The files are read into memory now, so that a file which later takes the place of one of them
    is never served.

    Raises:
        SynfaceError: The configuration names both, or the files cannot be used.
    """
    if config.avatar and config.mouths:
        raise SynfaceError("the page shows an avatar or mouth pictures, not both")
    if config.avatar:
        avatar = load_avatar(config.avatar, config.rig)
        return Look(avatar.rig, avatar=avatar, version=_hash(avatar.model.data))
    if config.mouths:
        mouths = load_mouths(config.mouths)
        pictures = {name: path.read_bytes() for name, path in mouths.files.items()}
        if mouths.blink:
            pictures[BLINK] = mouths.blink
        names = [name.encode() for name in pictures]
        return Look(mouths.rig, pictures=pictures, version=_hash(*names, *pictures.values()))
    return Look()


def _hash(*contents: bytes) -> str:
    return hashlib.sha256(b"".join(contents)).hexdigest()[:16]
