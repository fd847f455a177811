"""What the page shows: the drawn face, the user's own pictures, or a 3D avatar."""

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
    rig: Rig | None = None
    avatar: Avatar | None = None
    pictures: dict[str, bytes] = field(default_factory=dict)
    version: str = ""  # which changes with the files

    @property
    def is_own(self) -> bool:
        return self.rig is not None

    def describe(self) -> dict[str, Any]:
        avatar = self.avatar
        named = avatar and {"name": Path(avatar.model.name).name, "found": avatar.found}
        return {"mouths": list(self.pictures), "avatar": named, "version": self.version}


def load_look(config: Config) -> Look:
    """The files are read now, so that nothing else can be put in their place."""
    if config.avatar and config.mouths:
        raise SynfaceError("the page shows an avatar or mouth pictures, not both")
    if config.avatar:
        avatar = load_avatar(config.avatar, config.rig)
        return Look(avatar.rig, avatar, {}, _version(avatar.model.data))
    if config.mouths:
        mouths = load_mouths(config.mouths)
        pictures = {name: path.read_bytes() for name, path in mouths.files.items()}
        pictures |= {BLINK: mouths.blink} if mouths.blink else {}
        return Look(
            mouths.rig, None, pictures, _version(*map(str.encode, pictures), *pictures.values())
        )
    return Look()


def _version(*files: bytes) -> str:
    return hashlib.sha256(b"".join(files)).hexdigest()[:16]
