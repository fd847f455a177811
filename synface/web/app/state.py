"""Reads and writes what only the app needs to remember, as JSON beside its configuration."""

import hashlib
import json
import logging
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any

from synface._support import schema
from synface._support.atomic import replacing
from synface._support.text import reason
from synface.animation.avatars.pictures.roles import Role
from synface.errors import SynfaceError
from synface.pipeline.configuration import View

log = logging.getLogger("synface")


@dataclass(frozen=True)
class Entry:
    """One avatar of the library. From `view` to `bounce`, its fields are the configuration's.

    Attributes:
        name: What the page and the remote control call it.
        path: A model's file or a folder of pictures, relative to the configuration's folder if it
            lies in that.
        is_model: Which of the two it is.
        has_drawn: Whether a browser has shown it with a mouth that opens.
    """

    name: str
    path: str
    is_model: bool
    has_drawn: bool = False
    view: View | None = None
    mouth_shapes: str | None = None
    picture_roles: list[Role] = field(default_factory=list)
    bounce: bool = False

    @property
    def id(self) -> str:
        """What the routes call it. It stays the same when it is renamed."""
        return hashlib.sha256(self.path.encode(errors="replace")).hexdigest()[:12]


@dataclass
class State:
    """The contents of the file, besides its `version`.

    Attributes:
        avatars: The library, in the order in which they were added.
        port: The page's port, if the usual one has ever been taken.
        addresses: The address of each avatar program that has one of its own but is switched off.
        push_to_talk: Whether the mouth moves only while Talk is held.
    """

    avatars: list[Entry] = field(default_factory=list)
    port: Annotated[int, schema.Between(1, 65535)] | None = None
    addresses: dict[str, str] = field(default_factory=dict)
    push_to_talk: bool = False


def read_state(path: Path) -> State:
    """Read the file. Raises OSError, or ValueError if it is damaged or of a newer version."""
    fields = schema.convert(dict[str, Any], json.loads(path.read_bytes()), "it")
    return schema.versioned(State, fields)


class StateFile:
    """The `state` that is kept in the file at `path`.

    A file that cannot be used gets a warning, and is renamed so that nothing in it is lost.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.state = State()
        try:
            self.state = read_state(path)
        except FileNotFoundError:
            pass
        except (OSError, ValueError, RecursionError) as error:
            backup = path.with_suffix(".json.bak")
            path.replace(backup)
            log.warning("cannot use %s (%s); it is kept as %s", path, reason(error), backup.name)
        self._saved = asdict(self.state)

    def save(self) -> None:
        """Write the state if it has changed. A failure only draws a warning."""
        fields = asdict(self.state)
        if fields == self._saved:
            return
        try:
            self._path.parent.mkdir(0o700, parents=True, exist_ok=True)
            with replacing(self._path) as partial:
                partial.write_text(json.dumps({"version": 1} | fields, indent=1) + "\n", "ascii")
        except (OSError, SynfaceError) as error:
            log.warning("this will be forgotten when synface quits: %s", reason(error))
        self._saved = fields
